"""A user's own error correction: it is counted and capped as ours is, and no fault in it hangs or lengthens a key."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom

import sim
from examples.cascade import Cascade
from sim.campaign.spread import Spread
from sim.campaign.tally import Tally
from tests.conftest import real_log

EXAMPLE = f"{Path(__file__).parents[2] / 'examples/cascade.py'}:Cascade"
SMALL = {"protocol": "coordinated", "rounds": 50_000, "noise": 0.005, "flip": 0, "ec": 3.5}


@pytest.fixture(scope="module")
def plan():
    return sim.plan(**SMALL)


@dataclass
class Scripted(sim.Reconciler):
    hers: object
    his: object

    def alice(self, bits, channel, line):
        self.hers(bits, line)

    def bob(self, llr, channel, line):
        return self.his(llr, line)


def corrections(outcome):
    return [message for message in outcome.transcript if message.kind == "error-correction"]


@pytest.mark.parametrize("options", [{}, {"protocol": "sifted", "proof": "score", "rounds": 200_000}])
def test_cascade_gives_equal_keys_and_both_directions_count(options):
    plan = sim.plan(**SMALL | options)
    outcome, again = (sim.run(plan, 1, reconciler=Cascade(), threads=threads) for threads in (1, 2))
    assert outcome.keys_equal and outcome.key_length == plan.key_length and outcome.test_key
    hers, his = (sum(m.bits.length for m in corrections(outcome) if m.sender == party) for party in ("alice", "bob"))
    assert hers == his and hers + his == outcome.ec_leak == again.ec_leak
    assert 1.05 < hers / (plan.rounds * plan.h_hon) < 1.35  # Martinez-Mateo et al. (2015) find 1.1 to 1.2
    assert np.array_equal(outcome.alice_key, sim.run(plan, 1).alice_key)
    assert "proved" not in str(outcome) and "Cascade" in str(outcome)


def test_each_side_gets_what_is_promised(plan):
    seen = {}

    class Looking(sim.Reconciler):
        def alice(self, bits, channel, line):
            self.secret = bits
            line.send([1, 0, 1])
            seen["alice"] = bits, channel, line.rng.random(), line.remaining

        def bob(self, llr, channel, line):
            assert not hasattr(self, "secret") and line.receive(3).tolist() == [1, 0, 1]
            seen["bob"] = llr, channel, line.rng.random(), line.remaining
            return llr < 0

    assert sim.run(plan, 1, reconciler=Looking).abort_reason == "hash"
    (bits, channel, *hers), (llr, his_channel, *his) = seen["alice"], seen["bob"]
    assert hers == his and hers[1] == plan.ec_max - 3 and channel == his_channel
    assert (channel.length, channel.error_rate) == (len(bits), pytest.approx(0.005))
    assert channel.entropy == pytest.approx(0.045415, abs=1e-6) and np.allclose(abs(llr), np.log(199))
    assert np.mean((llr < 0) != bits) == pytest.approx(0.005, abs=0.0015)


def chatter(_, line):
    while True:
        try:
            line.send(np.ones(500, bool))
            line.receive(500)
        except Exception:
            continue


@pytest.mark.parametrize(
    ("hers", "his"),
    [
        (lambda bits, line: line.send(bits), lambda llr, line: line.receive(len(llr))),
        (lambda bits, line: None, lambda llr, line: line.send(llr < 0)),
        (lambda bits, line: (line.receive(1), line.send(bits)), lambda llr, line: (line.send(1), llr < 0)[1]),
        (chatter, chatter),
    ],
)
def test_going_beyond_the_cap_is_a_decoding_abort(plan, hers, his):
    outcome = sim.run(plan, 1, reconciler=Scripted(hers, his))
    assert outcome.abort_reason == "hash" and outcome.ec_leak <= plan.ec_max and outcome.alice_key is None


@pytest.mark.parametrize(
    ("hers", "his", "message"),
    [
        (lambda bits, line: line.receive(1), lambda llr, line: line.receive(1), "deadlocked"),
        (lambda bits, line: (line.send([1]), line.receive(1)), lambda llr, line: line.receive(2), "deadlocked"),
        (lambda bits, line: None, lambda llr, line: line.receive(1), "alice has returned"),
        (lambda bits, line: line.receive(1), lambda llr, line: llr < 0, "bob has returned"),
        (lambda bits, line: line.send([0, 2]), lambda llr, line: llr < 0, "alice sent .* not a row of zeros"),
        (lambda bits, line: line.send("01"), lambda llr, line: llr < 0, "not a row of zeros"),
        (lambda bits, line: line.send([[0], [1, 1]]), lambda llr, line: llr < 0, "not a row of zeros"),
        (lambda bits, line: None, lambda llr, line: line.send([0.5]), "bob sent"),
        (lambda bits, line: None, lambda llr, line: line.receive(-1), "whole number"),
        (lambda bits, line: None, lambda llr, line: None, "bob returned"),
        (lambda bits, line: None, lambda llr, line: [0, 1], "returned 2 bits"),
    ],
)
def test_a_faulty_scheme_is_named(plan, hers, his, message):
    with pytest.raises(sim.InputError, match=message):
        sim.run(plan, 1, reconciler=Scripted(hers, his), threads=2)


def test_its_own_errors_reach_the_user(plan):
    for hers, his in ((lambda *_: 1 / 0, lambda llr, line: line.receive(1)), (chatter, lambda *_: 1 / 0)):
        with pytest.raises(ZeroDivisionError):
            sim.run(plan, 1, reconciler=Scripted(hers, his))
        with pytest.raises(ZeroDivisionError):
            sim.collect("s.db", 2, plan=plan, reconciler=Scripted(hers, his))


def test_where_it_cannot_be_used(plan, refusal):
    plan.save("p.json")
    with pytest.raises(sim.InputError, match="lengths of its messages"):
        sim.distill(plan, real_log(plan), reconciler=Cascade())
    assert "lengths of its messages" in refusal("distill log.csv --plan p.json --out k --reconciler", EXAMPLE)
    assert "no errors" in refusal("collect --plan p.json --engine counts --trials 9 --store s --reconciler", EXAMPLE)
    for name, cause in (
        ("mine", "MODULE:NAME"),
        ("absent:A", "no module"),
        ("json:A", "defines no"),
        ("a.py:A", "file"),
    ):
        assert cause in refusal(f"run --plan p.json --reconciler {name}")
    assert "sim.Reconciler" in refusal("run --plan p.json --reconciler json:loads")


def test_a_campaign_knows_a_scheme_by_its_settings_and_compares_schemes(plan, diqkd):
    first = sim.collect("s.db", 6, plan=plan, reconciler=Cascade(), workers=2)
    assert sim.collect("one.db", 6, plan=plan, reconciler=Cascade(), workers=1).tasks == first.tasks
    assert sim.report("s.db").to_csv() == sim.report("one.db").to_csv()
    assert sim.collect("s.db", 6, plan=plan, reconciler=Cascade(passes=1)).new_trials == 6
    sim.collect("s.db", 6, plan=plan, workers=1)
    cascade, one_pass, ours = diqkd("report s.db --html r.html --json").json["tasks"]
    assert ours["scheme"] == "ours" and cascade["predicted_decoding_abort"] is None
    assert cascade["sufficient_cap"] == cascade["most_leak"] > 1.5 * ours["sufficient_cap"]
    assert cascade["mean_messages"] > ours["mean_messages"]
    assert (one_pass["aborts_hash"], one_pass["sufficient_cap"]) == (6, None)
    assert all(title in Path("r.html").read_text() for title in ("Leak of task 1", "Bell statistic of task 3"))
    assert "cap that sufficed" in diqkd("report s.db").out


def test_a_trial_is_replayed_with_its_scheme(plan, diqkd, refusal):
    plan.save("p.json")
    diqkd("collect --plan p.json --store s.db --trials 1 --reconciler", EXAMPLE)
    assert "Cascade" in refusal("run --replay s.db --trial 0")
    replayed = diqkd("run --replay s.db --trial 0 --json --reconciler", EXAMPLE).json
    assert replayed["ec_leak"] == diqkd("report s.db --json").json["tasks"][0]["total_leak"]


def test_the_cap_that_sufficed():
    runs = [Tally(trials=1, total_leak=leak) for leak in range(1, 100)] + [Tally(trials=1, wrong_guesses=1)]
    assert [Spread.of(runs).cap_for(share) for share in (0.005, 0.015, 0.055)] == [None, 99, 95]


@dataclass
class Counting(sim.Reconciler):
    """Cheats to find the errors, and breaks the cap if there are over 32. So its aborts are binomial."""

    def alice(self, bits, channel, line):
        Counting.told = bits

    def bob(self, llr, channel, line):
        bits = Counting.told
        del Counting.told
        line.send(np.ones(line.remaining - 32 + np.sum(bits != (llr < 0)), bool))
        return bits


@pytest.mark.slow
def test_splitting_measures_a_schemes_aborts():
    plan = sim.plan(**SMALL | {"rounds": 20_000, "noise": 0.001, "completeness": 1e-3})
    sim.collect("s.db", 8, plan=plan, reconciler=Counting(), engine="splitting")
    low, high = sim.report("s.db").tasks[0].intervals()["decoding_abort"]
    assert low < binom.sf(32, round(plan.rounds * (1 - plan.gamma)), 0.001) < high < 30 * low


@pytest.mark.slow
def test_a_scheme_travels_to_a_cluster(plan):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        sim.collect("dask.db", 4, plan=plan, reconciler=Cascade(), scheduler=cluster.scheduler_address)
    sim.collect("local.db", 4, plan=plan, reconciler=Cascade(), workers=1)
    assert sim.report("dask.db").to_csv() == sim.report("local.db").to_csv()
