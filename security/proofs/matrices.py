"""Real symmetric 4 × 4 matrices in ball arithmetic. Floating point only proposes bases, and every order is proved."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from flint import arb, arb_mat

from .arithmetic import Ball, Floats, ball
from .cover import GRID

Matrix = Any


def diagonal(entries: Sequence[Any]) -> Matrix:
    matrix = arb_mat(len(entries), len(entries))
    for i, entry in enumerate(entries):
        matrix[i, i] = entry
    return matrix


def kron(hers: Matrix, his: Matrix) -> Matrix:
    """Of two 2 × 2 matrices."""
    return arb_mat([[a * b for a in upper for b in lower] for upper in hers.tolist() for lower in his.tolist()])


@lru_cache(maxsize=4096)
def observable(angle: int) -> Matrix:
    """cos θ·Z + sin θ·X, for θ in units of π/GRID."""
    sin, cos = (ball(angle) / GRID).sin_cos_pi()
    return arb_mat([[cos, sin], [sin, -cos]])


@lru_cache(maxsize=4096)
def root_of_effect(angle: int, output: int, flip: float) -> Matrix:
    """The square root of the operator for this output of one qubit, when it is flipped with this probability."""
    one, signed = diagonal([1, 1]), (-1) ** output * observable(angle)
    return ((one + signed) * (1 - ball(flip)).sqrt() + (one - signed) * ball(flip).sqrt()) / 2


def eigenbasis(matrix: Floats) -> tuple[list[float], Matrix]:
    """About the eigenvalues, and an exactly orthogonal matrix whose columns are about the eigenvectors."""
    values, vectors = np.linalg.eigh(matrix)
    rows: list[list[Ball]] = []
    for proposed in vectors.T.tolist():  # Gram and Schmidt
        v = list(map(arb, proposed))
        for u in rows:
            along = u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]
            v = [v[0] - along * u[0], v[1] - along * u[1], v[2] - along * u[2], v[3] - along * u[3]]
        scale = (v[0] * v[0] + v[1] * v[1] + v[2] * v[2] + v[3] * v[3]).rsqrt()
        rows.append([scale * part for part in v])
    return values.tolist(), arb_mat(rows).transpose()


def upper_bound(function: Callable[[Ball], Ball], matrix: Matrix) -> Matrix:
    """A matrix that is no less than function(matrix), for a positive matrix and an operator monotone function.

    In any basis a symmetric matrix is at most the diagonal of its absolute row sums, by Gershgorin's theorem. In a
    basis that is nearly its own, little is lost. Raising the sums only raises the bound, and keeps them from 0.
    """
    _, basis = eigenbasis(np.reshape(list(map(float, matrix.entries())), (4, 4)))
    rows = (basis.transpose() * matrix * basis).tolist()
    sums = [(abs(a) + abs(b) + abs(c) + abs(d) + 1e-300).upper() for a, b, c, d in rows]
    return basis * diagonal(list(map(function, sums))) * basis.transpose()


def is_positive(matrix: Matrix) -> bool:
    """Whether it is proved positive definite: every pivot of its LDLᵀ factorisation is above 0."""
    rows = matrix.tolist()
    for i in range(4):
        if not rows[i][i] > 0:
            return False
        for j in range(i + 1, 4):
            factor = rows[j][i] / rows[i][i]
            for k in range(i + 1, j + 1):
                rows[j][k] -= factor * rows[k][i]
    return True


@lru_cache(maxsize=64)
def chord_flip(width: int) -> Ball:
    """sin²(δ/4). A point of the chord under an arc of width δ is the arc's measurement with at most this flip."""
    return (ball(width) / (4 * GRID)).sin_pi() ** 2
