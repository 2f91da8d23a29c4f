"""Check the certificate of an entropy line in floating point. proofs/line_check.py is its plain twin.

This file shares no arithmetic with the search, and optimises nothing.

Rounding. A computed eigendecomposition is exact for a matrix within EIGENVALUE_ERROR of the true one. As the
logarithm is operator monotone, moving each eigenvalue that far in the unfavourable direction keeps W a lower bound.
`margin` covers the remaining sums and products.
"""

from math import cos, hypot, pi, sin, sqrt
from typing import Any

import numpy as np

from security.forecast.closed_forms import von_neumann_entropy
from security.proofs.cover import GRID
from security.proofs.entropy import binary_entropy
from security.proofs.line_certificate import Certificate, Problem
from security.search.quick.rounding import EIGENVALUE_ERROR, chord_flips, states_fault

_I, _Z, _X = np.eye(2), np.diag([1.0, -1]), np.array([[0.0, 1], [1, 0]])


def margin(problem: Problem, slope: float) -> float:
    return 1e-11 * (1 + slope * sum(map(abs, problem.bell)) / 100)


def verify_line(c: Certificate) -> str | None:
    """None if the certificate proves its line; otherwise the reason why it does not."""
    if fault := c.cover_fault(mirrored=c.problem.is_mirrored) or states_fault(c.states):
        return fault
    cells = zip(c.cells.tolist(), chord_flips(c.cells).tolist(), strict=True)
    needed = c.most_at_corners(c.intercept + np.array([_chord_loss(c, cell, *flips) for cell, flips in cells]))
    w = _tangent(c, *_operators(c, c.corners * (pi / GRID)), c.states)
    slack = np.linalg.eigvalsh(w)[:, 0] - needed
    if not slack.min() >= margin(c.problem, c.slope):
        return f"a corner falls short of the claim by {-slack.min():.3g}"
    return attack_fault(c)


def attack_fault(c: Certificate) -> str | None:
    """None if the certificate's attack has its stated value. That shows how tight the line is; no key rests on it."""
    if not abs(_attack_value(c) - c.feasible) < 1e-9 * (1 + c.slope):
        return "the attack does not give the stated feasible intercept for these flips, weights and slope"
    return None


def _chord_loss(c: Certificate, cell: list[int], alice: float, bob: float) -> float:
    """How far F on a cell's arcs may lie below F on its chords, which flip Alice's and Bob's bit so often."""
    _, c01, c10, c11 = (c.slope * value for value in c.problem.bell)
    p = c.problem.flips[1]
    hers, his = binary_entropy(p + alice * (1 - 2 * p)) - binary_entropy(p), binary_entropy(bob)
    entropy = sum(weight * (hers * (x == 1) + his * (y == 1)) for weight, x, y in c.problem.terms)
    # B₁ multiplies c01·A₀ + c11·A₁, whose norm is largest at one end of Alice's arc.
    norm = max(hypot(c01 + c11 * cos(end * pi / GRID), c11 * sin(end * pi / GRID)) for end in cell[:2])
    return entropy + 2 * alice * (abs(c10) + abs(c11)) + 2 * bob * norm


def _operators(c: Certificate, angles: Any) -> tuple[list[tuple[float, Any]], Any]:
    """Each K with its weight, and the Bell operator, for a stack of angle pairs."""
    alice, bob = ([_Z + 0 * t, np.cos(t) * _Z + np.sin(t) * _X] for t in angles.T[:, :, None, None])

    def kron(left: Any, right: Any) -> Any:
        return (left[:, :, None, :, None] * right[:, None, :, None, :]).reshape(-1, 4, 4)

    def root(observable: Any, sign: int, flip: float) -> Any:
        return ((_I + sign * observable) * sqrt(1 - flip) + (_I - sign * observable) * sqrt(flip)) / 2

    operators = [
        (weight, kron(root(alice[x], a, c.problem.flips[x]), his))
        for weight, x, y in c.problem.terms
        for a in (1, -1)
        for his in ([_I[None]] if y is None else [root(bob[y], b, 0) for b in (1, -1)])
    ]
    return operators, sum(c.problem.bell[2 * x + y] * kron(alice[x], bob[y]) for x in (0, 1) for y in (0, 1))


def _tangent(c: Certificate, operators: list[tuple[float, Any]], bell: Any, states: Any) -> Any:
    """W, for which F(σ) ≥ tr Wσ."""
    blocks = sum(weight * k @ _log(k @ states @ k, 1) @ k for weight, k in operators)
    return _log(states, -1) - blocks - c.slope * (bell - c.problem.local_bound * np.eye(4))


def _log(matrices: Any, direction: int) -> Any:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.log2(np.maximum(values, 0) + direction * EIGENVALUE_ERROR)[:, None, :]) @ vectors.mT


def _attack_value(c: Certificate) -> float:
    state = c.attack.state
    if not np.array_equal(state, state.T) or np.linalg.eigvalsh(state)[0] < 0 or abs(np.trace(state) - 1) > 1e-12:
        return np.nan
    operators, bell = _operators(c, np.array([c.attack.angles]))
    measured = sum(weight * von_neumann_entropy(k[0] @ state @ k[0]) for weight, k in operators)
    entropy = measured - von_neumann_entropy(state)
    value = np.sum(bell * state)
    as_stated = np.allclose([entropy, value], [c.attack.entropy, c.attack.bell_value], rtol=1e-9, atol=1e-9)
    return float(entropy - c.slope * (value - c.problem.local_bound)) if as_stated else np.nan
