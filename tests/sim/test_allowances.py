"""Plans, runs and logs of a laboratory with biased inputs, crosstalk or a leak."""

import json
from math import log2
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import security
import sim
from security.proofs.outcomes import WIN_SIGNS
from tests.conftest import real_log

LEAK = {"leakage": 5e-3, "leak-states": 4}
ALL = {"bias": 1e-3, "crosstalk": 1e-3} | LEAK
SMALL = {"protocol": "single-basis", "rounds": 2e5, "noise": 0.005, "flip": 0}
OXFORD = {"device": "oxford-2022", "rounds": 1.5e6, "soundness": 1e-10, "protocol": "single-basis", "score": "table"}


@pytest.fixture(scope="module")
def plan():
    return sim.plan(**SMALL, allow=ALL)


@pytest.fixture(scope="module")
def flawless():
    return sim.plan(**SMALL, proof="score")


def test_each_allowance_is_in_the_budget_the_fingerprint_and_the_assumptions(plan, flawless):
    data = plan.to_dict()
    assert data["allow"] == {"bias": 1e-3, "crosstalk": 1e-3, "leakage": 5e-3, "leak_states": 4}
    assert (data["format_version"], flawless.to_dict()["format_version"]) == (
        2,
        1,
    ) and "allow" not in flawless.to_dict()
    entropy, *costs = plan.budget.values()
    assert 0 <= entropy - sum(costs) - plan.key_length < 1.001
    lost = sum(plan.budget[name] for name in ("bias", "crosstalk", "leakage"))
    assert min(plan.budget["bias"], plan.budget["crosstalk"]) > 0
    assert lost == pytest.approx(flawless.key_length - plan.key_length, rel=0.02)
    for name in data["allow"]:
        lower = data | {"allow": data["allow"] | {name: data["allow"][name] / 2}}
        assert security.proofs.promise.Promise.of(lower).fingerprint != plan.fingerprint
    text = " ".join(plan.assumptions)
    assert not any(
        words in text for words in ("leak nothing but", "cannot predict the inputs", "neither device learns")
    )
    assert all(words in text for words in ("average", "photon escapes", "b = 0.001", "at most 0.005", "4 states"))
    loaded = sim.Plan.from_dict(json.loads(json.dumps(data)))
    assert (loaded.fingerprint, loaded.key_length) == (plan.fingerprint, plan.key_length)
    assert loaded.budget == pytest.approx(plan.budget)


def test_a_run_is_verified_with_a_certificate_for_each_corner(plan, diqkd):
    plan.save("plan.json")
    assert diqkd("run --plan plan.json --seed 1 --out k --json").json["keys_equal"]
    diqkd("certify --plan plan.json --out proof.json")
    verdict = diqkd("verify proof.json --run k --json").json
    assert (verdict["key_length"], verdict["assumptions"]) == (plan.key_length, plan.assumptions)
    proof = json.loads(Path("proof.json").read_text())
    assert len(proof["scores"]) == 8
    for name, value in {"bias": 2e-3, "crosstalk": 2e-3, "leakage": 6e-3, "leak_states": 5}.items():
        more = proof["plan"] | {"allow": proof["plan"]["allow"] | {name: value}}
        Path("more.json").write_text(json.dumps(proof | {"plan": more}))
        assert not diqkd("verify more.json --json").json["valid"]
    proof["scores"]["corner-8"] = proof["scores"]["corner-1"]
    Path("more.json").write_text(json.dumps(proof))
    assert "corner-8" in diqkd("verify more.json --json").json["reason"]
    assert "not the chance that a photon escapes" in " ".join(diqkd("plan --plan plan.json --methods").out.split())


def test_options_that_cannot_be_met(refusal, small_plans):
    assert "published ones assume perfect" in refusal("plan --allow bias=1e-3 --proof published")
    assert "published ones assume perfect" in refusal("plan --allow bias=1e-3 --protocol coordinated")
    assert "needs --allow leak-states" in refusal("plan --allow leakage=1e-3")
    assert "takes bias, crosstalk" in refusal("plan --allow noise=1e-3")
    assert "between 0 and 0.5" in refusal("plan --allow bias=0.6")
    with pytest.raises(sim.InputError, match="only the score theorem"):
        sim.Plan.from_dict(small_plans["sifted"].to_dict() | {"allow": {"bias": 1e-3}})


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["sifted", "preshared", "biased", "randomness"])
def test_every_protocol_gives_a_variable_key_wherever_it_stops(protocol, diqkd):
    allow = ALL | {"leakage": 1e-3}
    plan = sim.plan(protocol=protocol, rounds=4e5, noise=0.005, flip=0, length="variable", allow=allow)
    plan.save("plan.json")
    real_log(plan.stopped_at(3e5), true={"bias": 1e-3} if protocol != "randomness" else None).to_csv("log.csv")
    run = diqkd("distill log.csv --plan plan.json --out k --json").json
    p, kappa = plan.parameters, 2 * (security.binary_entropy(1e-3) + 2e-3)
    penalties = p["alpha"] / (p["alpha"] - 1) * log2(1 / p["eps_secret"]) + plan.tag_bits + 48 + log2(3e5)
    assert run["net_key_length"] == pytest.approx(run["score"] - run["ec_leak"] - penalties - 3e5 * kappa, abs=200)
    diqkd("certify --plan plan.json --out proof.json")
    assert diqkd("verify proof.json --run k --json").json["key_length"] == run["key_length"] > 0
    assert (plan.preshared_bits > 0) == (protocol == "preshared")


@pytest.mark.slow
def test_the_reference_keys_and_a_real_one():
    for allow, bits in (({"bias": 1e-2}, 515_526), ({"crosstalk": 1e-3}, 543_076), (LEAK, 379_988), (ALL, 373_518)):
        assert sim.plan(**OXFORD, ec=1.08, allow=allow).key_length == pytest.approx(bits, rel=0.005)
    outcome = sim.run(sim.plan(**OXFORD, allow=ALL), 1)
    assert outcome.keys_equal and outcome.key_length > 365_000


@pytest.mark.slow
def test_a_key_never_grows_with_an_allowance_nor_passes_the_ceiling():
    options = {"protocol": "single-basis", "rounds": 1e11, "noise": 0.02, "flip": 0, "ec": 1, "score": "chsh"}
    for flaw in ("bias", "leakage", "crosstalk"):
        sizes = [0, 1e-3, 1e-2, 0.05]
        swept = sim.sweep({f"allow-{flaw}": sizes}, **options, allow={"leakage": 0, "leak-states": 2}, workers=1)
        rates = [plan.key_length / plan.rounds for plan in swept.plans]
        assert rates == sorted(rates, reverse=True) and rates[1] < rates[0]
    for delta, rate in zip(sizes, rates, strict=True):
        closed = (0.96 * 8**0.5 - 4 * delta) / (1 - delta)
        ceiling = (1 - delta) * security.one_basis_entropy(closed, 0) - security.binary_entropy(0.02)
        assert 0.97 * ceiling < rate <= ceiling


@pytest.mark.parametrize(
    "flaw",
    [
        pytest.param({"bias": 0.06}, marks=pytest.mark.slow),
        {"crosstalk": 0.12},
        {"leakage": 0.03, "leak-states": 4},
    ],
    ids=lambda flaw: next(iter(flaw)),
)
def test_each_flaw_breaks_a_plan_that_does_not_allow_for_it_and_no_other(flaw):
    options = SMALL | {"rounds": 5e5, "length": "variable"}
    for allow, verdict in ((None, "fails"), (flaw, "holds")):
        plan = sim.plan(**options, allow=allow)
        sim.collect(f"{verdict}.db", 2, plan=plan, true=flaw, adversary="optimal", workers=1)
        (task,) = sim.report(f"{verdict}.db").tasks
        assert task.tally.accepted == 2
        assert {check.name: check.verdict for check in task.checks}["secrecy-budget"] == verdict


def test_biased_coins_are_simulated(plan):
    log = sim.sample(plan, 1, true={"bias": 0.1})
    tests = log["y"] >= 2
    assert tests.mean() == pytest.approx(1.2 * plan.gamma, abs=0.004)
    assert [np.mean(log["x"][tests] == 0), np.mean(log["y"][tests] == 2)] == pytest.approx([0.6, 0.6], abs=0.015)


def counts_of(plan, inputs, table, rounds=1e9):
    """A table of counts without any noise."""
    counts = np.round(rounds * inputs[:, :, None, None] * table[..., :2]).astype(int)
    return pd.DataFrame(
        [(*at, count) for at, count in np.ndenumerate(counts) if inputs[at[:2]]], columns=[*"xyab", "count"]
    )


@pytest.fixture(scope="module")
def long_plans():
    options = {"protocol": "single-basis", "rounds": 1e9, "noise": 0, "flip": 0, "gamma": 0.5, "length": "variable"}
    allowances = {"none": None, "bias": {"bias": 1e-3}, "crosstalk": {"crosstalk": 1e-2}}
    return {name: sim.plan(**options, score="chsh", allow=allow) for name, allow in allowances.items()}


def failed_checks(plan, inputs, table):
    try:
        return sim.bell(counts_of(plan, inputs, table), plan=plan).progress["refused_by"]
    except sim.InputError as error:
        return str(error)


def test_the_gate_takes_the_allowed_bias_and_no_more(long_plans):
    def refusal(name, bias):
        plan = long_plans[name]
        return failed_checks(plan, plan.definition.input_corners(plan.gamma, bias)[-1], plan.device.table)

    assert "plan the next run with --allow bias" in refusal("none", 1e-3)
    assert refusal("bias", 1e-3) is None
    assert "a larger --allow bias" in refusal("bias", 1.4e-3)


def test_the_gate_takes_the_allowed_crosstalk_and_no_more(long_plans):
    pr_box, copying = np.zeros((2, 2, 4, 2, 3))
    pr_box[:, 2:, :, :2], pr_box[:, :2, [0, 1], [0, 1]] = (WIN_SIGNS > 0) / 2, 0.5
    for x, y in np.ndindex(2, 4):
        copying[x, y, y % 2, x] = 1  # each gives the other's input
    for played, check in ((pr_box, "beyond-quantum"), (copying, "signalling")):
        for name, share, expected in (("none", 1e-2, check), ("crosstalk", 1e-2, None), ("crosstalk", 2.5e-2, check)):
            plan = long_plans[name]
            assert failed_checks(plan, plan.inputs, (1 - share) * plan.device.table + share * played) == expected


@pytest.mark.slow
def test_coins_that_follow_the_last_round_pass_as_far_as_they_are_allowed_to():
    plans = [sim.plan(protocol="randomness", rounds=4e5, noise=0.01, allow={"bias": bias}) for bias in (1e-3, 0.02)]
    rng = np.random.default_rng(5)
    x, y = np.cumsum(rng.random((2, 400_000)) < 0.48, axis=1) % 2
    a = rng.integers(2, size=400_000)
    log = pd.DataFrame({"x": x, "y": y + 2, "a": a, "b": a ^ (x & y) ^ (rng.random(400_000) < 0.155)})
    assert [sim.bell(log, plan=plan).progress["refused_by"] for plan in plans] == ["ordered-rows", None]


def test_rounds_beyond_the_plan_would_leak_unpaid():
    plan = sim.plan(protocol="single-basis", rounds=60_000, noise=0.01, allow={"leakage": 1e-4, "leak-states": 1})
    log = pd.concat([pd.DataFrame(sim.sample(plan, seed))[[*"xyab"]] for seed in (1, 2)])
    with pytest.raises(sim.InputError, match="pays for the leakage of 60,000"):
        sim.distill(plan, log)
    assert sim.distill(plan, log[:60_000]).accepted
    renamed = {"allowed" if name == "allow" else name: value for name, value in plan.to_dict().items()}
    with pytest.raises(sim.InputError, match="has lost"):
        sim.Plan.from_dict(renamed)
