"""The splitting engine, wherever the truth is known."""

import base64
import re
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import stats

import sim
from security.proofs.counting import AcceptanceRegion
from sim.campaign.rare import splitting
from sim.campaign.rare.counted import CountedRuns
from sim.campaign.rare.decoded import DecodedRuns
from sim.campaign.rare.estimates import Climb, estimate
from sim.campaign.rare.repeats import Splitter
from sim.campaign.task import Task, trial_seed
from sim.devices.drift import table_stretches
from tests.sim.test_campaigns import rows, wait_until
from tests.sim.test_devices import Tired

TINY = {"protocol": "coordinated", "rounds": 8000, "gamma": 0.5, "noise": 0.01, "flip": 0, "soundness": 0.5}
UNCORRECTED = "collect --engine splitting --protocol randomness --rounds 1e5 --noise 0.002 --completeness 1e-7"


@pytest.fixture(autouse=True)
def _seeds_apart_from_last_digits(monkeypatch):
    monkeypatch.setattr("sim.campaign.task.trial_seed", lambda campaign, task, block: trial_seed(campaign, "0", block))


def bell_climbs(runs, repeats, seed=1):
    rng, climbs = np.random.default_rng(seed), []
    levels = splitting.pilot(runs, 1e-24, rng, lambda *level: None)
    for _ in range(repeats):
        stages = list(splitting.climb(runs, levels, rng))
        assert sum(stage.weight * len(stage.members) for stage in stages) == pytest.approx(1)
        rate = stages[-1].weight * sum(runs.fail_check(stages[-1].members))
        climbs.append(Climb.of(levels, [stage.weight for stage in stages], runs.chains * runs.steps, rate))
    return climbs


def coordinated(completeness):
    """Its runs, and the chance that too many of its tests are lost."""
    plan = sim.plan(protocol="coordinated", rounds=5e4, noise=0.013, flip=0, completeness=completeness)
    tests, loss = round(plan.gamma * plan.rounds), (4 - 8**0.5 * (1 - 2 * 0.013)) / 8
    exact = stats.binom.sf(min(plan.max_losses, tests - plan.min_wins), tests, loss)
    return CountedRuns(plan, [(plan.rounds, plan.device.table)]), exact


@pytest.mark.slow
@pytest.mark.parametrize("completeness", [1e-4, 1e-6, 1e-9])
def test_the_interval_holds_the_exact_rate_of_bell_aborts(completeness):
    runs, exact = coordinated(completeness)
    found = estimate(bell_climbs(runs, 12), 0.999)
    assert exact / 2.5 < found.low < exact < found.high < 2.5 * exact


@pytest.mark.slow
def test_every_theorem_and_a_drift_agree_with_the_counts_engine(each_plan):
    for true in (None, {"noise": (0.009, 0.0108)}):
        sim.collect("s.db", 4e5, plan=each_plan, engine="counts", true=true, workers=1)
        plain = sim.report("s.db").tasks[-1]
        stretches = table_stretches(plain.deviation.apply(each_plan), each_plan.rounds)
        found = estimate(bell_climbs(CountedRuns(each_plan, stretches), 8), 0.999)
        assert found.low < plain.measured.high and plain.measured.low < found.high < 3 * found.rate


@pytest.mark.slow
def test_coverage_over_many_campaigns_of_skewed_repeats():
    runs, exact = coordinated(1e-6)
    runs.chains, runs.steps = DecodedRuns.chains, DecodedRuns.steps
    climbs = bell_climbs(runs, 2000)
    rates = np.array([own.rate for own in climbs])
    assert abs(rates.mean() - exact) < 4 * stats.sem(rates) and np.median(rates) < 0.9 * exact
    campaigns = np.random.default_rng(0).integers(2000, size=(4000, 10))
    for confidence, most_misses in ((0.95, 100), (0.999, 2)):  # which are due at each end
        found = [estimate([climbs[i] for i in campaign], confidence) for campaign in campaigns]
        assert sum(own.high < exact for own in found) <= most_misses >= sum(own.low > exact for own in found)


def test_moves_that_look_at_the_rounds_would_be_caught():
    runs, exact = coordinated(1e-6)
    fair = runs.moved

    def best_of_two(members, share, rng):
        first, second = fair(members, share, rng), fair(members, share, rng)
        return np.where((runs.figures(first) > runs.figures(second))[:, None, None, None], first, second)

    runs.moved = best_of_two
    assert estimate(bell_climbs(runs, 8), 0.999).low > exact


def test_a_few_repeats_that_carry_the_mean_give_only_wide_limits():
    def climbs(rates):
        levels = [splitting.Level(1, 0.1)]
        return [Climb(levels=levels, chances=[0.1 + i / 1e3], members=200, rate=own) for i, own in enumerate(rates)]

    found = estimate(climbs([1e-3] + [0] * 9), 0.99)
    assert not found.resolved and found.low == pytest.approx(1e-4 * 0.005) and 0.1 < found.high < 0.12
    assert estimate(climbs([1e-3]), 0.99).high == 1 and estimate(climbs([1e-3, 2e-3] * 5), 0.99).resolved


@pytest.mark.parametrize(
    "options",
    [
        {"protocol": "sifted", "efficiency": 0.95, "flip": 0.1},
        pytest.param({"protocol": "single-basis", "noise": 0.03, "flip": 0}, marks=pytest.mark.slow),
    ],
)
def test_decoded_runs_are_like_sampled_rounds_before_and_after_moves(options):
    plan, rng = sim.plan(rounds=3000, gamma=0.3, **options), np.random.default_rng(1)
    runs, pairs = DecodedRuns(plan, [(1000, plan.device.table), (2000, plan.device.table)]), []
    for seed in range(30):
        x, y, a, b, *_ = sim.sample(plan, seed).values()
        a = a ^ ((y < 2) & (rng.random(len(a)) < plan.flip))
        kept = (y >= 2) | (x == y)
        pairs.append(np.where(y < 2, a + 2 * x + 4 * b, 16 + a + 2 * x + 4 * (y - 2) + 8 * b)[kept])
    sampled = np.bincount(np.concatenate(pairs), minlength=32)
    members = runs.drawn(30, rng)
    for _ in range(2):
        ours = sum(
            np.bincount(part + 16 * kind, minlength=32)
            for run in members
            for kind in (0, 1)
            for part in run.pairs[kind]
        )
        table = np.array([[*counts, 90_000 - counts.sum()] for counts in (sampled, ours)])
        assert stats.chi2_contingency(table[:, table.sum(axis=0) > 0]).pvalue > 1e-3
        for _ in range(3):
            members = runs.moved(members, 0.5, rng)


@pytest.mark.slow
def test_decoding_aborts_agree_with_plain_full_trials():
    plan = sim.plan(**TINY, ec_max=590)
    sim.collect("s.db", 12_000, plan=plan, workers=1)
    sim.collect("s.db", 12, plan=plan, engine="splitting", workers=1)
    full, split = sim.report("s.db").tasks
    plain = stats.binomtest(full.tally.wrong_guesses, full.tally.trials).proportion_ci(0.999)
    found = split.rates.decoding
    assert 3e-4 < found.rate < 5e-3 and found.high < 4 * found.rate
    assert plain.low < found.high and found.low < plain.high
    assert full.abort_interval[0] < split.abort_interval[1] and split.abort_interval[0] < full.abort_interval[1]


@pytest.mark.slow
def test_a_short_cap_fails_the_report_and_its_page_shows_the_tail(diqkd):
    sim.plan(**TINY, ec_max=440).save("plan.json")
    assert "levels" in diqkd("collect --engine splitting --plan plan.json --trials 2 --store s.db --workers 1").err
    result = diqkd("report s.db --json --html r.html --csv r.csv")
    (task,) = result.json["tasks"]
    failing = {check["name"] for check in task["checks"] if check["verdict"] == "fails"}
    assert result.status == 3 and failing == {"completeness", "completeness-decoding"}
    for kind in ("abort", "decoding_abort", "bell_abort"):
        assert task[f"{kind}_interval"][0] <= task[f"{kind}_rate"] <= task[f"{kind}_interval"][1]
    assert task["decoding_abort_rate"] <= task["abort_rate"] <= task["decoding_abort_rate"] + task["bell_abort_rate"]
    picture = re.search(r'base64,([^"]*)" alt="Plot: Tail of the leak', Path("r.html").read_text())[1]
    assert b"cap: 440 bits" in base64.b64decode(picture) and "decoding_abort_high" in Path("r.csv").read_text()


@pytest.mark.slow
def test_repeats_resume_without_a_second_pilot_and_one_decides_nothing(diqkd, monkeypatch):
    diqkd(f"{UNCORRECTED} --store a.db --trials 1 --workers 1")
    verdicts = {own["name"]: own["verdict"] for own in diqkd("report a.db --json").json["tasks"][0]["checks"]}
    assert verdicts["completeness-bell"] == verdicts["bell-prediction"] == "undecided"
    diqkd(f"{UNCORRECTED} --store b.db --trials 6 --workers 1")
    monkeypatch.setattr(Task, "pilot", None)
    assert diqkd(f"{UNCORRECTED} --store a.db --trials 6 --workers 1 --json").json["new_trials"] == 5
    report = diqkd("report a.db b.db --json").json
    assert report == diqkd("report b.db --json").json and report["passed"]
    assert report["tasks"][0]["decoding_abort_interval"] == [0, 0] and "repeats" in diqkd("report a.db").out


def test_it_is_the_real_bell_check_that_counts(monkeypatch):
    runs, exact = coordinated(1e-4)
    monkeypatch.setattr(AcceptanceRegion, "accepts", lambda *_: True)
    assert estimate(bell_climbs(runs, 4), 0.9).rate == 0 < exact


@pytest.mark.slow
def test_a_variable_length_agrees_with_full_trials():
    """Its Bell check needs the leak, so the runs that climb towards it are decoded."""
    plan = sim.plan(protocol="single-basis", length="variable", rounds=2600, noise=0.005, flip=0, soundness=0.1)
    sim.collect("s.db", 1200, plan=plan, workers=1)
    (full,) = sim.report("s.db").tasks
    splitter, rng = Splitter(plan, [(plan.rounds, plan.device.table)]), np.random.default_rng(1)
    ladders = {"bell": [splitting.Level(-0.6, 0.4)], "decoding": []}
    found = estimate([splitter.repeat(ladders, rng).bell for _ in range(8)], 0.99)
    assert full.tally.aborts > 50 and found.high < 2 * found.rate
    assert full.abort_interval[0] < found.high and found.low < full.abort_interval[1]


@pytest.mark.slow
def test_a_kill_and_a_cluster_change_no_repeat(diqkd, monkeypatch):
    from distributed import LocalCluster

    def repeats(store):
        with closing(sqlite3.connect(store)) as connection:
            return connection.execute("SELECT * FROM extras ORDER BY block").fetchall()

    monkeypatch.setattr("sim.campaign.task.trial_seed", trial_seed)
    process = psutil.Popen([sys.executable, "-m", "sim", *f"{UNCORRECTED} --store hit.db --trials 9999".split()])
    wait_until(lambda: Path("hit.db").exists() and rows("hit.db"))
    process.kill()
    process.wait()
    trials = max(row[2] for row in rows("hit.db")) + 3
    diqkd(f"{UNCORRECTED} --store hit.db --trials {trials} --workers 1")
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        diqkd(f"{UNCORRECTED} --store dask.db --trials {trials} --scheduler {cluster.scheduler_address}")
    assert repeats("hit.db") == repeats("dask.db") and len(repeats("dask.db")) == trials


def test_what_it_cannot_do_is_refused(small_plans, refusal):
    with pytest.raises(sim.InputError, match="without memory"):
        sim.collect("s.db", 1, plan=small_plans["coordinated"], engine="splitting", real_device=Tired(5))
    assert "GB of memory" in refusal("collect --engine splitting --trials 1 --store s.db --rounds 1e11 --flip 0")
    assert not Path("s.db").exists()


@pytest.mark.parametrize(
    ("rounds", "completeness", "basis"),
    [(5e4, 1e-5, "measured"), (5e4, 1e-8, "extrapolated"), (2e5, 1e-4, "measured"), (2e6, 1e-4, "extrapolated")],
)
def test_a_plan_says_measured_only_where_it_was(diqkd, rounds, completeness, basis):
    result = diqkd(
        f"plan --protocol coordinated --flip 0 --noise 0.013 --rounds {rounds} --completeness {completeness} --json"
    )
    assert result.json["eps_ec_basis"] == basis and ("extrapolated" in result.err) == (basis == "extrapolated")
    released = sim.Plan.from_dict(result.json | {"eps_ec_basis": "measured"})
    assert (released.eps_ec_basis, released.ec_max) == (basis, result.json["ec_max"])
