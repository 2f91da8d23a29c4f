"""Check the certificate of an entropy line in ball arithmetic. The steps are those of docs/certifier.md."""

from functools import lru_cache

from .arithmetic import Ball, Floats, ball
from .cover import GRID
from .line_certificate import Problem
from .matrices import (
    Matrix,
    chord_flip,
    diagonal,
    eigenbasis,
    is_positive,
    kron,
    observable,
    root_of_effect,
    upper_bound,
)


def _terms(problem: Problem) -> list[tuple[Ball, int, int | None]]:
    """With weights that sum to exactly 1."""
    total = sum(map(ball, problem.weights))
    return [(weight / total, x, y) for weight, x, y in problem.terms]


def _entropy(p: Ball) -> Ball:
    return -p * p.log_base(2) - (1 - p) * (1 - p).log_base(2) if not p.is_zero() else ball(0)


def chord_loss(problem: Problem, slope: float, cell: list[int]) -> Ball:
    """Step 2: how far F on a cell's arcs may lie below F on its chords."""
    _, c01, c10, c11 = (ball(slope) * value for value in problem.bell)
    alice, bob = chord_flip(cell[1] - cell[0]), chord_flip(cell[3] - cell[2])
    # B₁ multiplies c01·A₀ + c11·A₁, whose norm is largest at one end of Alice's arc.
    first, last = (c01 * c01 + c11 * c11 + 2 * c01 * c11 * (ball(end) / GRID).cos_pi() for end in cell[:2])
    norm = first.max(last).upper().sqrt()
    entropy = _entropy_loss(problem, cell[1] - cell[0], cell[3] - cell[2])
    return entropy + 2 * alice * (abs(c10) + abs(c11)) + 2 * bob * norm


@lru_cache(maxsize=1024)
def _entropy_loss(problem: Problem, alices_width: int, bobs_width: int) -> Ball:
    p = ball(problem.flips[1])
    hers, his = _entropy(p + chord_flip(alices_width) * (1 - 2 * p)) - _entropy(p), _entropy(chord_flip(bobs_width))
    return sum(weight * (hers * (x == 1) + his * (y == 1)) for weight, x, y in _terms(problem))


def tangent(problem: Problem, slope: float, corner: list[int], state: Floats) -> Matrix | None:
    """Step 3: a matrix that is at most W, for which F(σ) ≥ tr Wσ. None if the state is not positive.

    Any positive ρ gives such a W. This one has the computed eigenvalues of `state`, in a basis near its own.
    """
    spectrum, basis = eigenbasis(state)
    if not 0 < min(spectrum) <= max(spectrum) < 2:
        return None
    rho = basis * diagonal(spectrum) * basis.transpose()
    w = basis * diagonal([ball(value).log_base(2) for value in spectrum]) * basis.transpose()
    alice, bob = (0, corner[0]), (0, corner[1])
    for weight, x, y in _terms(problem):
        for a in (0, 1):
            for his in [diagonal([1, 1])] if y is None else [root_of_effect(bob[y], b, 0) for b in (0, 1)]:
                k = kron(root_of_effect(alice[x], a, problem.flips[x]), his)
                w -= weight * k * upper_bound(lambda value: value.log_base(2), k * rho * k) * k
    c00, c01, c10, c11 = problem.bell
    (a0, a1), (b0, b1) = map(observable, alice), map(observable, bob)
    bell = kron(a0, c00 * b0 + c01 * b1) + kron(a1, c10 * b0 + c11 * b1)
    return w - slope * (bell - diagonal([problem.local_bound] * 4))


def corner_holds(
    problem: Problem, slope: float, intercept: float, corner: list[int], state: Floats, loss: float
) -> bool:
    """Whether F ≥ intercept + loss at this corner, for every state."""
    w = tangent(problem, slope, corner, state)
    return w is not None and is_positive(w - diagonal([ball(intercept) + loss] * 4))
