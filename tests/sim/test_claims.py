"""What a plan or a run says of itself is true: its assumptions, its predictions and the options that it heeds."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import sim


def has(sentences, words):
    return any(words in sentence for sentence in sentences)


def test_every_plan_and_run_lists_the_assumptions_of_its_protocol_and_theorem(each_plan):
    listed = each_plan.to_dict()["assumptions"]
    assert listed == each_plan.assumptions == sim.run(each_plan, 1).to_dict()["assumptions"]
    for words, due in {
        "leak nothing": True,
        "used again": True,
        "independent of the devices": each_plan.protocol == "preshared",
        "store their states": each_plan.protocol == "coordinated",
        "whether a round is a test": each_plan.protocol == "single-basis",
        "alike and independently": each_plan.security == "collective",
        "not peer reviewed": each_plan.proof == "score",
    }.items():
        assert has(listed, words) == due, words


def test_a_chained_key_says_what_the_devices_must_not_remember(small_plans, diqkd):
    small_plans["preshared-score"].save("plan.json")
    diqkd("run --plan plan.json --seed 1 --out first")
    text = diqkd("run --plan plan.json --seed 2 --preshared-key first/bob.key --out second").out
    assert "Devices that remember the run that made it" in " ".join(text.split())
    first, second = (json.loads(Path(name, "report.json").read_text())["assumptions"] for name in ("first", "second"))
    assert not has(first, "every earlier run") and has(second, "every earlier run")


VARIABLE = {"protocol": "single-basis", "length": "variable", "rounds": 50_000, "noise": 0.01, "flip": 0}


def test_a_variable_length_under_a_cap_of_nothing_promises_nothing(diqkd):
    plan = sim.plan(**VARIABLE, ec_max=0)
    assert (plan.key_length, plan.expected_key_length, plan.completeness, plan.min_rounds) == (0, 0, 1, None)
    plan.save("plan.json")
    assert "raise --ec-max" in diqkd("plan --plan plan.json").out


@pytest.mark.slow
def test_a_variable_length_counts_the_runs_that_pass_its_cap():
    usual = sim.plan(**VARIABLE)
    leak = usual.to_dict()["leak"]
    tight = sim.plan(**VARIABLE, ec_max=round(leak["mean"]))
    assert tight.expected_key_length == pytest.approx(usual.expected_key_length / 2, rel=0.03)
    assert tight.key_length_deviation == pytest.approx(usual.expected_key_length / 2, rel=0.06)
    lengths = np.array([sim.run(tight, seed).key_length for seed in range(40)])
    assert 0.2 < np.mean(lengths == 0) < tight.completeness < 1


@pytest.mark.parametrize(
    ("words", "idle"),
    [
        ("plan --protocol randomness --rounds 1e4 --ec ideal", "--ec"),
        ("plan --protocol single-basis --bounds paper", "--bounds"),
        ("plan --protocol single-basis --bounds paper --sweep noise=0.01,0.02", "--bounds"),
        ("collect --store s.db --trials 1 --engine counts --hasher galois", "--hasher"),
        (
            "collect --store s --trials 1 --engine counts --protocol single-basis --bounds paper --sweep ec=1,2",
            "--bounds",
        ),
        ("plan --bounds paper --ec 1.2", None),
    ],
)
def test_an_option_without_effect_is_named_once(diqkd, monkeypatch, words, idle):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    result = diqkd(words)
    assert result.status == 0 and result.err.count("has no effect") == result.err.count(f"{idle} has no") == bool(idle)


def test_qber_is_idle_where_the_file_has_the_only_key_rounds_that_are_used(diqkd):
    diqkd("run --protocol single-basis --rounds 4e5 --seed 1 --record log.csv")
    assert "--qber has no effect" in diqkd("plan --protocol single-basis --device log.csv --qber 5%").err
    assert "has no effect" not in diqkd("plan --device log.csv --qber 5%").err


def test_a_stored_plan_that_left_its_cap_out_is_corrected():
    Path("plan.json").write_text(json.dumps(sim.plan(**VARIABLE).to_dict() | {"ec_max": 0}))
    plan = sim.Plan.load("plan.json")
    assert (plan.key_length, plan.expected_key_length, plan.completeness) == (0, 0, 1)


def test_a_plan_that_has_been_used_still_travels_to_a_worker(small_plans):
    for plan in [*small_plans.values(), sim.plan(**VARIABLE)]:
        described = plan.to_dict()
        assert pickle.loads(pickle.dumps(plan)).to_dict() == described
