"""Outputs that are the other way round: `--invert`, the warnings that name it, and Bob's private tries."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sim
from tests.sim.formats.samples import COLUMNS
from tests.sim.formats.test_layouts import CHSH

pytestmark = pytest.mark.usefixtures("no_planning")
LOG = pd.DataFrame(COLUMNS).assign(herald=np.random.default_rng(3).integers(1, 3, 2000))


def saved(frame, name="log.csv"):
    frame.to_csv(name, index=False)
    return name


def warnings(result):
    return {warning["code"]: warning["message"] for warning in result["warnings"]}


def remedy(message):
    return shlex.split(re.search("add (--invert.*)", message)[1])


@pytest.mark.parametrize(
    ("output", "rows", "advice"),
    [
        ("b", "y == 1 and herald == 2", "b:y=1,herald=2"),
        ("a", "x == 0 and herald == 1", "a:x=0,herald=1"),
        ("a", "herald == 2", "b:herald=2"),
    ],
)
@pytest.mark.parametrize("as_counts", [False, True])
def test_a_sign_that_depends_on_the_herald_is_noticed_and_mended(diqkd, output, rows, advice, as_counts):
    log = LOG.assign(**{output: LOG[output] ^ LOG.eval(rows)})
    saved(log.value_counts().reset_index() if as_counts else log)
    words = remedy(warnings(diqkd("bell log.csv --json").json)["ignored-column"])
    mended = diqkd("bell log.csv --json", *words).json
    assert words == ["--invert", advice] and mended["chsh"] == pytest.approx(CHSH)
    assert set(warnings(mended)) <= {"pooled-rows"} and not mended["read_as"]["ignored"]


def test_harmless_columns_get_no_warning_and_a_weaker_day_no_inversion():
    won = LOG.a ^ LOG.b == LOG.x & LOG.y
    assert not sim.bell(saved(LOG.assign(won=won, parity=LOG.a ^ LOG.b, pair=2 * LOG.x + LOG.y))).warnings
    noisy = LOG.b ^ ((LOG.herald == 2) & (np.arange(2000) % 3 == 0))
    assert "No change of signs" in warnings(sim.bell(saved(LOG.assign(b=noisy))).to_dict())["ignored-column"]


def test_an_inversion_that_could_fake_a_violation_or_is_mistyped_is_refused(refusal):
    saved(LOG.assign(copy=LOG.x, gap=[""] + [1] * 1999).rename(columns={"x": "setA"}))
    for value, message in {
        "b:x=1,y=1": "depends on x",
        "b:setA=1": "depends on x",
        "a:b=1": "depends on b",
        "b:y=1,copy=1": "depend on the other party's input",
        "b:herald=3": "no row meets",
        "b:detector=1": "needs a column 'detector'",
        "b:gap=1": "line 2 has no value",
        "c": "must be a or b",
        "b:herald": "must be a or b",
        "b --invert b": "not twice",
    }.items():
        assert message in refusal(f"bell log.csv --columns x=setA --invert {value}")


def test_under_a_plan_the_remedy_is_for_a_new_plan(small_plans):
    plan = small_plans["single-basis"]
    log = pd.DataFrame(sim.sample(plan, 1))[[*"xyab"]]
    log["b"] ^= log.y < 2
    assert warnings(sim.bell(log, qber=0.5).to_dict())["opposite-keys"].endswith("add --invert b:y=0")
    assert "b:y=0 (to `diqkd plan`, for a new run" in warnings(sim.bell(log, plan=plan).to_dict())["opposite-keys"]


@pytest.mark.parametrize("more", ["", "--negate"])
def test_opposite_key_outputs_are_named_with_a_remedy_that_works(small_plans, diqkd, refusal, more):
    log = pd.DataFrame(sim.sample(small_plans["single-basis"], 1))[[*"xyab"]]
    usual = sim.bell(saved(log), key_input=0)
    saved(log.assign(a=1 - log.a, y=np.array([2, -1, 0, 1])[log.y]))
    assert re.search("opposite.*: --key-input 2$", refusal("bell log.csv"))
    words = f"bell log.csv --key-input 2 --json {more}"
    mended = diqkd(words, *remedy(warnings(diqkd(words).json)["opposite-keys"])).json
    assert (mended["chsh"], mended["qber"], mended["warnings"]) == (usual.chsh, usual.qber, [])


@pytest.mark.parametrize(
    ("name", "bases"), [("single-basis", [0]), ("sifted-score", [0, 1]), ("coordinated", [1]), ("biased", [0])]
)
def test_opposite_key_outputs_cost_no_log(small_plans, name, bases, caplog):
    plan = small_plans[name]
    log, usual = sim.sample(plan, 1), sim.run(plan, 1)
    np.savez("log.npz", **log | {"b": log["b"] ^ np.isin(log["y"], bases)})
    outcome = sim.distill(plan, "log.npz")
    assert outcome.keys_equal and outcome.key_length == plan.key_length and "turned them over" in caplog.text
    assert outcome.ec_leak == pytest.approx(usual.ec_leak, rel=0.02)


@pytest.mark.slow
def test_one_decoded_frame_settles_the_sign_for_the_rest():
    plan = sim.plan(protocol="coordinated", rounds=8e6, noise=0.02, flip=0)
    log = sim.sample(plan, 1)
    np.savez("log.npz", **log | {"b": log["b"] ^ (log["y"] == 0)})
    outcome = sim.distill(plan, "log.npz")
    assert outcome.keys_equal and outcome.ec_leak == pytest.approx(sim.run(plan, 1).ec_leak, rel=0.002)


def test_the_signs_of_the_tests_come_from_the_plan_alone(diqkd, refusal):
    options = {"protocol": "coordinated", "rounds": 50_000, "noise": 0.01}
    plain, plan = sim.plan(**options), sim.plan(**options, invert=["b:y=3,herald=2", "a"])
    plain.save("plain.json")
    plan.save("plan.json")
    assert sim.Plan.load("plan.json").invert == ["a", "b:y=3,herald=2"] and "--invert" in plan.assumptions[-1]
    log = pd.DataFrame(sim.sample(plain, 1)).assign(herald=np.random.default_rng(0).integers(1, 3, 50_000))
    saved(log.assign(a=1 - log.a, b=log.b ^ log.eval("y == 3 and herald == 2")))
    made = diqkd("distill log.csv --plan plan.json --out k --invert a --json").json
    assert made["keys_equal"] and made["wins"] == sim.run(plain, 1).wins
    assert "must be given to `diqkd plan`" in refusal("distill log.csv --plan plain.json --out no --invert a")
    assert (
        "cannot write the column herald" in refusal("run --plan plan.json --record r.csv") and not Path("no").exists()
    )
    saved(log.assign(b=log.b ^ log.eval("y == 0 and herald == 2")))
    assert sim.distill(plain, "log.csv", invert="b:y=0,herald=2").keys_equal


def test_a_recorded_log_reads_rightly_under_its_plans_inversions():
    plan = sim.plan(protocol="coordinated", rounds=50_000, noise=0.01, invert=["b:y=2", "a:x=1"])
    assert sim.run(plan, 1, record="log.npz").wins == sim.distill(plan, "log.npz").wins
    fitted = sim.plan(device="log.npz", invert=plan.invert)
    assert fitted.device.chsh == pytest.approx(plan.device.chsh, abs=0.1) and sim.bell("log.npz").chsh < 2
