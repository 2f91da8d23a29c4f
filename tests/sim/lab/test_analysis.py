from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sim

USUAL = (0.6, 0.6, 0.6, -0.6)


def write_counts(correlators=USUAL, rounds=(1000,) * 4, bias=(0,) * 4):
    """Exact counts with these correlators, and this bias in Alice's output, for xy = 00, 01, 10, 11."""
    rows = [
        (i // 2, i % 2, a, b, round(rounds[i] * (1 + (-1) ** (a + b) * correlators[i] + (-1) ** a * bias[i]) / 4))
        for i, a, b in product(range(4), (0, 1), (0, 1))
    ]
    pd.DataFrame(rows, columns=[*"xyab", "count"]).to_csv("counts.csv", index=False)
    return "counts.csv"


def codes(result):
    return {warning["code"] for warning in result.warnings}


def test_figures_of_a_clean_test(diqkd):
    result = diqkd("bell --json", write_counts(rounds=(980, 1020, 980, 1020))).json
    assert (result["rounds"], result["wins"], result["qber"], result["warnings"]) == (4000, 3200, None, [])
    assert (result["chsh"], result["chsh_error"]) == pytest.approx((2.4, (1.28 / 980 + 1.28 / 1020) ** 0.5))
    assert result["log10_p_value"] == pytest.approx(np.log10(stats.binom.sf(3199, 4000, 0.75)))


def test_counts_beyond_32_bits():
    result = sim.bell(write_counts(rounds=(10**12 - 10**6, 10**12 + 10**6) * 2))
    divergence = stats.entropy([0.8, 0.2], [0.75, 0.25], base=10)
    assert result.wins == 32 * 10**11 and result.log10_p_value == pytest.approx(-4e12 * divergence, rel=1e-8)


@pytest.mark.parametrize(("place", "sign"), list(product(range(4), (1, -1))))
def test_other_labellings_are_reported_and_not_taken(place, sign):
    path, minus_on = write_counts([0.6 * sign * (-1) ** (i == place) for i in range(4)]), f"{place:02b}"
    result = sim.bell(path)
    assert (result.best_chsh, result.best_minus_on, result.best_negate) == (pytest.approx(2.4), minus_on, sign < 0)
    assert codes(result) == (set() if (place, sign) == (3, 1) else {"no-violation", "other-labelling"})
    assert sim.bell(path, minus_on=minus_on, negate=sign < 0).wins == 3200


def test_uneven_inputs_do_not_fake_a_violation():
    result = sim.bell(write_counts((1, 1, 1, 1), rounds=(3000, 3000, 3000, 1000)))
    assert result.wins / result.rounds == 0.9 and result.chsh == 2 and result.log10_p_value is None
    assert codes(result) == {"nonuniform-inputs", "no-violation"}


def test_signalling_and_values_beyond_quantum(refusal):
    assert codes(sim.bell(write_counts(bias=(0.2, -0.2, 0, 0)))) == {"signalling"}
    assert "more than chance" in refusal("plan --device counts.csv --qber 0.01")
    assert codes(sim.bell(write_counts((0.8, 0.8, 0.8, -0.8)))) == {"beyond-quantum"}


def test_counts_become_a_no_signalling_device(refusal):
    table = sim.plan(device=write_counts(bias=(0.04, -0.02, 0, 0)), qber=0.03, rounds=1e10).device.table
    assert table[0].sum(axis=2)[:, 0] == pytest.approx([0.505] * 4, abs=1e-6)
    assert (sim.TableDevice(table).chsh, sim.TableDevice(table).qber()) == pytest.approx((2.4, 0.03))
    assert "--qber" in refusal("plan --device counts.csv")


@pytest.mark.slow
def test_a_protocol_log_gives_qber_and_the_rounds_needed(small_plans):
    sim.run(small_plans["sifted"], 1, record="log.csv")
    log, result = pd.read_csv("log.csv"), sim.bell("log.csv")
    assert result.qber_by_basis == pytest.approx([(log.a != log.b)[(log.x == z) & (log.y == z)].mean() for z in (0, 1)])
    assert not result.warnings and len(result.rounds_needed) == 5
    assert result.score_rounds_needed[0]["min_rounds"] < result.rounds_needed[0]["min_rounds"] / 10
    assert all(row["min_rounds"] < row["min_rounds_at_lower"] for row in result.rounds_needed)
    assert sim.plan(chsh=result.chsh, qber=result.qber, rounds=result.rounds_needed[0]["min_rounds"]).key_length > 0
    assert sim.plan(device="log.csv").device.chsh == pytest.approx(result.chsh, abs=1e-6)


@pytest.mark.parametrize("name", ["log.csv", "log.csv.gz", "log.npz"])
@pytest.mark.slow
def test_record_then_distill(diqkd, each_plan, name):
    each_plan.save("plan.json")
    ran = diqkd(f"run --plan plan.json --seed 2 --record {name} --json").json
    results = [diqkd(f"distill {name} --plan plan.json --out {out} --json").json for out in ("one", "two")]
    assert all(r["keys_equal"] and r["wins"] == ran["wins"] and r["seed"] is None and r["test_key"] for r in results)
    assert Path("one/alice.key").read_bytes() == Path("one/bob.key").read_bytes() != Path("two/alice.key").read_bytes()


@pytest.mark.slow
def test_separate_files_with_missed_detections():
    plan = sim.plan(efficiency=0.99, protocol="coordinated", rounds=300_000)
    log = pd.DataFrame(sim.sample(plan, 1))
    log[["x", "a"]].to_csv("alice.csv")
    log[["y", "b"]].replace({"b": {2: "none"}}).to_csv("bob.csv", sep=";")
    assert (log.b == 2).any() and sim.distill(plan, "alice.csv", "bob.csv", no_click="none").keys_equal
    log[["y", "b"]][:-1].to_csv("bob.csv")
    with pytest.raises(sim.InputError, match=r"bob\.csv has fewer"):
        sim.distill(plan, "alice.csv", "bob.csv")


@pytest.mark.slow
def test_distill_refuses_what_the_protocol_could_not_have_given(small_plans, refusal):
    plan = small_plans["sifted"]
    plan.save("plan.json")
    log = pd.DataFrame(sim.sample(plan, 1))[[*"xyab"]]
    rng = np.random.default_rng(0)
    for changed, message in (
        (log[:-1], "699,999 rounds"),
        (log.sort_values("y", kind="stable"), "sorted"),
        (log.sort_values("a", kind="stable"), "sorted"),
        (log.assign(x=np.arange(len(log)) % 2), "patterned"),
        (log.assign(x=(rng.random(len(log)) < 0.47).astype(int)), "are due"),
        (log.assign(y=log.y % 2), "plain Bell test"),
        (log.value_counts().reset_index(), "table of counts"),
    ):
        changed.to_csv("log.csv", index=False)
        assert message in refusal("distill log.csv --plan plan.json --out k")
    assert not Path("k").exists()
    log[:50_000].to_csv("log.csv", index=False)
    with pytest.raises(sim.InputError, match="never draws"):
        sim.distill(small_plans["coordinated"], "log.csv")


def test_sorted_rows_are_noticed_even_in_a_short_log():
    log = pd.DataFrame(np.random.default_rng(1).integers(2, size=(40, 4)), columns=[*"xyab"])
    for rows, expected in ((log, False), (log.sort_values(["x", "y"]), True)):
        rows.to_csv("log.csv", index=False)
        assert ("ordered-rows" in codes(sim.bell("log.csv"))) == expected
