"""The rate h_α of the Rényi theorem in floating point. Triples are (lost, won, untested)."""

import logging
import math
from math import ceil, expm1, floor, log, log2
from typing import Any

import numpy as np

from security.proofs.arithmetic import Real
from security.proofs.entropy import MAX_WIN, chsh_of_win
from security.proofs.renyi import RenyiClaim

_LN2 = log(2)
_ROUNDING = 1e-12
FINEST = 5e-11
"""The least tolerance that a search asks of `rate`, in bits a round."""
_BATCH = 1 << 15
_MAX_INTERVALS = 100_000_000
"""Some seconds of splitting. Past this, each interval that is left counts at its own bound, which is looser."""


def one_basis_renyi_entropy(win: Real, alpha: float, flip: float = 0.0) -> Real:
    """The least sandwiched Rényi entropy H↓_α(Â|E) with one key basis, for a win probability or an array of them.

    Eve's best attack leaves her one of two pure states of overlap g. The value is 1 − H_{1/α}(q) + H_α(r), where
    q = (1 ± g)/2 is the spectrum of her state and r that of its sandwich. This form keeps its digits as α → 1.

    >>> round(one_basis_renyi_entropy(0.83, 1.001), 9)
    0.636804575
    """
    functions, larger = (np, np.maximum) if isinstance(win, np.ndarray) else (math, max)
    q = larger(1 - (larger(chsh_of_win(win), 2) ** 2 / 4 - 1) ** 0.5, 0) / 2
    small, large = q ** (1 / alpha), (1 - q) ** (1 / alpha)
    determinant = 4 * flip * (1 - flip) * small * large / (small + large) ** 2
    r = 2 * determinant / (1 + larger(1 - 4 * determinant, 0) ** 0.5)
    return (
        1 - _renyi(larger(q, 1e-300), (1 - alpha) / alpha, functions) + _renyi(larger(r, 1e-300), alpha - 1, functions)
    )


def _renyi(p: Real, excess: float, functions: Any) -> Real:
    """The Rényi entropy of order 1 + `excess`, for the distribution (p, 1 − p)."""
    change = p * functions.expm1(excess * functions.log(p)) + (1 - p) * functions.expm1(excess * functions.log1p(-p))
    return functions.log1p(change) / (-excess * _LN2)


def rate(claim: RenyiClaim, tolerance: float | None = None) -> float:
    """A lower bound on h_α, about 3·`tolerance` at most below the dual value of proofs/renyi_check.py.

    The sum there is linear in w but for f(w), which never falls as w grows. So on an interval it is at most its value
    with f taken at the left end, and intervals are split until that is within the tolerance of a value attained.
    """
    tolerance = tolerance or max(FINEST, min(1e-7, 3e-3 / claim.rounds))
    alpha = claim.parameters["alpha"]
    a = (alpha - 1) * log(2)
    lose, gain = (claim.gamma * expm1(a * multiplier) for multiplier in claim.multipliers[:2])
    rounding = _ROUNDING * (1 + 0.01 * (abs(lose) + abs(gain)) / (a * (1 - claim.gamma)))
    tolerance *= 1 << max(0, ceil(log2(rounding / tolerance)))

    def of_key_rounds(win: Real) -> Real:
        return (1 - claim.gamma) * np.expm1(-a * one_basis_renyi_entropy(win, alpha, claim.flip))

    def excess(tests_at: Real, key_term: Real) -> Real:
        return np.log1p(lose * (1 - tests_at) + gain * tests_at + key_term) / a

    grid = np.append(np.linspace(1 - MAX_WIN, MAX_WIN, 4097), claim.worst_win)
    # Whole multiples of the tolerance make the result the same on every machine.
    ceiling: float = (floor(excess(grid, of_key_rounds(grid)).max() / tolerance) + 2) * tolerance
    pending, intervals = [(grid[:-2], grid[1] - grid[0])], 0
    while pending:
        left, width = pending.pop()
        key_terms, intervals = of_key_rounds(left), intervals + len(left)
        bounds = excess(left + width * (gain > lose), key_terms)
        left, key_terms = left[bounds > ceiling], key_terms[bounds > ceiling]
        if len(left) and intervals > _MAX_INTERVALS:
            ceiling = ceil(bounds.max() / tolerance) * tolerance
        elif len(left):
            ceiling = max(ceiling, (floor(excess(left, key_terms).max() / tolerance) + 2) * tolerance)
            parts = (left[:, None] + np.arange(4) * width / 4).ravel()
            pending += [(parts[i : i + _BATCH], width / 4) for i in range(0, len(parts), _BATCH)]
    if intervals > _MAX_INTERVALS:
        logging.getLogger(__name__).warning("The bound on the Rényi rate hit its work limit; it holds but is loose.")
    return floor((float(claim.least_product()) - ceiling - rounding) / tolerance) * tolerance
