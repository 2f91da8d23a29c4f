"""Honest and attacked campaigns pass, and each check catches a protocol that is broken on purpose."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sim
import sim.campaign.reporting  # before `trial_seed` is patched below, or it would keep the patched one
from ec.reconcile.receiver import Receiver
from ec.reconcile.sender import Sender
from security.forecast.binomial import clopper_pearson
from security.proofs.counting import AcceptanceRegion
from sim.basics.bits import BitString
from sim.campaign.checks import Judge
from sim.campaign.tally import Tally
from sim.campaign.task import trial_seed
from sim.protocol import sifting, together
from sim.protocol.hashing import Hasher
from sim.protocol.link import Link


def judged(plan, trials, **options):
    sim.collect("store.db", trials, plan=plan, workers=1, **options)
    return sim.report("store.db").tasks[-1]


def failing(task):
    return {check.name for check in task.checks if check.verdict == "fails"}


@pytest.fixture(autouse=True)
def _seeds_apart_from_last_digits(monkeypatch):
    """A task's identity follows the last digits of its plan, which differ between machines."""
    monkeypatch.setattr("sim.campaign.task.trial_seed", lambda campaign, task, block: trial_seed(campaign, "0", block))


@pytest.fixture
def plan(small_plans):
    return small_plans["coordinated"]


@pytest.mark.parametrize("adversary", [None, "lhv", "burst", "memory"])
@pytest.mark.slow
def test_campaigns_pass(each_plan, adversary):
    task = judged(each_plan, 8, adversary=adversary)
    assert task.passed and task.tally.key_mismatches == 0
    assert task.tally.accepted >= (1 if adversary == "memory" else 7)
    assert task.tally.secrecy_checks == task.tally.accepted * bool(adversary)


def test_a_wholly_local_device_never_yields_a_key(each_plan):
    assert judged(each_plan, 3, lhv_fraction=1).tally.accepted == 0
    assert judged(each_plan, 10_000, lhv_fraction=1, engine="counts").tally.accepted == 0


@pytest.mark.slow
def test_the_engines_agree_with_each_other_and_the_exact_probability():
    plan = sim.plan(security="collective", rounds=100_000, noise=0.002, completeness=0.6, ec=1.4)
    full, counts = judged(plan, 200), judged(plan, 400_000, engine="counts")
    assert full.tally.wrong_guesses == 0 and 0.1 < counts.measured.rate < 0.3
    assert stats.binomtest(full.tally.aborts, 200, counts.measured.rate).pvalue > 0.01
    assert stats.binomtest(counts.tally.aborts, 400_000, counts.predicted_bell_abort).pvalue > 0.01


@pytest.mark.parametrize("protocol", ["sifted", "coordinated", "single-basis"])
def test_counts_at_the_most_rounds(protocol):
    task = judged(sim.plan(rounds=1e15, protocol=protocol), 300_000, engine="counts")
    assert task.tally.aborts > 100 and task.passed


@pytest.mark.slow
def test_a_starved_decoder_fails_completeness_and_fools_a_short_tag_at_its_rate():
    task = judged(sim.plan(protocol="coordinated", rounds=20_000, noise=0.005, ec_max=0, tag_bits=2), 2000)
    assert failing(task) == {"completeness", "completeness-decoding"}
    assert stats.binomtest(task.tally.key_mismatches, task.tally.wrong_guesses_passing_bell, 0.25).pvalue > 0.01


def test_a_tag_that_always_matches_fails_correctness(plan, monkeypatch):
    monkeypatch.setattr(Hasher, "tag", lambda self, hashed, seed, bits: BitString.zeros(bits))
    assert {"correctness", "correctness-tag"} <= failing(judged(replace(plan, claim=replace(plan.claim, ec_max=0)), 3))


def test_a_miscounted_score_fails_the_bell_checks(plan, monkeypatch):
    def miscounted(self, a, counts=sifting.Tests.counts):
        return counts(self, a ^ BitString.of(np.arange(a.length) % 30 == 0))

    monkeypatch.setattr(sifting.Tests, "counts", miscounted)
    assert {"completeness", "completeness-bell", "bell-prediction"} <= failing(judged(plan, 20))


def test_a_bell_check_that_never_aborts_fails_the_prediction_though_not_the_bound(plan, monkeypatch):
    accepts = AcceptanceRegion.accepts
    monkeypatch.setattr(AcceptanceRegion, "accepts", lambda *arguments: accepts(*arguments) | True)
    assert failing(judged(plan, 100_000, engine="counts")) == {"bell-prediction"}


def test_ignoring_the_cap_fails_leakage(plan, monkeypatch):
    monkeypatch.setattr(together, "Link", lambda party, cap, *rest: Link(party, 2 * cap, *rest))
    for side in (Sender, Receiver):
        monkeypatch.setattr(side, "run", lambda self, cap, run=side.run: run(self, 2 * cap))
    assert failing(judged(plan, 2, true_noise=0.016)) == {"leakage"}


def test_one_bit_too_many_fails_key_length(plan, monkeypatch):
    assert judged(plan, 1).passed
    with closing(sqlite3.connect("store.db")) as store, store:
        store.execute(
            "UPDATE tasks SET description = json_set(description, '$.plan.key_length', ?)", [plan.key_length + 1]
        )
    assert failing(sim.report("store.db").tasks[0]) == {"key-length"}
    Path("store.db").unlink()
    monkeypatch.setattr(Hasher, "key", lambda self, hashed, seed, bits: BitString.zeros(bits + 1))
    assert failing(judged(plan, 1)) == {"key-length"}


def test_skipping_the_bell_check_fails_the_secrecy_budget(monkeypatch):
    monkeypatch.setattr(AcceptanceRegion, "accepts", lambda *_: True)
    plan = sim.plan(protocol="coordinated", rounds=100_000, noise=0.03, ec=2.5)
    assert "secrecy-budget" in failing(judged(plan, 2, lhv_fraction=0.55))


def test_a_rate_is_undecided_while_its_interval_straddles_the_bound(plan):
    def verdict(aborts, trials):
        tally = Tally(trials=trials, accepted=trials - aborts)
        judge = Judge(
            plan=plan,
            tally=tally,
            confidence=0.99,
            full=True,
            as_planned=True,
            attacked=False,
            predicted_bell_abort=None,
            predicted_decoding_abort=None,
        )
        return judge.checks()[0].verdict

    assert [verdict(0, 1000), verdict(15, 1000), verdict(25, 1000), verdict(0, 0)] == [
        "holds",
        "undecided",
        "fails",
        "undecided",
    ]
    assert clopper_pearson(15, 1000, 0.99) == pytest.approx(stats.binomtest(15, 1000).proportion_ci(0.99))
