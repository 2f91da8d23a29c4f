"""Density evolution: the distribution of a sum-product message on an infinite graph.

A symmetric message is fixed by the distribution of its magnitude |L|, kept here on a uniform grid.
"""

from collections.abc import Callable

import numba
import numpy as np
from numpy.typing import NDArray

Density = NDArray[np.float64]

BINS = 71
GRID = np.linspace(0, 14, BINS)
_WRONG = 1 / (1 + np.exp(GRID))
_ENTROPY = -_WRONG * np.log2(_WRONG) - (1 - _WRONG) * np.log2(1 - _WRONG)
CERTAIN, ERASED = np.eye(BINS)[-1], np.eye(BINS)[0]


def _between_bins(wrong: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The lower of two bins, and the weight of the upper, that keep the entropy of an error probability."""
    h = -wrong * np.log2(wrong) - (1 - wrong) * np.log2(1 - wrong)
    place = np.interp(-h, -_ENTROPY, np.arange(BINS))
    lower = np.minimum(place.astype(np.int64), BINS - 2)
    return lower, place - lower


_DIFFER = _WRONG[:, None] + _WRONG - 2 * np.outer(_WRONG, _WRONG)
_LOWER, _WEIGHT = _between_bins(_DIFFER)


def channel_of(joint: NDArray[np.float64]) -> Density:
    """What Bob's symbol tells, from P(symbol, bit)."""
    joint = joint[joint.sum(axis=1) > 0]
    lower, weight = _between_bins(np.maximum(joint.min(axis=1) / joint.sum(axis=1), 1e-300))
    mass = joint.sum(axis=1) / joint.sum()
    return np.bincount(lower, mass * (1 - weight), BINS) + np.bincount(lower + 1, mass * weight, BINS)


def entropy(density: Density) -> float:
    return float(density @ (_ENTROPY - _ENTROPY[-1]))


def reliability(density: Density) -> float:
    """Minus the log of the Bhattacharyya parameter, which adds up at a variable node."""
    return float(-np.log(density @ (1 / np.cosh(GRID / 2))))


@numba.njit(cache=True)
def check(first: Density, second: Density) -> Density:
    """Two messages meet at a check node."""
    out = np.zeros(BINS)
    for j in range(BINS):
        for i in range(j + 1):
            mass = first[i] * second[j] + (first[j] * second[i] if i < j else 0)
            out[_LOWER[i, j]] += mass * (1 - _WEIGHT[i, j])
            out[_LOWER[i, j] + 1] += mass * _WEIGHT[i, j]
    return out / out.sum()


@numba.njit(cache=True)
def variable(first: Density, second: Density) -> Density:
    """Two messages meet at a variable node. Their magnitudes add where their signs agree."""
    out = np.zeros(BINS)
    for j in range(BINS):
        for i in range(j + 1):
            mass = first[i] * second[j] + (first[j] * second[i] if i < j else 0)
            out[min(i + j, BINS - 1)] += mass * (1 - _DIFFER[j, i])
            out[j - i] += mass * _DIFFER[j, i]
    return out / out.sum()


def power(node: Callable[[Density, Density], Density], density: Density, count: float) -> Density:
    """`count` copies meet at a `check` or `variable` node. A fractional count mixes its two neighbours."""
    out, square, whole = None, density, int(count)
    while whole:
        if whole & 1:
            out = square if out is None else node(out, square)
        whole >>= 1
        if whole:
            square = node(square, square)
    if out is None:
        out = CERTAIN if node is check else ERASED
    return out + (count % 1) * (node(out, density) - out) if count % 1 else out
