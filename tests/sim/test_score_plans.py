"""Plans under the score theorem: reference values, thresholds, files, and the keys that they give."""

import json
import re
from fractions import Fraction
from itertools import product
from pathlib import Path

import mpmath
import numpy as np
import pandas as pd
import pytest

import security
import sim
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers

OXFORD = {"device": "oxford-2022", "soundness": 1e-10, "score": "table"}
NOISE = {"noise": 0.02, "rounds": 1e7, "proof": "score"}
REFERENCE = [
    (OXFORD | {"protocol": "single-basis", "rounds": 1.5e6, "score": "chsh"}, 511_646),
    (OXFORD | {"protocol": "single-basis", "rounds": 1.5e6}, 546_899),
    (OXFORD | {"protocol": "single-basis", "rounds": 5e4}, 913),
    (OXFORD | {"protocol": "sifted", "rounds": 1.5e6}, 324_961),
    (OXFORD | {"protocol": "biased", "rounds": 1.5e6}, 393_171),
    (NOISE | {"protocol": "sifted"}, 3_135_109),
    (NOISE | {"protocol": "biased"}, 4_582_973),
    (NOISE | {"protocol": "single-basis"}, 5_427_312),
    (NOISE | {"protocol": "preshared"}, 6_271_370),
]


@pytest.mark.parametrize(("options", "bits"), REFERENCE, ids=[str(bits) for _, bits in REFERENCE])
def test_reference_values_of_a_separate_implementation(options, bits):
    plan = sim.plan(**options, ec=1.08).to_dict()
    assert 0.99 * bits <= plan["net_key_length"] <= 1.02 * bits + 100
    p, gained = plan["parameters"], plan["rounds"] * (plan["protocol"] == "preshared")
    with mpmath.workdps(50):
        toll = p["alpha"] / (mpmath.mpf(p["alpha"]) - 1) * -mpmath.log(p["eps_secret"], 2)
        bound = mpmath.mpf(plan["score"]["threshold"]) + gained - plan["ec_max"] - plan["tag_bits"] - toll + 2
    assert plan["key_length"] == int(bound) and p["eps_secret"] + 2 * 2.0 ** -plan["tag_bits"] <= plan["soundness"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "noise", "has_key"),
    [
        ({}, 0.0945, True),
        ({}, 0.0958, False),
        ({"protocol": "single-basis", "score": "chsh"}, 0.081, False),
        ({"protocol": "single-basis", "score": "table"}, 0.0825, True),
        ({"protocol": "single-basis", "score": "table"}, 0.0835, False),
    ],
)
def test_noise_thresholds(options, noise, has_key):
    assert bool(sim.plan(proof="score", rounds=1e15, ec="ideal", noise=noise, **options).key_length) == has_key


@pytest.mark.parametrize(
    ("options", "least"),
    [
        ("--device oxford-2022 --rounds 1.5e6 --soundness 1e-10 --protocol single-basis --score table", 540_000),
        ("--device oxford-2022 --rounds 7e4 --soundness 1e-10 --protocol single-basis --score table", 1),
        ("--device delft-2015 --rounds 1.5e7 --proof score", 1),
        pytest.param("--noise 8.55% --rounds 6e8 --proof score", 1, marks=pytest.mark.slow),
    ],
)
def test_real_keys(diqkd, options, least):
    result = diqkd(f"run --seed 1 --json {options}").json
    assert result["keys_equal"] and result["key_length"] >= least and result["plan"]["proof"] == "score"


def test_the_runs_score_is_the_sum_over_its_rounds(score_plan):
    rounds, given = pd.DataFrame(sim.sample(score_plan, 2)), score_plan.to_dict()["score"]
    total = sum(
        count * Fraction(given["test"][x][y - 2][a][b] if y > 1 else given["key"][x][a] if x == y else given["sifted"])
        for (x, y, a, b), count in rounds[[*"xyab"]].value_counts().items()
    )
    assert sim.run(score_plan, 2).score == float(total)


def test_a_chsh_score_depends_on_s_alone():
    score = sim.plan(chsh=2.7, qber=0.01, proof="score", rounds=1e6).to_dict()["score"]
    wins = np.array([a ^ b == x * y for x, y, a, b in product((0, 1), repeat=4)])
    tests = np.ravel(score["test"])
    assert np.ptp(tests[wins]) == np.ptp(tests[~wins]) == np.ptp(score["key"]) == 0 and tests[wins][0] > tests[~wins][0]


@pytest.mark.slow
def test_eps_pe_is_within_a_tenth_of_the_measured_aborts(score_plan):
    sim.collect("s.db", 1_000_000, plan=score_plan, engine="counts", workers=1)
    (task,) = sim.report("s.db").tasks
    assert task.passed and 0.9 < task.measured.rate / score_plan.parameters["eps_pe"] < 1.04
    assert 0.99 < task.predicted_bell_abort / score_plan.parameters["eps_pe"] <= 1


def test_every_edit_that_would_lengthen_the_key_is_refused(score_plan, refusal):
    good = score_plan.to_dict()
    score, p, longer = (
        good["score"],
        good["parameters"],
        {name: good[name] + 1 for name in ("key_length", "net_key_length")},
    )
    raised = {name: (np.array(score[name]) + 1e-3).tolist() for name in ("test", "key", "sifted")}
    changes = [
        longer,
        {"score": score | raised},
        {"score": score | {"key": (np.array(score["key"]) + 3e-3).tolist()}},
        {"score": score | {"threshold": score["threshold"] - 1}},
        {"score": score | {"threshold": score["threshold"] + 100}} | longer,
        {"score": score | {"dropped": np.ones((2, 2, 2, 2)).tolist()}},
        {"score": score | {"test": np.full((2, 2, 2, 2), 1e300).tolist()}},
        {"score": score | {"sifted": None}},
        {"parameters": p | {"alpha": 1 + 1.5 * (p["alpha"] - 1)}} | longer,
        {"parameters": p | {"alpha": 1}},
        {"parameters": p | {"eps_secret": 1e-3}} | longer,
        {"parameters": p | {"eps_pe": p["eps_pe"] / 2}},
        {"gamma": good["gamma"] / 2},
        {"inputs": np.full((2, 4), 1 / 8).tolist()},
        {"protocol": "single-basis" if good["protocol"] != "single-basis" else "preshared"},
        {"protocol": "coordinated"},
        {"proof": "published"},
        {"length": "variable"},
        {"ec_max": good["ec_max"] + 1},
    ]
    if good["protocol"] == "biased":
        changes.append({"biases": [0.99, 1.0]})
    for change in changes:
        Path("p.json").write_text(json.dumps(good | change))
        assert "refused" in refusal("run --plan p.json"), change


@pytest.mark.parametrize("biases", [[0.5, 0], [1e-17, 1], [0.5, 1e-17]])
def test_biases_too_extreme_to_draw_are_refused(small_plans, refusal, biases):
    plan = small_plans["biased"]
    inputs = plan.definition.with_biases(biases).input_table(plan.gamma)
    Path("p.json").write_text(json.dumps(plan.to_dict() | {"biases": biases, "inputs": inputs.tolist()}))
    assert "the biases lie between" in refusal("run --plan p.json")


def test_a_round_with_inputs_that_are_never_drawn_fails_the_bell_check(small_plans):
    claim = small_plans["single-basis-score"].claim
    counts = np.zeros(len(claim.score.values), int)
    counts[claim.score.values[:16].argmax()] = claim.rounds
    assert claim.accepts(counts)
    counts[-1] = 1  # this protocol sifts no round
    assert not claim.accepts(counts)


@pytest.mark.parametrize(("probability", "ones"), [(0.0, 0), (1.0, 1000), (1 - 1e-16, 1000)])
def test_biased_bits_at_the_ends(probability, ones):
    with Workers(1) as workers:
        assert Randomness(1, workers).biased_bits("x", 1000, probability).ones() == ones


def test_a_plan_cannot_drop_its_flips(refusal):
    plan = sim.plan(proof="score", rounds=1e7, flip=0.05)
    Path("p.json").write_text(json.dumps(plan.to_dict() | {"flip": 0.049}))
    assert "score is not valid" in refusal("plan --plan p.json")


@pytest.mark.slow
def test_the_certificate_of_a_plan(diqkd, refusal, small_plans):
    small_plans["biased"].save("plan.json")
    assert diqkd("certify --plan plan.json --out c.json --json").json["valid"] and diqkd("verify c.json").status == 0
    good = json.loads(Path("c.json").read_text())
    assert good["score"]["test"] == small_plans["biased"].to_dict()["score"]["test"]
    for change in (
        {"alpha": good["alpha"] * 1.001},
        {"score": good["score"] | {"key": np.add(good["score"]["key"], 2e-3).tolist()}},
    ):
        Path("bad.json").write_text(json.dumps(good | change))
        assert diqkd("verify bad.json").status == 3
    for change in ({"format_version": 2}, {"inputs": "x"}, {"score": {}}, {"score": 1}):
        Path("bad.json").write_text(json.dumps(good | change))
        assert "cannot be checked" in refusal("verify bad.json")
    assert security.verify(security.ScoreCertificate.from_dict(good)) is None
    Path("bare.json").write_text(json.dumps({name: own for name, own in good.items() if name != "plan"}))
    assert diqkd("verify bare.json --json").json["valid"]


@pytest.mark.slow
def test_a_laboratorys_table_is_a_device_but_not_for_its_own_rounds(diqkd, refusal, small_plans):
    sim.run(small_plans["biased"], 1, record="first.npz")
    options = {"protocol": "single-basis", "proof": "score", "rounds": 60_000, "gamma": 0.2}
    plan = sim.plan(**options, device="first.npz")
    sim.run(plan, 1, record="second.npz")
    assert sim.distill(plan, "second.npz").keys_equal
    sim.plan(**options, device="second.npz").save("plan.json")
    assert "fitted to these very rounds" in refusal("distill second.npz --plan plan.json --out k")


@pytest.mark.slow
def test_the_default_stays_published_and_estimates_are_labelled_and_near(diqkd):
    text, real = diqkd("plan").out, sim.plan(proof="score").key_length
    assert "the published theorem" in text and "Estimated" in text and "a pre-shared key" in text
    hints = re.findall(r"(--protocol .*) would give about ([\d,]+)", text)
    assert [words.split()[1] for words, _ in hints] == ["preshared", "single-basis"]
    for words, estimate in hints:
        followed = diqkd(f"plan {words} --score chsh --json").json["net_key_length"]
        assert int(estimate.replace(",", "")) == pytest.approx(followed, rel=0.02) and followed > real
    assert "Hint" not in diqkd(f"plan {hints[0][0]}").out
    words, rounds = re.findall(r"(--protocol .*) would give a key from about ([\d,]+)", diqkd("plan --rounds 1e4").out)[
        -1
    ]
    assert diqkd(f"plan {words} --json --rounds {1.3 * int(rounds.replace(',', '')):.0f}").json["net_key_length"]
    assert "not peer reviewed" in diqkd("plan --protocol biased --rounds 1e6").out
    rows = diqkd("compare --proof score --json").json["score_protocols"]
    assert [row["protocol"] for row in rows if row["estimated"]] == ["sifted", "preshared", "single-basis", "biased"]
    assert sim.compare(proof="score", protocol="sifted")[0].plan.key_length == real


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"device": "delft-2015"}, {"protocol": "single-basis", "noise": 0.05}])
def test_without_a_key_it_names_about_the_rounds_that_would_do(options):
    rounds = sim.plan(proof="score", rounds=1e4, **options).min_rounds
    assert sim.plan(proof="score", rounds=rounds, **options).key_length > 0
    assert sim.plan(proof="score", rounds=rounds * 4 // 5, **options).key_length == 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--protocol coordinated --proof score", "takes --proof published"),
        ("--protocol biased --proof published", "takes --proof score"),
        ("--proof published --score table", "goes with --proof score"),
        ("--proof score --security collective", "leave out --security"),
        ("--proof score --bounds paper", "leave out --bounds"),
    ],
)
def test_options_that_do_not_go_together(refusal, words, message):
    assert message in refusal(f"plan {words}")


@pytest.mark.slow
@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"rounds": 10},
        {"noise": 0},
        {"noise": 0.5},
        {"flip": 0.5},
        {"gamma": 0.999},
        {"gamma": 1e-9},
        {"soundness": 1e-100, "completeness": 1e-15, "rounds": 1e8},
        {"soundness": 0.999, "completeness": 0.999},
        {"efficiency": 0.95, "rounds": 1e7},
        {"ec_max": 0, "tag_bits": 1},
        {"rounds": 1e15},
    ],
    ids=str,
)
@pytest.mark.parametrize("protocol", ["sifted", "biased"])
def test_extreme_scenarios_give_plans_that_load(protocol, options):
    plan = sim.plan(proof="score", protocol=protocol, **options)
    plan.save("p.json")
    assert sim.Plan.load("p.json").to_dict() == plan.to_dict()


@pytest.mark.slow
def test_ten_thousand_full_trials_decide_eps_ec():
    plan = sim.Plan.load(Path(__file__).parent / "stored" / "plan-v1-score.json")
    sim.collect("s.db", 10_000, plan=plan)
    (task,) = sim.report("s.db").tasks
    assert task.passed and {check.name: check.verdict for check in task.checks}["completeness-decoding"] == "holds"
