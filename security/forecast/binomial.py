"""Binomial tails that stay right for huge counts and far out."""

from collections.abc import Callable
from math import copysign, expm1, log, sqrt
from typing import Any

import numpy as np
from scipy.special import betainc, betaincc, logsumexp, ndtr, ndtri

from security.proofs.arithmetic import ball

_MOST_TERMS = 4_000_000


def tail_margin(n: float) -> float:
    """A factor that covers the error of `at_least` and `at_most` for `n` trials; the tests hold it against mpmath."""
    return 1 + 1e-9 + 1e-19 * n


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
    # The terms of this sum are near n·log n, and cancel to a few hundred.
    log_choices = ball(n + 1).lgamma() - ball(k + 1).lgamma() - ball(n - k + 1).lgamma()
    first = float(log_choices + k * ball(p).log() + (n - k) * ball(-p).log1p())
    ratio = float(ball(n - k) / (k + 1) * p / (1 - ball(p)))
    # Each term is the one before times ratio·(1 − j/(n − k))/(1 + j/(k + 1)), for j = 0, 1, …
    j = np.arange(min(n - k, _MOST_TERMS))
    if not len(j):
        return first / log(10)
    log_ratios = log(ratio) + np.log1p(-j / (n - k)) - np.log1p(j / (k + 1))
    terms = np.concatenate([[0], np.cumsum(log_ratios)])
    if len(j) < n - k:  # the rest falls off faster than a geometric series
        terms[-1] -= log(-expm1(log_ratios[-1]))
    return (first + float(logsumexp(terms))) / log(10)


def clopper_pearson(events: int, trials: int, confidence: float) -> tuple[float, float]:
    """The exact two-sided interval for a rate, rounded outwards.

    It is solved from the tails themselves, as scipy's inverse is wrong for some counts (1,000 in 222,854,993).

    >>> [round(limit, 4) for limit in clopper_pearson(1, 10, 0.95)]
    [0.0025, 0.445]
    """
    tail = (1 - confidence) / 2 / tail_margin(trials)
    low = _crossing(lambda p: at_least(events, trials, p) <= tail)[0] if events else 0.0
    high = _crossing(lambda p: at_most(events, trials, p) > tail)[1] if events < trials else 1.0
    return low, high


def _crossing(holds: Callable[[float], bool]) -> tuple[float, float]:
    """Two probabilities, a part in 10¹⁵ apart, between which a condition stops holding."""
    low, high = 1e-100, 1.0
    while high > low * (1 + 1e-15):
        middle = sqrt(low * high)
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low, high


def first_true(holds: Callable[[int], bool], guess: int, low: int, high: int) -> int:
    """The least k in [low, high] from which on `holds` is true, or else `high`. It is quick if the guess is close."""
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
