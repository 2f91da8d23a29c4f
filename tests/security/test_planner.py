from fractions import Fraction
from math import ceil, floor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from security.proofs.counting import LineClaim
from security.proofs.theorems import PUBLISHED
from tests.security import paper

REFERENCE = [
    ("sifted general", {"noise": 0.02, "rounds": 1e7}, 2_206_419),
    ("sifted general", {"noise": 0.05, "rounds": 1e8}, 12_237_591),
    ("sifted general", {"device": "delft-2015", "rounds": 2e8}, 2_490_172),
    ("sifted general", {"device": "munich-2017", "rounds": 1e10}, 50_654_176),
    ("sifted collective", {"noise": 0.02, "rounds": 1e7}, 2_896_088),
    ("preshared general", {"noise": 0.02, "rounds": 1e7}, 4_998_943),
    ("preshared general", {"noise": 0.085, "rounds": 1e10, "flip": 0.2}, 132_133_215),
    ("coordinated collective", {"noise": 0.02, "rounds": 1e7}, 6_237_780),
    ("coordinated collective", {"device": "munich-2017", "rounds": 2e7}, 120_758),
]


def assert_backed_by_the_paper(plan):
    data = plan.to_dict()
    eps_pe, soundness = paper.errors(data)
    assert plan.key_length == int(paper.key_bound(data))
    assert (
        eps_pe <= plan.parameters["eps_pe"]
        and plan.parameters["eps_pe"] + plan.parameters["eps_ec"] <= plan.completeness
    )
    assert soundness <= plan.soundness
    tests = round(plan.gamma * plan.rounds) if plan.protocol == "coordinated" else Fraction(plan.gamma) * plan.rounds
    limit = Fraction(plan.w_exp) - Fraction(plan.delta_tol)
    assert (plan.min_wins, plan.max_losses) == (ceil(limit * tests), floor((1 - limit) * tests))


@pytest.mark.parametrize(("name", "options", "reference"), REFERENCE)
def test_reaches_the_optimised_reference_lengths(name, options, reference):
    protocol, security = name.split()
    plan = sim.plan(protocol=protocol, security=security, ec="ideal", bounds="paper", **{"flip": 0} | options)
    assert reference <= plan.net_key_length < 1.002 * reference
    assert_backed_by_the_paper(plan)


@settings(max_examples=25)
@given(
    st.sampled_from([pair for pair, theorem in PUBLISHED.items() if issubclass(theorem, LineClaim)]),
    st.integers(8, 15),
    st.floats(0, 0.06),
    st.sampled_from([1e-3, 1e-6, 1e-15]),
    st.sampled_from(["ldpc", "ideal", 1.1]),
)
def test_every_plan_is_the_theorem_to_the_bit_and_beats_the_papers_lines(pair, digits, noise, soundness, model):
    options = {
        "protocol": pair[0],
        "security": pair[1],
        "rounds": 10**digits,
        "noise": noise,
        "soundness": soundness,
        "ec": model,
    }
    plan = sim.plan(**options)
    assert plan.net_key_length >= sim.plan(**options, bounds="paper").net_key_length > 0
    assert plan.soundness == soundness
    assert_backed_by_the_paper(plan)


def test_certified_lines_gain_a_tenth_at_seven_percent():
    assert sim.plan(rounds=1e9, noise=0.07, ec="ideal").key_length >= 1.1 * 47_060_000


@pytest.mark.parametrize(
    "options",
    [
        {"device": "delft-2015", "rounds": 1e8, "ec": "ideal", "bounds": "paper", "flip": 0},
        {
            "device": "munich-2017",
            "protocol": "coordinated",
            "rounds": 1e7,
            "ec": "ideal",
            "bounds": "paper",
            "flip": 0,
        },
        {"protocol": "single-basis", "rounds": 10},
        {"protocol": "preshared", "rounds": 10, "noise": 0.08},
        {"protocol": "coordinated", "rounds": 10},
        {"security": "collective", "rounds": 100},
    ],
)
def test_without_a_key_it_names_the_rounds_that_would_do(options):
    plan = sim.plan(**options)
    assert plan.net_key_length == 0
    assert sim.plan(**options | {"rounds": plan.min_rounds}).net_key_length > 0
    assert sim.plan(**options | {"rounds": int(0.93 * plan.min_rounds)}).net_key_length == 0


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"noise": 0.1}, {"noise": 0.5}, {"flip": 0.45, "gamma": 0.9}, {"efficiency": 0.7}])
def test_no_number_of_rounds_is_enough(options):
    plan = sim.plan(**options)
    assert (plan.key_length, plan.min_rounds) == (0, None)


def test_a_short_tag_weakens_the_stated_soundness():
    plan = sim.plan(tag_bits=4)
    assert plan.soundness == pytest.approx(2 / 16 + 1e-6)
    assert_backed_by_the_paper(plan)


def test_a_cap_set_by_hand_costs_its_bits_and_is_labelled():
    own = sim.plan()
    larger = sim.plan(ec_max=own.ec_max + 1000)
    assert larger.key_length == own.key_length - 1000
    assert (own.eps_ec_basis, larger.eps_ec_basis) == ("measured", "assumed")
