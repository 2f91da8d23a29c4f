"""A run that is watched, and stopped at any time."""

import json
from pathlib import Path

import pandas as pd
import pytest

import sim
from security.proofs.assumptions import FIRST_ROUNDS, STOPPING
from tests.sim.test_checks import _seeds_apart_from_last_digits, judged  # noqa: F401
from tests.sim.test_real_devices import ATOMS
from tests.sim.test_variable_length import theorem

GOOD = {"protocol": "single-basis", "noise": 0.01, "flip": 0}


@pytest.fixture(scope="module")
def variable():
    return sim.plan(**GOOD, length="variable", rounds=40_000)


def log_of(plan, rounds, name="log.csv", seed=1, **deviation):
    """The first rounds of a run that is at least as long as planned."""
    whole = plan.stopped_at(max(rounds, plan.rounds)) if plan.max_rounds else plan
    parts = [pd.DataFrame(sim.sample(whole, seed + i, **deviation)) for i in range(-(-rounds // whole.rounds))]
    pd.concat(parts)[[*"xyab"]][:rounds].to_csv(name, index=False)
    return name


@pytest.mark.parametrize("rounds", [25_001, 100_003])
def test_a_log_of_any_length_earns_what_the_theorem_gives_and_what_was_predicted(variable, rounds):
    progress = sim.bell(log_of(variable, rounds), plan=variable).progress
    assert [path.name for path in Path().iterdir()] == ["log.csv"]
    outcome = sim.distill(variable, "log.csv")
    assert outcome.keys_equal and outcome.rounds == progress["rounds"] == outcome.plan.lengths == rounds
    assert outcome.key_length == theorem(outcome.plan, outcome) and STOPPING in outcome.assumptions
    assert progress["score"] == pytest.approx(outcome.score) and progress["rounds_to_first_key"] == 0
    assert abs(progress["predicted_key_length"] - outcome.key_length) < 2.5 * rounds**0.5
    assert outcome.plan.ec_max / variable.ec_max == pytest.approx(rounds / variable.rounds, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("rounds", [250_001, 1_000_003])
def test_a_plan_for_nine_days_serves_shorter_and_longer_runs(rounds):
    plan = sim.plan(**ATOMS, length="variable")
    own = sim.plan(**ATOMS | {"rounds": rounds}, length="variable")
    assert plan.stopped_at(rounds).expected_key_length > 0.9 * own.expected_key_length
    log = log_of(plan, rounds)
    predicted = sim.bell(log, plan=plan).progress["predicted_key_length"]
    outcome = sim.distill(plan, log)
    assert outcome.keys_equal and outcome.key_length == pytest.approx(predicted, rel=0.02)


@pytest.mark.slow
def test_a_drift_gives_a_key_and_its_campaign_passes():
    task = judged(sim.plan(**ATOMS, length="variable"), 8, true={"chsh": (2.65, 2.55), "qber": (0.025, 0.035)})
    assert task.passed and task.tally.accepted == 8


@pytest.mark.slow
def test_an_early_log_is_in_debt_for_about_as_long_as_it_takes_to_earn_a_bit(variable):
    progress = sim.bell(log_of(variable, 4000), plan=variable, event_rate=2).progress
    assert (
        progress["predicted_key_length"] < 0 and progress["seconds_to_first_key"] == progress["rounds_to_first_key"] / 2
    )
    first = 4000 + progress["rounds_to_first_key"]
    assert not variable.stopped_at(first // 3).key_length and variable.stopped_at(3 * first).key_length
    assert sim.distill(variable, "log.csv").abort_reason == "no-key" and not list(Path().glob("*.spent"))
    hopeless = sim.bell(log_of(variable, 20_000, true_noise=0.12), plan=variable)
    assert hopeless.progress["rounds_to_first_key"] is None and "off-plan" in [own["code"] for own in hopeless.warnings]


def test_a_stored_variable_plan_keeps_its_number_of_rounds(variable):
    stored = sim.Plan.from_dict({name: own for name, own in variable.to_dict().items() if name != "max_rounds"})
    with pytest.raises(sim.InputError, match="40,000"):
        sim.distill(stored, log_of(variable, 39_000))
    assert sim.distill(stored, log_of(variable, 41_000)).rounds == 40_000


def test_a_fixed_plan_takes_the_first_rounds_and_says_on_what_conditions(small_plans, diqkd):
    plan = small_plans["single-basis"]
    plan.save("plan.json")
    made = diqkd("distill --plan plan.json --out keys", log_of(plan, plan.rounds + 1234))
    report, usual = json.loads(Path("keys/report.json").read_text()), sim.run(plan, 1)
    assert (report["rounds"], report["unused_rounds"], report["wins"]) == (plan.rounds, 1234, usual.wins)
    assert report["keys_equal"] and FIRST_ROUNDS in report["assumptions"] and "1,234" in made.out


@pytest.mark.slow
def test_halfway_through_a_fixed_plan_the_chance_of_passing_and_a_drift(small_plans, diqkd):
    plan = small_plans["single-basis"]
    plan.save("plan.json")
    steady = diqkd("bell --plan plan.json --json", log_of(plan, 50_000)).json
    assert steady["progress"]["chance_of_passing"] > 0.6
    assert not {"drift", "off-plan"} & {own["code"] for own in steady["warnings"]}
    assert steady["progress"]["rounds_to_first_key"] == 50_000
    drifting = diqkd("bell --plan plan.json --plot p.svg", log_of(plan, 50_000, true={"qber": (0.007, 0.025)}))
    assert "Warning (drift)" in drifting.err and "QBER rises" in drifting.err and "Passing" in drifting.out
    assert sim.bell("log.csv", plan=plan).progress["chance_of_passing"] < 0.3
    assert Path("p.svg").read_text().count('id="axes_') == 4


def test_a_far_tolerance_does_not_flatten_a_drift():
    plan = sim.plan(protocol="single-basis", length="variable", rounds=1e9, noise=0.01, gamma=0.3, flip=0)
    rounds = sim.sample(plan.stopped_at(200_000), 1, true={"qber": (0.008, 0.012)})
    (axes,) = (each for each in sim.bell(rounds, plan=plan).plot().axes if "QBER" in each.get_ylabel())
    assert (
        axes.get_ylim()[1] < 2 < 100 * plan.tolerance["qber"] and "far above" in axes.get_legend_handles_labels()[1][0]
    )
