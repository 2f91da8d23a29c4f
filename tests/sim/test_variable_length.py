"""Keys as long as the run has earned, and the adversary that tests them hardest."""

import json
import sqlite3
from math import floor, log2
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pa
import sim
from security import one_basis_entropy
from security.forecast.closed_forms import chsh_of
from security.proofs.score_theorem import VariableClaim
from sim.devices.optimal import OptimalAttack
from tests.sim.test_checks import _seeds_apart_from_last_digits, failing, judged  # noqa: F401

OXFORD = {"device": "oxford-2022", "soundness": 1e-10, "protocol": "single-basis", "score": "table"}


@pytest.fixture(scope="module")
def short():
    return sim.plan(**OXFORD, length="variable", rounds=40_000)


@pytest.fixture(scope="module")
def long():
    return sim.plan(**OXFORD, length="variable", rounds=1.5e6)


@pytest.fixture(scope="module", params=["sifted", "preshared", "biased"])
def other(request):
    return sim.plan(protocol=request.param, length="variable", rounds=150_000, noise=0.01, flip=0)


def theorem(plan, outcome):
    """From the plan's file and the run's transcript alone."""
    data = plan.to_dict()
    alpha, epsilon = data["parameters"]["alpha"], data["parameters"]["eps_secret"]
    leak = sum(message.bits.length for message in outcome.transcript if message.kind in ("error-correction", "tag"))
    secret = plan.rounds if plan.protocol == "preshared" else 0
    choices = data["lengths"] * data.get("max_rounds", 1)
    return floor(secret + outcome.score - leak - alpha / (alpha - 1) * log2(1 / epsilon) + 2 - log2(choices))


@pytest.mark.parametrize(("rounds", "reference"), [(1.5e6, 590_089), (3e4, 923)])
def test_reference_lengths(rounds, reference):
    plan = sim.plan(**OXFORD, length="variable", rounds=rounds, ec=1.08)
    assert plan.expected_key_length >= plan.key_length - 1  # rounding down costs half a bit on average
    at_fixed_rounds = plan.key_length + 50  # the references are for a run that may not stop at any time
    assert 0.99 * reference < at_fixed_rounds < 1.002 * reference + 100


def test_every_protocol_earns_what_the_theorem_gives_and_announces_it(other):
    outcomes = [sim.run(other, seed) for seed in range(3)]
    for outcome in outcomes:
        (announced,) = (message for message in outcome.transcript if message.kind == "length")
        assert outcome.keys_equal and outcome.key_length == theorem(other, outcome)
        assert (announced.sender, int.from_bytes(announced.bits.data.tobytes())) == ("bob", outcome.key_length)
        assert outcome.net_key_length == outcome.key_length - (other.rounds if other.protocol == "preshared" else 0)
    rounds = sim.sample(other, 2)
    parts = [rounds["a"][rounds["x"] == rounds["y"]], rounds["a"][rounds["y"] >= 2]]
    parts += [rounds["x"]] if other.protocol == "preshared" else []
    hashed = np.concatenate([np.pad(part, (0, -len(part) % 8)) for part in parts])
    seed = outcome.transcript[-1].bits.unpack()
    assert np.array_equal(outcome.alice_key, pa.toeplitz(hashed, seed, outcome.key_length))
    assert len({outcome.key_length for outcome in outcomes}) == 3


@pytest.mark.slow
def test_most_short_runs_give_a_key_as_long_as_predicted(short):
    task = judged(short, 60)
    assert task.passed and task.tally.accepted > 48
    mean, deviation = task.tally.lengths.mean, task.tally.lengths.deviation
    assert abs(mean - short.expected_key_length) < 4 * short.key_length_deviation / 60**0.5
    assert 0.7 < deviation / short.key_length_deviation < 1.4


def test_the_moments_are_those_of_a_normal_length_cut_off_at_one_bit(short, other):
    for plan in (short, other):
        gain, spread = plan.forecast.lengths.gain
        gains = np.floor(stats.norm.ppf((np.arange(10**6) + 0.5) / 10**6, gain, spread))
        lengths = np.where(gains >= 1, gains + plan.preshared_bits, 0)
        assert (plan.expected_key_length, plan.key_length_deviation) == pytest.approx(
            (lengths.mean(), lengths.std()), rel=2e-3
        )


@pytest.mark.slow
def test_the_counts_engine_draws_those_lengths_and_says_what_it_assumes(short, diqkd):
    task = judged(short, 300_000, engine="counts")
    assert task.passed and task.tally.lengths.mean == pytest.approx(short.expected_key_length, rel=0.01)
    assert sum(task.tally.lengths.bins.values()) == task.tally.accepted
    assert task.measured.rate < short.completeness
    assert "assumes a normal leak" in diqkd("report store.db --html page.html").out
    assert "Key lengths of task 1" in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_noisier_device_gives_a_shorter_key_where_a_fixed_length_aborts(long):
    usual, noisy = sim.run(long, 1), sim.run(long, 1, true_noise=0.035)
    assert long.expected_key_length >= 575_000 and abs(usual.key_length - long.expected_key_length) < 80_000
    assert noisy.keys_equal and 200_000 < noisy.key_length == theorem(long, noisy) < usual.key_length - 100_000
    assert not sim.run(sim.plan(**OXFORD, rounds=1.5e6), 1, true_noise=0.035).accepted


@pytest.mark.slow
def test_a_local_device_earns_nothing(short, other):
    for plan in (short, other):
        assert judged(plan, 1, lhv_fraction=1).tally.accepted == 0
        assert judged(plan, 10_000, lhv_fraction=1, engine="counts").tally.accepted == 0


@pytest.mark.parametrize("error", [1, -1])
def test_a_length_that_is_off_by_one_bit_fails_the_report(short, monkeypatch, error):
    earned = VariableClaim.key_length
    monkeypatch.setattr(VariableClaim, "key_length", lambda *arguments: earned(*arguments) + error)
    assert failing(judged(short, 3)) == {"key-length"}


@pytest.mark.slow
def test_a_chain_of_variable_keys(diqkd):
    first = diqkd("run --length variable --protocol preshared --rounds 4e4 --noise 1% --seed 1 --out first --json").json
    words = "run --length variable --protocol preshared --noise 1% --seed 2 --preshared-key first/bob.key --json"
    second = diqkd(f"{words} --rounds {first['key_length']}").json
    assert second["key_length"] > first["key_length"] > 40_000 and second["total_soundness"] == 2e-6
    assert diqkd(f"{words} --rounds {first['key_length'] + 1}").status == 2


@pytest.mark.slow
def test_a_stored_plan_distils_its_log_and_may_not_claim_more(short, diqkd, refusal):
    short.save("plan.json")
    assert sim.Plan.load("plan.json").to_dict() == short.to_dict()
    sim.plan(**OXFORD, length="variable", rounds=60_000, flip=0).save("unflipped.json")  # so distilling draws no flips
    ran = diqkd("run --plan unflipped.json --seed 1 --record log.npz --json").json
    made = diqkd("distill log.npz --plan unflipped.json --out keys --json").json
    assert made["keys_equal"] and made["key_length"] == ran["key_length"]
    good = short.to_dict()
    for edit in ({"lengths": 0}, {"key_length": short.key_length + 1}, {"leak": good["leak"] | {"high": 20_000}}):
        Path("plan.json").write_text(json.dumps(good | edit))
        assert "refused" in refusal("plan --plan plan.json")


@pytest.mark.slow
def test_options_that_do_not_go_together(refusal):
    assert "goes with --proof score" in refusal("plan --length variable --proof published")
    assert "no score theorem" in refusal("plan --length variable --protocol coordinated")
    assert "follows from the plan" in refusal("run --adversary optimal --true-noise 0.1")


def test_the_optimal_attack_on_chsh_has_the_entropy_of_the_closed_form():
    plan = sim.plan(protocol="single-basis", score="chsh", noise=0.02, flip=0, rounds=1e11, gamma=1e-3)
    attack = OptimalAttack(plan)
    assert plan.forecast.total(attack.table).mean == pytest.approx(plan.threshold / plan.rounds, abs=1e-7)
    assert attack.ignorance == pytest.approx(one_basis_entropy(chsh_of(attack.table), 0), abs=1e-3)
    assert sim.TableDevice(attack.table).qber((1, 0)) == pytest.approx(0.02)


@pytest.mark.slow
def test_key_and_leak_come_near_what_the_optimal_eve_lacks(long):
    task = judged(long, 4, adversary="optimal")
    assert task.passed and task.tally.accepted == 4 and 0.85 < task.tally.most_secrecy_share < 1
    assert "of her ignorance" in task.checks[-1].detail


@pytest.mark.slow
def test_a_theorem_with_the_wrong_sign_on_its_penalty_fails_against_the_optimal_eve(short, monkeypatch):
    monkeypatch.setattr(VariableClaim, "secrecy_penalty", lambda self: -6000)
    assert "secrecy-budget" in failing(judged(short, 10, adversary="optimal"))


@pytest.mark.slow
def test_the_optimal_eve_passes_a_fixed_threshold_half_of_the_time(diqkd):
    assert (
        diqkd("collect --trials 1e4 --engine counts --store s.db --adversary optimal --rounds 1e6 --proof score").status
        == 0
    )
    (task,) = sim.report("s.db").tasks
    assert task.passed and task.plan.proof == "score" and 0.47 < task.measured.rate < 0.53


def test_a_store_without_the_table_of_extras_opens(short):
    judged(short, 2)
    with sqlite3.connect("store.db") as connection:
        connection.execute("DROP TABLE extras")
    connection.close()
    assert sim.report("store.db").tasks[0].tally.trials == 2


@pytest.mark.slow
def test_a_run_that_stops_too_early_is_told_how_long_to_go_on():
    plan = sim.plan(protocol="single-basis", noise=0.01, flip=0, length="variable", rounds=40_000)
    early = plan.stopped_at(2000)
    assert not early.key_length and "from so few rounds" in str(early)
    assert plan.stopped_at(early.min_rounds).key_length > 0 == plan.stopped_at(early.min_rounds * 9 // 10).key_length
