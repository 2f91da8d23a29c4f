import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import security
from security.proofs.cover import GRID
from security.proofs.entropy import LineBound
from security.proofs.line_certificate import Problem
from security.search import lines
from security.search.certifier import line_search as search
from security.search.certifier.line_corners import Corners
from security.search.proving import certificate_for
from security.search.quick import lines as quick
from security.search.quick.checks import proves
from tests.security import qubits
from tests.security.frank_wolfe import frank_wolfe


def holds(line, flip):
    certificate = certificate_for(bound := LineBound(line, flip))
    return certificate is not None and proves(certificate, bound)


@pytest.mark.parametrize(("flip", "line"), lines.PAPER_LINES.items())
def test_proves_the_papers_lines(flip, line):
    certificate = security.certify(flip=flip, slope=line.slope, tolerance=1e-3)
    assert line.intercept < certificate.intercept <= certificate.feasible <= certificate.intercept + 1e-3
    assert security.verify(certificate) is None


def test_the_best_slope_and_the_shipped_table_match_reference_values():
    assert security.certify(flip=0.1, tolerance=1e-4).slope == pytest.approx(0.62732, abs=2e-4)
    reference = {0: 1.19085, 0.03: 0.95573, 0.1: 0.62732, 0.2: 0.32739, 0.3: 0.13948, 0.4: 0.034097, 0.45: 0.008479}
    for flip, slope in reference.items():
        first = security.entropy_lines(flip)[0]
        assert (first.slope, first.intercept) == pytest.approx(
            (slope, security.binary_entropy(flip)), rel=1e-4, abs=1e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "flip"), [(name, flip) for name in lines.BOUNDS for flip in lines.tabulated_flips(name)]
)
def test_every_shipped_line_is_proved_again_in_balls(bounds, flip):
    for line in security.entropy_lines(flip, bounds):
        certificate = certificate_for(LineBound(line, flip))
        assert holds(line, flip) and security.verify(certificate, arithmetic="ball") is None


def test_a_certificate_proves_only_its_own_line_and_half_a_square_only_under_chsh():
    bound = LineBound(security.entropy_lines(0.1)[0], 0.1)
    half = certificate_for(bound)
    assert half.cells[:, 1].max() == GRID // 2 and proves(half, bound)
    higher = replace(bound.line, intercept=bound.line.intercept + 1e-9)
    assert not proves(half, LineBound(higher, 0.1)) and not proves(half, LineBound(bound.line, 0.09))
    for other in ({"bell": (1, 1, 1, -0.999)}, {"weights": (1, 1, 1, 1)}):
        assert "do not cover" in security.verify(replace(half, problem=Problem.of(flip=0.1, **other)))


def test_the_mirror_and_the_loss_on_bobs_chord_hold_for_random_attacks():
    rng, shares = np.random.default_rng(3), []
    certificate = security.certify(slope=1.3, tolerance=1e-2)
    for _ in range(200):
        state, alice, bob = qubits.random_attack(rng)
        assert qubits.bell_value(state, [alice[0], -alice[1]], bob[::-1]) == pytest.approx(
            qubits.bell_value(state, alice, bob)
        )
        low, high = sorted(rng.integers(GRID, size=2) // rng.choice([1, 100]))
        alice, flip = [qubits.observable(0), qubits.observable(rng.uniform(low, high) * np.pi / GRID)], 0.01
        moved = qubits.bell_value(state, alice, bob) - qubits.bell_value(
            state, alice, [bob[0], (1 - 2 * flip) * bob[1]]
        )
        shares.append(1.3 * abs(moved) / quick._chord_loss(certificate, [low, high, 0, 1], 0, flip))
    assert 0.5 < max(shares) <= 1


def test_a_line_that_is_a_millionth_too_high_is_refuted():
    certificate = security.certify(slope=1.5, tolerance=1e-7)
    assert not holds(security.Line(slope=1.5, intercept=certificate.intercept + 1e-6), 0)


@pytest.mark.slow
def test_no_random_attack_falls_below_a_shipped_line():
    rng, gaps = np.random.default_rng(1), []
    for flip in rng.choice(lines.tabulated_flips("certified"), 1500).tolist():
        state, alice, bob = qubits.random_attack(rng)
        entropy = np.mean([qubits.conditional_entropy(qubits.eves_states(state, a, flip)) for a in alice])
        gaps.append(
            entropy - max(line.at_chsh(qubits.bell_value(state, alice, bob)) for line in security.entropy_lines(flip))
        )
    assert 0 <= min(gaps) < 1e-3


@pytest.mark.parametrize("weights", [(3, 1), (0.1, 0.2, 0.3, 0.4)])
def test_general_problems_hold_against_random_attacks_and_are_attained(weights):
    bell, flips = (1.2, 1.2, 1, -1), (0.02, 0.15)
    certificate, rng = (
        security.certify(flip=flips, weights=weights, bell=bell, slope=1.4, tolerance=1e-4),
        np.random.default_rng(2),
    )
    assert security.verify(certificate) is None

    def room(state, alice, bob):
        pairs = [(x, his) for x in (0, 1) for his in (bob if len(weights) == 4 else [None])]
        entropies = [qubits.conditional_entropy(qubits.eves_states(state, alice[x], flips[x], his)) for x, his in pairs]
        return np.average(entropies, weights=weights) - certificate.bound(qubits.bell_value(state, alice, bob, bell))

    assert min(room(*qubits.random_attack(rng)) for _ in range(300)) >= 0
    measurements = ([qubits.observable(0), qubits.observable(angle)] for angle in certificate.attack.angles)
    assert 0 <= room(certificate.attack.state, *measurements) <= 1e-4


@pytest.mark.parametrize(("flip", "slope"), [(0, 1.0), (0, 1.8), (0.1, 0.6), (0.3, 0.15)])
def test_one_basis_gives_the_tangents_of_the_closed_form(flip, slope):
    tangent = minimize_scalar(
        lambda s: security.one_basis_entropy(s, flip) - slope * (s - 2), bounds=(2, 8**0.5), options={"xatol": 1e-9}
    )
    assert 0 <= tangent.fun - security.certify(flip=flip, slope=slope, weights=(1, 0)).intercept < 1e-5


def test_two_parties_approach_1_601_bits():
    bounds = [
        security.certify(slope=slope, weights=(1, 0, 0, 0), tolerance=1e-5).bound(8**0.5) for slope in (3, 30, 1000)
    ]
    assert bounds == sorted(bounds) and 1.6 < bounds[-1] < 1.6009


@pytest.mark.parametrize(
    ("angles", "flip", "slope"), [((1.3, 1.1), 0.0, 0.8), ((0.9, 1.4), 0.2, 0.3), ((2.0, 0.7), 0.4, 0.03)]
)
def test_corners_agree_with_frank_wolfe(angles, flip, slope):
    lower, upper = frank_wolfe(angles, flip, slope)
    corners, log_state = Corners(Problem.of(flip=flip), slope, np.array([angles])), np.zeros((1, 4, 4))
    for _ in range(600):
        step = corners.step(np.array([0]), log_state)
        log_state = step.log_state + step.direction
    assert upper - lower < 1e-4
    assert lower - 1e-6 <= step.lower[0] <= upper + 1e-9


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_solver_that_stops_early_bounds_nothing():
    with pytest.raises(ArithmeticError):
        frank_wolfe((1.3, 1.1), 0.1, 0.5, max_iter=2)


def test_only_the_tangent_states_of_a_certificate_prove_it():
    certificate = security.certify(slope=1.5, tolerance=1e-3)
    assert "falls short" in security.verify(replace(certificate, states=certificate.states * 0 + np.eye(4) / 4))
    assert "full rank" in security.verify(replace(certificate, states=-certificate.states))


def test_certify_and_verify_commands(diqkd, refusal):
    made = diqkd("certify --flip 0.1 --slope 0.7 --tolerance 1e-4 --out c.json --json").json
    assert 0 <= made["feasible"] - made["intercept"] <= 1e-4 and 0.08 < made["noise_threshold"] < 0.0913
    assert diqkd("verify c.json").status == 0
    good = json.loads(Path("c.json").read_text())
    for change in (
        {"intercept": good["intercept"] + 2e-4},
        {"cells": good["cells"][1:]},
        {"cells": [good["cells"][1], *good["cells"][1:]]},
        {"cells": []},
        {"corners": good["corners"][1:], "states": good["states"][1:]},
        {"flip": 0.09},
        {"flip": 0.11},
        {"slope": 0.71},
    ):
        Path("bad.json").write_text(json.dumps(good | change))
        result = diqkd("verify bad.json --json")
        assert (result.status, result.json["valid"]) == (3, False), change.keys()
    for change in ({"format_version": 2}, {"intercept": float("nan")}, {"states": "x"}, {"flip": None}, {"attack": {}}):
        Path("bad.json").write_text(json.dumps(good | change))
        assert "cannot be checked" in refusal("verify bad.json")


def test_another_flip_is_certified_once_and_cached(monkeypatch):
    made = []
    monkeypatch.setattr(
        lines,
        "certify_lines",
        lambda flip: made.append(flip) or (security.certify(flip=flip, slope=1.2, tolerance=1e-3).line,),
    )
    first = lines.entropy_lines.__wrapped__(0.0123)
    assert lines.entropy_lines.__wrapped__(0.0123) == first and made == [0.0123]


@pytest.mark.parametrize("claim", [{"weights": (1, 1, 1, 1), "flip": 0.2, "slope": 0.8}, {"flip": 0.495}])
def test_large_flips_are_proved_in_few_steps(monkeypatch, claim):
    monkeypatch.setattr(search, "MAX_STEPS", 100_000)
    certificate = security.certify(**claim)
    assert certificate.feasible - certificate.intercept <= 1e-6 and security.verify(certificate) is None


def test_work_stops_at_its_limit_and_says_so(refusal, small_plans, monkeypatch):
    monkeypatch.setattr(search, "MAX_STEPS", 20_000)
    assert "limit of 20,000 steps; raise the tolerance" in refusal("certify --slope 1.19 --tolerance 1e-8")
    plan = small_plans["sifted"].to_dict()
    monkeypatch.setattr(search, "MAX_STEPS_TO_CHECK", 2000)
    plan["bounds"]["test"] = {"slope": 1.1, "intercept": -1e-8}  # true, as the best attack has the intercept 0
    Path("plan.json").write_text(json.dumps(plan | {"key_length": 0, "net_key_length": 0}))
    assert "too near the best attack" in refusal("plan --plan plan.json")


@pytest.mark.slow
def test_a_plan_with_its_own_flip_loads_without_the_cache():
    assert holds(security.certify(flip=0.0123).line, 0.0123)
