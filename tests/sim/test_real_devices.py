"""A real device that is better or worse than the planned one, or drifts."""

from pathlib import Path

import numpy as np
import pytest

import sim
from ec.codes.channel import Channel
from ec.reconcile.cost import Leak
from ec.reconcile.mismatch import real_leak
from experiments.data.channels import flips, random_pairs
from experiments.data.one_frame import converse
from sim.devices.models import from_figures, werner
from tests.sim.test_checks import _seeds_apart_from_last_digits, judged  # noqa: F401

ATOMS = {"chsh": 2.61, "qber": 0.029, "protocol": "single-basis", "rounds": 4e5}


@pytest.fixture(scope="module")
def atoms():
    return sim.plan(**ATOMS)


def figures(rounds):
    """S and the QBER, counted from the rounds."""
    x, y, a, b = (rounds[name].astype(int) for name in "xyab")
    means = [np.mean(1 - 2 * (a ^ b)[(x == i) & (y == j + 2)]) for i in (0, 1) for j in (0, 1)]
    return means @ np.array([1, 1, 1, -1]), np.mean((a != b)[x == y])


def test_a_better_device_passes_at_least_as_often(each_plan):
    planned = each_plan.device.chsh
    sweep = {"true_chsh": [planned, planned + 0.01, 2.82]}
    sim.collect("s.db", 20_000, plan=each_plan, engine="counts", true={"qber": 0.005}, sweep=sweep, workers=1)
    rates = [task.predicted_bell_abort for task in sim.report("s.db").tasks]
    assert rates == sorted(rates, reverse=True) and rates[0] <= each_plan.completeness
    assert all(task.passed and task.predicted_decoding_abort < 0.01 for task in sim.report("s.db").tasks)
    assert sim.run(each_plan, 1, true={"chsh": 2.82, "qber": 0.001}).keys_equal


def test_a_cautious_single_basis_plan_takes_a_far_better_device():
    cautious = sim.plan(**ATOMS | {"chsh": 2.55})
    assert judged(cautious, 10_000, engine="counts", true={"chsh": 2.66}).tally.accepted > 9990


def test_a_tenth_fail_the_bell_check_at_the_stated_chsh(each_plan):
    task = judged(each_plan, 20_000, engine="counts", true={"chsh": each_plan.tolerance["chsh"]})
    assert 0.085 < task.measured.rate < 0.11


@pytest.mark.slow
@pytest.mark.parametrize("options", [ATOMS, {"protocol": "coordinated", "rounds": 5e4, "noise": 0.013}])
def test_about_a_tenth_of_full_trials_abort_at_the_stated_qber(options):
    plan = sim.plan(**options)
    assert 0.04 < judged(plan, 200, true={"qber": plan.tolerance["qber"]}).abort_rate < 0.2


def test_the_counts_engine_predicts_decoding_aborts_and_says_so(atoms, diqkd):
    task = judged(atoms, 1000, engine="counts", true={"qber": 0.032})
    assert task.measured.rate < 0.03 and task.predicted_decoding_abort > 0.99
    shown = diqkd("report store.db").out
    assert "Bell aborts" in shown and "predict" in shown


@pytest.mark.parametrize("real", [0.012, 0.02, 0.024, 0.03])
def test_the_leak_of_an_unplanned_channel_is_as_predicted(real):
    planned, rng = Channel.symmetric(0.02), np.random.default_rng(1)
    sent = [converse(planned, *random_pairs(flips(real), 20_000, rng), number % 8).sent for number in range(24)]
    predicted = real_leak(planned, Channel.symmetric(real), 20_000)
    assert abs(np.mean(sent) - predicted.mean) < 1.2 * planned.spread(20_000)
    assert real_leak(planned, planned, 20_000).mean == pytest.approx(Leak.of(planned, 20_000).mean)


def test_an_abort_names_its_limit_and_a_remedy(small_plans, diqkd):
    plan = small_plans["single-basis"]
    plan.save("plan.json")
    weak = diqkd("run --plan plan.json --seed 1 --true chsh=2.5 --json").json
    assert f"{weak['losses']:,} losses (needs at most {plan.max_losses:,})" in weak["abort_detail"]
    noisy = diqkd("run --plan plan.json --seed 1 --true qber=2%")
    assert noisy.status == 3 and f"cap of {plan.ec_max:,}" in noisy.out and "--length variable" in noisy.out


def test_true_changes_one_figure_or_lets_it_drift():
    plan = sim.plan(**ATOMS, gamma=0.5)
    assert figures(sim.sample(plan, 1, true={"qber": 0.1})) == pytest.approx((2.61, 0.1), rel=0.025)
    assert figures(sim.sample(plan, 1, true=["chsh=2.2"])) == pytest.approx((2.2, 0.029), rel=0.04)
    rounds = sim.sample(plan, 1, true={"chsh": (2.8, 2.0), "qber": "0..20%"})
    halves = [figures({name: own[part] for name, own in rounds.items()}) for part in np.s_[:200_000, 200_000:]]
    assert np.ravel(halves) == pytest.approx([2.6, 0.05, 2.2, 0.15], rel=0.04)


def test_a_source_keeps_its_settings_when_a_parameter_differs():
    plan = sim.plan(protocol="single-basis", efficiency=0.97, rounds=2e5)
    rounds = sim.sample(plan, 1, true={"efficiency": 0.8})
    assert np.mean(rounds["b"][rounds["y"] == 0] == 2) == pytest.approx(0.2, abs=0.005)


def test_the_counts_of_a_drift_are_those_of_its_stretches():
    plan, rng = sim.plan(protocol="coordinated", rounds=50_000, noise=0.01, flip=0), np.random.default_rng(1)
    tests = round(plan.gamma * plan.rounds)
    good, poor = 0.8535, 2 * plan.min_wins / tests - 0.8435
    halves = [from_figures(8 * win - 4, 0.01) for win in (good, poor)]
    first = rng.hypergeometric(25_000, 25_000, tests, 200_000)
    wins = rng.binomial(first, good) + rng.binomial(tests - first, poor)
    task = judged(plan, 50_000, engine="counts", real_device=sim.Drift(halves))
    assert 0.02 < task.measured.rate == pytest.approx(np.mean(wins < plan.min_wins), abs=0.008)


def test_a_drift_takes_any_devices_in_turn(small_plans):
    class Ones(sim.Device):
        def round(self, x, y, rng):
            return 1, 1

    plan = small_plans["coordinated"]
    a = sim.sample(plan, 1, device=sim.Drift([werner(0.01), sim.Drift([Ones(), werner(0.01)])]))["a"]
    assert a[25_000:37_500].all() and not a[24_970:25_000].all() and not a[37_500:37_530].all()
    with pytest.raises(sim.InputError, match="without memory"):
        sim.collect("s.db", 1, plan=plan, engine="counts", real_device=sim.Drift([Ones()]))


def test_bad_figures_are_refused(refusal):
    for words, message in {
        "--true qbr=3%": "qber",
        "--true qber=1%..2%..3%": "FROM..TO",
        "--true chsh=2.7..3": "true chsh",
        "--true efficiency=0.9": "cannot change",
        "--true noise=1% --true-noise 2%": "only one",
        "--true qber=1%..2% --adversary lhv": "steady device",
    }.items():
        assert message in refusal(f"run --protocol coordinated --rounds 5e4 {words}")
    assert not list(Path().iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(("length", "reference"), [("fixed", 228_679), ("variable", 269_573)])
def test_the_inputs_of_lu_et_al(length, reference):
    options = {"chsh": 2.612, "qber": 0.0285, "rounds": 1.208e6, "soundness": 1e-5, "score": "table", "length": length}
    options |= {"protocol": "biased", "gamma": 0.13, "biases": "0.87,1"}
    assert sim.plan(**options, ec=1.08).key_length == pytest.approx(reference, rel=0.01)
    plan = sim.plan(**options)
    rounds, outcome = sim.sample(plan, 1), sim.run(plan, 1)
    assert (np.mean(rounds["x"] == 0), np.mean(rounds["y"] == 0)) == pytest.approx((0.87, 0.87), abs=0.002)
    assert outcome.keys_equal and outcome.key_length > 0.85 * reference
