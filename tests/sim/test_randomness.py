"""Randomness expansion."""

import json
from math import floor, log2
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pa
import sim
from sim.devices.optimal import OptimalAttack
from tests.sim.test_checks import _seeds_apart_from_last_digits, judged  # noqa: F401

ROUNDS = 100_001


@pytest.fixture(scope="module", params=["fixed", "variable"])
def plan(request):
    return sim.plan(protocol="randomness", length=request.param, rounds=ROUNDS, noise=0.02)


def test_the_reference_gain():
    assert 0.99 < sim.plan(protocol="randomness", rounds=1e5, noise=0.02).net_key_length / 120_036 < 1.01


def test_the_output_hashes_inputs_and_outputs_to_the_length_of_the_theorem(plan):
    outcome, rounds, data = sim.run(plan, 1), sim.sample(plan, 1), plan.to_dict()
    x, y, a, b = rounds["x"], rounds["y"] - 2, rounds["a"], rounds["b"]
    total, alpha = np.array(data["score"]["test"])[x, y, a, b].sum(), data["parameters"]["alpha"]
    counted = data["score"]["threshold"] if plan.length == "fixed" else total - log2(data["lengths"] * 2**50)
    assert outcome.net_key_length == floor(counted - alpha / (alpha - 1) * log2(1e6) + 2)
    assert outcome.key_length == outcome.net_key_length + 2 * ROUNDS and outcome.soundness == 1e-6
    (seed,) = outcome.transcript
    hashed = np.concatenate([np.pad(part, (0, 7)) for part in (x, y, a, b)])
    assert np.array_equal(outcome.alice_key, pa.toeplitz(hashed, seed.bits.unpack(), outcome.key_length))


@pytest.mark.slow
def test_one_run_seeds_the_next_and_its_log_distils(plan, diqkd, refusal):
    plan.save("plan.json")
    text = diqkd("run --plan plan.json --seed 1 --out first").out
    assert "independent of the devices" in text and [path.name for path in Path("first").glob("*.key")] == ["alice.key"]
    second = diqkd("run --plan plan.json --seed 2 --preshared-key first/alice.key --record log.csv --json").json
    secret, log = np.unpackbits(np.fromfile("first/alice.key", np.uint8))[: 2 * ROUNDS], pd.read_csv("log.csv")
    assert np.array_equal(log.x, secret[::2]) and np.array_equal(log.y - 2, secret[1::2])
    assert second["total_soundness"] == 2e-6

    log.assign(y=log.y - 2).to_csv("plain.csv", index=False)
    log.assign(y=log.y.to_numpy() ^ (log.index == 5)).to_csv("other.csv", index=False)
    words = "distill {}.csv --plan plan.json --out {} --json {}".format
    key = "--preshared-key first/alice.key"
    assert "not the bits" in refusal(words("other", "no", key))
    for name, more, length in (("log", key, second["key_length"]), ("plain", "", second["net_key_length"])):
        made = diqkd(words(name, name, more)).json
        assert (made["key_length"], made["score"], made["ec_leak"]) == (length, second["score"], 0)
    assert "is spent" in refusal(words("log", "again", key))
    assert "one laboratory" in refusal("distill log.csv --plan plan.json --as bob --listen 1 --auth-key k --out no")


@pytest.mark.parametrize("adversary", [None, "lhv", "memory", "optimal"])
def test_campaigns_pass(plan, adversary):
    task = judged(plan, 10, adversary=adversary)
    assert task.passed and task.tally.accepted and task.tally.secrecy_checks == task.tally.accepted * bool(adversary)


def test_a_local_device_gains_nothing(plan):
    assert judged(plan, 3, lhv_fraction=1).tally.accepted == 0
    assert judged(plan, 10_000, lhv_fraction=1, engine="counts").tally.accepted == 0


def test_a_perfect_device_leaves_eve_the_entropy_of_both_outputs():
    plan = sim.plan(protocol="randomness", length="variable", noise=0, rounds=1e9)
    both = 1 - sum(p * log2(p) for p in (np.cos(np.pi / 8) ** 2, np.sin(np.pi / 8) ** 2))
    attack = OptimalAttack(plan)
    assert both - 0.02 < plan.net_key_length / plan.rounds < attack.ignorance < both + 1e-6


def test_a_key_plan_may_not_keep_bobs_bit(small_plans, refusal):
    data = small_plans["sifted-score"].to_dict()
    data["score"]["dropped"] = np.ones((2, 2, 2, 2)).tolist()
    Path("plan.json").write_text(json.dumps(data))
    assert "refused" in refusal("plan --plan plan.json")


@pytest.mark.slow
def test_options(diqkd, refusal):
    assert diqkd("plan --protocol randomness --chsh 2.6 --rounds 1e5 --json").json["net_key_length"] > 0
    assert "leave out --gamma" in refusal("plan --protocol randomness --gamma 0.5")
    assert "14.64% Werner noise" in diqkd("plan --protocol randomness --noise 0.2").out
    assert "estimated" in diqkd("compare --protocol randomness").out
