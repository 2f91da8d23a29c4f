"""A log that cannot bear a key gives none, and an honest one is not refused."""

import json
import os
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sim
from experiments.benchmarks.false_alarms import SCENARIOS, p_values_of
from sim.devices import p_values
from sim.protocol import gate
from tests.conftest import real_log
from tests.sim.lab.faulty_logs import FAULTY, pr_box


@pytest.fixture
def plan(small_plans):
    return small_plans["single-basis"]


def spent_records():
    return [*Path().rglob("*.spent"), *Path(os.environ["XDG_STATE_HOME"]).rglob("*.spent")]


@pytest.mark.usefixtures("no_planning")
@pytest.mark.parametrize("name", [*FAULTY, "PR box"])
def test_a_faulty_log_gives_no_key_spends_nothing_and_is_named_by_bell(plan, diqkd, refusal, name):
    make, check = FAULTY.get(name, (pr_box, "beyond-quantum"))
    plan, log = make(plan)
    plan.save("plan.json")
    log.to_csv("log.csv", index=False)
    assert f"fail the check {check}." in refusal("distill log.csv --plan plan.json --out k")
    assert not Path("k").exists() and not spent_records()
    watched = diqkd("bell log.csv --plan plan.json").err
    assert f"Warning ({check})" in watched or f"fail the check {check}." in watched


@pytest.mark.parametrize(("simulated", "spent"), [(slice(None), False), (slice(1000), True)])
def test_a_log_is_called_spent_if_any_of_its_rounds_are_real(plan, simulated, spent):
    log = real_log(plan, true_noise=0.1).assign(simulated=0)
    log.loc[simulated, "simulated"] = 1
    outcome = sim.distill(plan, log)
    assert not outcome.accepted and bool(spent_records()) == spent
    assert outcome.to_dict()["log_spent"] == ("Log        is spent" in str(outcome)) == spent


def test_a_spent_log_is_called_so_after_an_abort_and_has_no_balance(diqkd):
    plan = sim.plan(protocol="single-basis", rounds=40_000, noise=0.01, length="variable")
    plan.save("plan.json")
    log = real_log(plan, true_noise=0.1)
    log[:500].to_csv("short.csv", index=False)
    assert "is not spent" in diqkd("distill short.csv --plan plan.json --out k").out and not spent_records()
    log.to_csv("log.csv", index=False)
    assert sim.bell(log, plan=plan).progress["refused_by"] is None and not spent_records()
    assert "Log        is spent" in diqkd("distill log.csv --plan plan.json --out k").out
    assert sim.bell(log, plan=plan).progress["refused_by"] == "unspent"
    assert "Balance" not in diqkd("bell log.csv --plan plan.json").out


def test_short_files_beside_their_copies_are_refused(plan):
    log = real_log(plan)
    parts = [log[start : start + 200] for start in range(0, 1000, 200)]
    for files in ([*parts, *parts, log[2000:]], [log[:40], log[:40], log[40:]]):
        with pytest.raises(sim.InputError, match="repeated-rounds"):
            sim.distill(plan, files)
    assert sim.distill(plan, log[:1], log[1:2], log[2:3], log[3:4], log[4:]).accepted


def test_a_counter_that_starts_again_is_taken_in_a_new_file_or_when_told(plan):
    log = real_log(plan).assign(trial=np.arange(plan.rounds) % 50_000, simulated=1)
    with pytest.raises(sim.InputError, match=r"line 50001 .* 0 follows 49999.* --columns trial=none"):
        sim.distill(plan, log)
    assert sim.distill(plan, log, columns="trial=none").accepted
    assert sim.distill(plan, log[:50_000], log[50_000:]).accepted


class Replay(sim.Device):
    def __init__(self, log):
        self.log = log

    def outputs(self, x, y, rng):
        return self.log.a.to_numpy(), self.log.b.to_numpy()


@pytest.mark.parametrize("name", ["signalling", "signalling to Bob", "PR box", "knows the key rounds"])
def test_bob_checks_the_decoded_outputs_of_a_simulated_run(name):
    plan = sim.plan(protocol="single-basis", rounds=200_000, noise=0.01, flip=0.02, ec=2)
    make, check = FAULTY.get(name, (pr_box, "beyond-quantum"))
    outcome = sim.run(plan, 1, device=Replay(make(plan)[1]))
    assert outcome.guess_correct and not outcome.keys and outcome.checks[check] == "failed"
    assert check in outcome.abort_detail and outcome.transcript[-1].kind == "accept"


def test_a_real_key_rests_on_ball_arithmetic_and_lists_its_checks(plan, diqkd, refusal, monkeypatch):
    plan.save("plan.json")
    real_log(plan).to_csv("log.csv", index=False)
    with monkeypatch.context() as patch:
        patch.setattr("sim.planning.proof_file._proved", set())
        patch.setattr("security.proofs.proof.rate_holds", lambda claim: False)
        assert "ball arithmetic" in refusal("distill log.csv --plan plan.json --out k") and not spent_records()
    assert "checked in ball arithmetic" in diqkd("distill log.csv --plan plan.json --out k").out
    report = json.loads(Path("k/report.json").read_text())
    assert report["arithmetic"] == "ball" and not report["test_key"] and sim.run(plan, 1).arithmetic == "float"
    assert report["checks"] == dict.fromkeys([*gate.CHECKS, "unspent", "proof"], "passed")


@pytest.mark.slow
def test_a_better_device_than_planned_may_earn_a_key_from_fewer_rounds():
    plan = sim.plan(protocol="single-basis", noise=0.04, flip=0, length="variable", rounds=40_000)
    short = plan.stopped_at(20_000)
    assert not short.net_key_length
    rounds = real_log(plan, true_noise=0.002)[:20_000]
    assert sim.distill(plan, real_log(plan)[:20_000]).abort_reason == "no-key" and sim.distill(plan, rounds).accepted


@pytest.mark.parametrize("table", [(3, 1, 1, 3), (30, 70, 60, 40), (0, 9, 40, 10**6), (5000, 5200, 5200, 5000)])
def test_the_p_value_of_signalling_is_fishers_or_a_little_more(table):
    counts = np.zeros((2, 4, 2, 2), np.int64)
    counts[0, 2:, :, 0] = np.reshape(table, (2, 2))
    exact = 2 * min(stats.fisher_exact(np.reshape(table, (2, 2)), side).pvalue for side in ("less", "greater"))
    assert min(1, exact) <= p_values.signalling(counts)[0] * (1 + 1e-6) <= 1.2 * exact


def test_the_runs_test_keeps_its_level_over_all_orders_of_fourteen_rounds():
    found, zeros = [], np.zeros(2, np.uint8)
    for x in product((0, 1), repeat=14):
        if sum(x) == 7:
            successions = p_values.Successions(2)
            successions.add(np.array(x[:5])), successions.add(np.array(x[5:]))
            found.append(
                p_values.order(successions.table(), {"x": np.arange(2), "y": zeros, "a": zeros, "b": zeros})[0]
            )
    assert min(found) < 0.01 and all(np.mean(np.array(found) <= level) <= level for level in set(found))


def test_tsirelsons_bound_is_passed_no_more_often_than_its_p_value_says():
    """Exactly, for a perfect device and 2,000 tests. All that matters then is the number of losses."""
    chance = 0.0
    for losses in range(150, 300):
        counts = np.zeros((2, 4, 2, 2), np.int64)
        counts[:, 2:, 0, 0] = [[500 - losses // 2, 500 - (losses - losses // 2)], [500, 0]]
        counts[:, 2:, 0, 1] = [[losses // 2, losses - losses // 2], [0, 500]]
        if p_values.beyond_quantum(counts, np.ones((2, 2))) < 1e-3:
            chance += stats.binom.pmf(losses, 2000, np.sin(np.pi / 8) ** 2)
    assert 1e-7 < chance < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENARIOS)
def test_honest_logs_keep_a_raised_level(name):
    found = pd.DataFrame(p_values_of(name, 150))
    assert (found < 0.05).sum().max() <= stats.binom.isf(1e-6, 150, 0.05) and found.min().min() > 1e-6


def test_all_checks_together_stay_below_both_limits(small_plans):
    strict = sim.plan(protocol="coordinated", rounds=1e6, completeness=1e-9)
    assert 20 * gate.level(small_plans["sifted"]) <= 1.0001e-7 and 20 * gate.level(strict) <= 1.0001e-11
