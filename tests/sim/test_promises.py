"""What the product prints is true, and its advice works when it is followed."""

import gc
import json
import re
from math import pi
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from greenlet import greenlet
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import sim
from sim.devices.p_values import log10_at_any_time
from sim.devices.sources import built_in
from sim.lab.apparatus import _projected
from sim.planning import outlook
from sim.protocol.bob import Bob
from tests.conftest import real_log

SMALL = {"protocol": "coordinated", "rounds": 50_000, "noise": 0.01, "flip": 0}
VARIABLE = {"protocol": "single-basis", "noise": 0.02, "flip": 0, "length": "variable", "score": "chsh"}
LINK = {"efficiency": 0.1, "attempt-time": "2us"}


@pytest.mark.parametrize(
    "cap", [{"ec": 1.08}, {"ec_max": 3750}, pytest.param({"ec": "ideal", "rounds": 1e8}, marks=pytest.mark.slow)]
)
def test_the_stated_completeness_is_our_decoders(cap):
    plan = sim.plan(**SMALL | cap)
    plan.save("plan.json")
    loaded = sim.Plan.load("plan.json")
    assert (loaded.completeness, loaded.fingerprint) == (plan.completeness, plan.fingerprint)
    assert plan.assumed_completeness == loaded.assumed_completeness == 0.01 < plan.completeness
    assert "our decoder" in str(plan) and "plan assumes, at most 0.01" in str(plan)
    runs = 20 if plan.rounds < 1e6 else 1
    aborts = sum(not sim.run(plan, seed, threads=1).accepted for seed in range(runs))
    assert aborts and stats.binom.sf(aborts - 1, runs, plan.completeness) > 1e-3


def test_a_generous_cap_keeps_its_completeness():
    plan = sim.plan(**SMALL, ec=2)
    assert (plan.completeness, plan.assumed_completeness) == (0.01, None)


@pytest.mark.parametrize("rounds", [2000, pytest.param(6000, marks=pytest.mark.slow)])
def test_a_variable_length_meets_its_completeness_or_says_how_many_rounds_would(diqkd, rounds):
    short = sim.plan(**VARIABLE, rounds=rounds, completeness=1e-6)
    assert short.key_length == short.expected_key_length == 0 and "No key" in str(short)
    short.save("plan.json")
    assert diqkd("run --plan plan.json --json").json["abort_reason"] == "no-key"
    enough = sim.plan(**VARIABLE, rounds=short.min_rounds, completeness=1e-6)
    assert enough.key_length and enough.completeness <= 1e-6
    assert not sim.plan(**VARIABLE, rounds=short.min_rounds * 3 // 4, completeness=1e-6).key_length


def test_the_proof_line_says_whose_entropy_bounds_it_has():
    assert "our own entropy bounds" in str(sim.plan(**SMALL))
    (line,) = (line for line in str(sim.plan(**SMALL, bounds="paper")).splitlines() if line.startswith("Proof"))
    assert "our own" not in line


def test_a_key_that_eve_knows_reads_as_a_refutation(small_plans):
    class Omniscient(sim.Adversary):
        def outputs(self, x, y, rng):
            return *small_plans["coordinated"].device.outputs(x, y, rng), np.ones_like(x)

    outcome = sim.run(small_plans["coordinated"], 1, device=Omniscient())
    assert outcome.accepted and outcome.to_dict()["refuted"] and "REFUTED" in str(outcome)
    assert "length proved" not in str(outcome)
    assert not sim.run(small_plans["coordinated"], 1, adversary="lhv").refuted


def test_the_counts_engine_calls_no_run_accepted(small_plans):
    sim.collect("s.db", 10_000, plan=small_plans["coordinated"], engine="counts", true={"qber": 0.05}, workers=1)
    sim.collect("s.db", 10_000, protocol="randomness", rounds=1e5, noise=0.01, engine="counts", workers=1)
    corrected, uncorrected = sim.report("s.db").to_dict()["tasks"]
    assert corrected["accepted"] is corrected["abort_rate"] is corrected["abort_interval"] is None
    low, high = corrected["bell_abort_interval"]
    assert low < corrected["predicted_bell_abort"] < high and low < corrected["bell_abort_rate"] < high
    assert uncorrected["accepted"] == round(10_000 * (1 - uncorrected["bell_abort_rate"]))


def test_an_undecided_campaign_says_so_and_its_advice_decides_it():
    options = SMALL | {"rounds": 30_000, "completeness": 0.5, "ec": 2.5, "workers": 1}
    sim.collect("s.db", 2, **options)
    report = sim.report("s.db")
    assert "NOT DECIDED" in str(report) and "passes" not in str(report) and 'class="undecided"' in report.to_html()
    needed = {check["name"]: check["trials_needed"] for check in report.to_dict()["tasks"][0]["checks"]}
    assert needed["correctness"] > 1e7 and needed["leakage"] is None
    assert re.search(f"To decide completeness: about {needed['completeness']} trials", str(report))
    sim.collect("s.db", needed["completeness"], **options)
    assert "the completeness holds" in sim.report("s.db").summary


def counts_table(log):
    return log.value_counts().rename("count").reset_index()


@pytest.mark.usefixtures("no_planning")
def test_no_p_value_where_its_conditions_fail(small_plans):
    log = real_log(small_plans["coordinated"])
    tests = log[log.y >= 2]
    broken = {
        "blocks": tests.sort_values(["x", "y"], kind="stable"),
        "equal totals": counts_table(tests.groupby(["x", "y"]).head(1000)),
        "lacks a row": counts_table(tests)[:-1],
        "signal": tests.assign(a=tests.a & (tests.y == 2)),
    }
    assert sim.bell(counts_table(tests)).log10_p_value < -50
    for reason, data in broken.items():
        result = sim.bell(data)
        assert result.log10_p_value is None and reason in result.no_p_value and "none is valid" in str(result)


def test_the_p_value_of_a_watched_run_holds_at_any_stopping_time(small_plans):
    wins = np.random.default_rng(1).binomial(25, 0.75, (300, 120)).cumsum(axis=1)
    tests = 25 * np.arange(1, 121)
    fixed = (stats.binom.sf(wins - 1, tests, 0.75) < 0.05).any(axis=1).mean()
    watched = np.mean([min(map(log10_at_any_time, run.tolist(), tests.tolist())) < np.log10(0.05) for run in wins])
    assert watched <= 0.05 < 0.2 < fixed
    assert log10_at_any_time(2, 2) == pytest.approx(-np.log10(4 * (1 - 0.75**3) / 3 / 0.75**2))
    result = sim.bell(real_log(small_plans["coordinated"]), plan=small_plans["coordinated"])
    assert result.log10_p_value == log10_at_any_time(result.wins, result.tests) and "any stopping" in str(result)


@pytest.fixture(scope="module")
def variable():
    return sim.plan(**VARIABLE, rounds=50_000)


def test_rounds_that_distill_will_refuse_have_no_balance(variable):
    log = real_log(variable)
    box = log.assign(b=log.a ^ (log.x & (log.y == 3)))
    result = sim.bell(box, plan=variable)
    assert result.progress["predicted_key_length"] == 0 and "will refuse" in str(result)
    with pytest.raises(sim.InputError, match=result.progress["refused_by"]):
        sim.distill(variable, box)


def test_a_sudden_breakdown_is_told_in_figures_that_were_measured(variable):
    log = real_log(variable)
    log.loc[25_000:, "b"] = np.random.default_rng(1).integers(2, size=25_000, dtype=np.uint8)
    (warning,) = [own["message"] for own in sim.bell(log, plan=variable).warnings if own["code"] == "drift"]
    first, last = map(float, re.search(r"S falls from (\S+) to (-?[\d.]+\d)", warning).groups())
    assert first == pytest.approx(variable.device.chsh, abs=0.2) and last == pytest.approx(0, abs=0.3)


@pytest.mark.slow
def test_too_few_rounds_are_recorded_and_the_efficiency_is_not_blamed(diqkd):
    sim.plan(efficiency=0.97, protocol="single-basis", length="variable", flip=0, rounds=1e5).save("plan.json")
    result = diqkd("run --plan plan.json --rounds 500 --seed 1 --record start.csv")
    assert result.status == 3 and "100%" not in result.out and len(pd.read_csv("start.csv")) == 500
    enough = re.search(r"about ([\d,]+) rounds would give one", result.out)[1].replace(",", "")
    assert diqkd(f"plan --plan plan.json --rounds {enough} --json").json["key_length"]


def test_units_are_read_or_named(refusal):
    source = built_in()["two-photon"](efficiency=0.1, attempt_time="2 µs", phase_noise="8deg", distance="500m")
    assert (source.attempt_time, source.phase_noise, source.distance) == pytest.approx((2e-6, 8 * pi / 180, 0.5))
    assert sim.plan(**SMALL, event_rate="1kHz").event_rate == 1000
    assert "use m, km" in refusal("plan --source two-photon --efficiency 0.1 --set attempt-time=1 --set distance=3mi")
    assert "kHz" in refusal("plan --event-rate 5rpm")


def test_the_library_takes_a_plans_file_and_a_single_value(small_plans):
    small_plans["coordinated"].save("plan.json")
    key = sim.run(small_plans["coordinated"], 1).alice_key
    assert np.array_equal(sim.run("plan.json", 1).alice_key, key)
    assert sim.distill("plan.json", sim.sample(Path("plan.json"), 1)).key_length == len(key)
    assert sim.collect("s.db", 1, plan="plan.json", workers=1).new_trials == len(sim.report(["s.db"]).tasks) == 1
    assert sim.sweep({"noise": 0.01}, protocol="coordinated", flip=0).settings == [{"noise": 0.01}]
    for call in (lambda: sim.run(None), lambda: sim.sample({}), lambda: sim.sweep("noise"), lambda: sim.report(3)):
        with pytest.raises(sim.InputError):
            call()


def test_an_interrupted_run_leaves_no_suspended_alice(small_plans, monkeypatch):
    def interrupted(bob):
        bob.link._inbox._changed.wait()  # which lets Alice begin
        raise KeyboardInterrupt

    monkeypatch.setattr(Bob, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sim.run(small_plans["coordinated"], 1, threads=1)
    assert not [own for own in gc.get_objects() if isinstance(own, greenlet) and own and own.parent]


@pytest.mark.parametrize("seed", range(6))
def test_many_key_rounds_beside_few_tests_are_fitted(seed):
    table = sim.plan(**SMALL).device.table
    rounds = np.array([[1e8, 0, 1e3, 1e3], [0, 1e8, 1e3, 1e3]], np.int64)
    counts = np.random.default_rng(seed).multinomial(rounds, 0.97 * table.reshape(2, 4, 6) + [0.0075, 0.0075, 0] * 2)
    fitted = _projected(counts.reshape(table.shape))
    assert fitted[0, 0].ravel() == pytest.approx(counts[0, 0] / 1e8, abs=1e-6)
    assert fitted[0, 2].sum(axis=1) == pytest.approx(fitted[0, 0].sum(axis=1), abs=1e-9)


def test_a_link_with_dephasing_alone_gives_its_key(diqkd, caplog):
    plan = sim.plan(source="two-photon", set=LINK | {"phase-noise": 0.25}, rounds=1e7)
    assert (plan.device.chsh, plan.qber) == pytest.approx((2.7853, 0.007692), rel=1e-4)
    assert plan.tolerance["qber"] > plan.qber and not caplog.text


def test_a_forecast_that_fails_costs_no_key(diqkd, monkeypatch):
    sim.plan(**SMALL).save("plan.json")
    monkeypatch.setattr(outlook, "abort_chance", lambda *_: 1 / 0)
    assert diqkd("run --plan plan.json --seed 1 --out keys").status == 0 and Path("keys/alice.key").exists()


def parameters_of(kind):
    """Each is left out, at an end of its range, or anywhere in it."""

    def values(parameter):
        high = min(parameter.high, 1e6)
        near_ideal = st.floats(0, 0.1).map(
            lambda share: (parameter.default or 0) + share * (1, -1)[parameter.default == 1]
        )
        choices = st.sampled_from([parameter.low, high]) | st.floats(parameter.low, high)
        return choices | near_ideal.filter(lambda value: parameter.low <= value <= high)

    numeric = {name: own for name, own in kind.parameters().items() if not own.read}
    needed = {name: values(own) for name, own in numeric.items() if own.default is None}
    needed |= {"efficiency": needed["efficiency"] | st.floats(0.95, 1)} if "efficiency" in needed else {}
    others = st.lists(st.sampled_from(sorted(numeric.keys() - needed.keys())), max_size=2, unique=True)
    return others.flatmap(lambda names: st.fixed_dictionaries(needed | {name: values(numeric[name]) for name in names}))


@pytest.mark.slow
@pytest.mark.parametrize("source", built_in())
@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_every_source_is_planned_printed_and_run_over_its_ranges(source, data, caplog):
    parameters = data.draw(parameters_of(built_in()[source]))
    if source == "state":
        Path("rho.json").write_text(json.dumps([[0.5, 0, 0, 0.48], [0] * 4, [0] * 4, [0.48, 0, 0, 0.5]]))
        parameters["file"] = "rho.json"
    try:
        plan = sim.plan(source=source, set=parameters, protocol="coordinated", rounds=2e5, flip=0)
    except sim.InputError as refusal:
        assert "no photon gets through" in str(refusal)
        return
    outcome = sim.run(sim.Plan.from_dict(plan.to_dict()), 1)
    assert str(plan) and str(outcome) and outcome.to_dict() and "could not be predicted" not in caplog.text
    assert outcome.keys_equal or not outcome.accepted
    assert (outcome.abort_reason == "no-key") == (not plan.key_length)
