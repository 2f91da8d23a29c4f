"""Binomial tails that stay right for huge counts and far out."""

from collections.abc import Callable
from math import copysign, log, log1p, sqrt
from typing import Any

import numpy as np
from scipy.special import betainc, betaincc, gammaln, logsumexp, ndtr, ndtri


def at_least(k: Any, n: Any, p: float) -> Any:
    """P(X ≥ k) for X ~ Binomial(n, p). `k` and `n` may be arrays."""
    inside = betainc(np.maximum(k, 1), np.maximum(n - k + 1, 1), p)
    return np.where(k <= 0, 1.0, np.where(k > n, 0.0, inside))[()]


def at_most(k: Any, n: Any, p: float) -> Any:
    """P(X ≤ k) for X ~ Binomial(n, p). `k` and `n` may be arrays."""
    inside = betaincc(np.maximum(k + 1, 1), np.maximum(n - k, 1), p)
    return np.where(k < 0, 0.0, np.where(k >= n, 1.0, inside))[()]


def log10_at_least(k: int, n: int, p: float) -> float:
    """log₁₀ P(X ≥ k), which never underflows.

    >>> round(log10_at_least(85_000, 100_000, 0.75), 1)
    -1294.8
    """
    tail = float(at_least(k, n, p))
    if tail > 1e-250:
        return float(np.log10(tail))
    first = float(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)) + k * log(p) + (n - k) * log1p(-p)
    later = np.arange(k, min(n, k + 1_000_000), dtype=float)
    terms = np.concatenate([[0], np.cumsum(np.log((n - later) / (later + 1) * p / (1 - p)))])
    if k + len(later) < n:  # the rest falls off faster than a geometric series
        terms[-1] -= log1p(-np.exp(terms[-1] - terms[-2]))
    return (first + float(logsumexp(terms))) / log(10)


def first_true(holds: Callable[[int], bool], guess: int, low: int, high: int) -> int:
    """The least k in [low, high] from which on `holds`, or `high`. It is quick when the guess is close."""
    below = above = min(max(guess, low), high)
    step = 1
    while below >= low and holds(below):
        below, above, step = max(below - step, low - 1), below, 2 * step
    while above < high and not holds(above):
        below, above, step = above, min(above + step, high), 2 * step
    while above - below > 1:
        middle = (below + above) // 2
        below, above = (below, middle) if holds(middle) else (middle, above)
    return above


def upper_limit(n: int, p: float, tail: float) -> int:
    """The least k with P(X > k) ≤ `tail`."""
    return first_true(lambda k: at_least(k + 1, n, p) <= tail, int(smooth_quantile(n, p, -ndtri(tail))), 0, n)


def lower_limit(n: int, p: float, tail: float) -> int:
    """The greatest k with P(X < k) ≤ `tail`."""
    return first_true(lambda k: at_most(k, n, p) > tail, int(smooth_quantile(n, p, ndtri(tail))), 0, n)


def smooth_quantile(n: float, p: float, z: float) -> float:
    """The count at normal score z, with the first correction for skew. For searching only."""
    return n * p + z * sqrt(n * p * (1 - p)) + (z * z - 1) * (1 - 2 * p) / 6


def smooth_tail(excess: float, n: float, p: float) -> float:
    """About the probability of a count beyond n·p + `excess`, on that side of the mean. For searching only."""
    z = excess / sqrt(n * p * (1 - p))
    skew = (1 - 2 * p) / sqrt(n * p * (1 - p))
    return float(ndtr(-copysign(1, excess) * (z - max(-0.5, min(0.5, skew * (z * z - 1) / 6)))))
