"""`plan --sweep` and `--event-rate`."""

from pathlib import Path

import pandas as pd
import pytest

import sim
from sim.planning.options import ScenarioOptions
from sim.planning.sweep import combinations

QUICK = "--protocol coordinated --flip 0 --ec 1.2"


@pytest.mark.slow
def test_a_sweep_gives_the_plans_of_its_combinations_in_order(diqkd):
    result = diqkd(f"plan {QUICK} --sweep noise=2%,0.2 rounds=1e6,1e5 --csv s.csv --plot s.svg --json")
    alone = [diqkd(f"plan {QUICK} --noise {q} --rounds {n} --json").json for q in (0.02, 0.2) for n in (1e6, 1e5)]
    lengths, table = [plan["key_length"] for plan in alone], pd.read_csv("s.csv")
    assert [plan["key_length"] for plan in result.json["plans"]] == table.key_length.tolist() == lengths
    assert lengths[1] > 0 == lengths[2] and table.noise.tolist() == [0.02, 0.02, 0.2, 0.2]
    assert b"<svg" in Path("s.svg").read_bytes()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--sweep bounds=paper", "cannot vary"),
        ("--sweep noise=0.01,7 --csv s.csv", "--noise must be between"),
        ("--sweep noise", "each option once"),
        ("--sweep noise=0.01 --efficiency 0.9", "each describe a device"),
        ("--csv s.csv", "go with --sweep"),
        ("--sweep noise=0.01 --plot s.gif", ".png"),
        ("--sweep noise=1%..2%:1", "count must be"),
        ("--sweep noise=1%..", "must be a number"),
        ("--plot s.gif", ".png"),
        ("--event-rate 0", "--event-rate must be"),
    ],
)
def test_bad_sweeps_are_refused_before_any_work(refusal, words, message):
    assert message in refusal(f"plan {words}") and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("noise", "1%..3%:5", [0.01, 0.015, 0.02, 0.025, 0.03]),
        ("noise", "0..1e-1", [step / 100 for step in range(11)]),
        ("noise", "0.3,0.01..0.0001:3", ["0.3", 0.01, 0.001, 0.0001]),
        ("rounds", "1e6..1e8:5", [10**6, 3_162_278, 10**7, 31_622_780, 10**8]),
        ("rounds", "1e6..9e6:3", [10**6, 5 * 10**6, 9 * 10**6]),
        ("duration", "30min..2h:4", [1800, 3600, 5400, 7200]),
    ],
)
def test_a_range_is_even_or_from_a_factor_of_100_on_logarithmic(name, text, expected):
    assert [each[name] for each in combinations({name: text}, ScenarioOptions, {})] == expected


def test_a_plot_against_rounds_has_the_asymptote_and_one_plan_its_budget(diqkd):
    done = sim.sweep({"rounds": "1e6..1e10:3"}, protocol="single-basis", noise=0, flip=0, ec="ideal", workers=1)
    rates, asymptote, *_ = done.plot().axes[0].lines
    assert rates.get_ydata()[-1] < asymptote.get_ydata()[0] == pytest.approx(1, abs=1e-3)  # a perfect Bell pair
    assert diqkd(f"plan {QUICK} --plot one.svg").status == 0 and "Where the bits go" in Path("one.svg").read_text()


def test_an_event_rate_turns_rounds_into_time(diqkd):
    words = f"{QUICK} --rounds 864000 --event-rate 5"  # two days
    plan, (row,) = diqkd(f"plan {words} --json").json, diqkd(f"compare {words} --json").json["protocols"]
    for figures in (plan, row):
        assert (figures["duration_seconds"], figures["key_bits_per_day"]) == (172_800, plan["key_length"] / 2)
    assert row["min_seconds"] == row["min_rounds"] / 5 and "Time       2 days" in diqkd(f"plan {words}").out


def test_an_event_rate_is_stored_and_changes_no_trial():
    timed, plain = (sim.plan(protocol="coordinated", rounds=1e5, flip=0, event_rate=rate) for rate in (5, None))
    timed.save("plan.json")
    assert sim.Plan.load("plan.json").duration_seconds == 20_000 and plain.duration_seconds is None
    assert [sim.collect("s.db", 10, plan=plan, engine="counts").new_trials for plan in (timed, plain)] == [10, 0]


@pytest.mark.slow
def test_bell_says_how_long_a_key_would_take(diqkd):
    counts = [
        (x, y, a, b, 420 if a ^ b == x & y else 80) for x in (0, 1) for y in (0, 1) for a in (0, 1) for b in (0, 1)
    ]
    pd.DataFrame(counts, columns=["x", "y", "a", "b", "count"]).to_csv("counts.csv", index=False)
    result = diqkd("bell counts.csv --qber 0.02 --event-rate 4 --json").json
    for row in result["rounds_needed"] + result["score_rounds_needed"]:
        assert (row["min_seconds"], row["min_seconds_at_lower"]) == (
            row["min_rounds"] / 4,
            row["min_rounds_at_lower"] / 4,
        )
