"""The rate h_α of Rényi entropy accumulation for one key basis, estimated from above and proved from below.

    h_α = inf over quantum w, min over distributions v in the box, of KL(v‖p_w)/(α − 1) + v_untested·f(w)

with p_w = (γ(1 − w), γw, 1 − γ) and f the one-basis Rényi entropy. Triples are (lost, won, untested).
"""

import logging
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, expm1, floor, log, log1p, log2

import numpy as np
from scipy.optimize import brentq

from security.box import Box
from security.entropy import MAX_WIN, Real, one_basis_renyi_entropy

Triple = tuple[float, float, float]

_LN2 = log(2)
_ROUNDING = 1e-12
_BATCH = 1 << 15
_MAX_INTERVALS = 100_000_000
"""Some seconds of splitting. Past this, each interval that is left counts at its own bound, which is looser."""


@dataclass(frozen=True, kw_only=True)
class Rate:
    gamma: float
    flip: float
    alpha: float
    rounds: int
    box: Box

    @cached_property
    def low(self) -> list[float]:
        return [count / self.rounds for count in self.box.low]

    @cached_property
    def high(self) -> list[float]:
        return [count / self.rounds for count in self.box.high]

    def _honest(self, win: float) -> Triple:
        return self.gamma * (1 - win), self.gamma * win, 1 - self.gamma

    def _closest(self, win: float, entropy: float) -> tuple[list[float], list[float]]:
        """The best v for this w, v = clip(t·p·k), and the weights p·k."""
        lose, gain, rest = self._honest(win)
        weights = (lose, gain, rest * 2 ** ((1 - self.alpha) * entropy))
        sides = list(zip(weights, self.low, self.high, strict=True))
        before, before_sum = 0.0, sum(self.low)
        for t in sorted([limit / w for w, low, high in sides for limit in (low, high)]):  # Σv is linear in between
            total = sum([min(max(t * w, low), high) for w, low, high in sides])
            if total >= 1:
                t -= (t - before) * (total - 1) / (total - before_sum) if total > before_sum else 0
                break
            before, before_sum = t, total
        return [min(max(t * w, low), high) for w, low, high in sides], list(weights)

    def _value(self, win: float, entropy: float) -> float:
        v, _ = self._closest(win, entropy)
        pairs = zip(v, self._honest(win), strict=True)
        divergence = sum(q * log1p((q - p) / p) - (q - p) if q > 1e-12 * p else p for q, p in pairs)
        return divergence / (_LN2 * (self.alpha - 1)) + v[2] * entropy

    def _worst(self) -> tuple[float, float]:
        """The w at which the derivative vanishes, and f there."""

        def slope(win: float) -> float:
            below, above = (one_basis_renyi_entropy(win + step, self.alpha, self.flip) for step in (-1e-7, 1e-7))
            v, _ = self._closest(win, (below + above) / 2)
            return float((v[0] / (1 - win) - v[1] / win) / (_LN2 * (self.alpha - 1)) + v[2] * (above - below) / 2e-7)

        first, last = 0.75 + 2e-7, MAX_WIN - 2e-7
        win = first if slope(first) >= 0 else last if slope(last) <= 0 else brentq(slope, first, last, xtol=1e-13)
        return win, one_basis_renyi_entropy(win, self.alpha, self.flip)

    def estimate(self) -> float:
        """A value that is attained, so h_α is at most this. It covers w ≥ 3/4 only. For searching."""
        return self._value(*self._worst())

    def lower_bound(self, tolerance: float) -> float:
        """A proved lower bound on h_α, about 3·`tolerance` at most below the dual value.

        For any multipliers λ, dropping the box in favour of min over the box of λ·v gives

            h_α ≥ min_box λ·v − max_w log Σ_c p_w(c)·2^((α−1)(λ_c − f_c(w))) / (α − 1),  f = (0, 0, f(w)).

        The sum is linear in w but for f(w), which never falls as w grows. So on an interval it is at most its value
        with f taken at the left end, and intervals are split until that is within the tolerance of a value attained.
        A maximum over all w is also that of the concave envelope, so concavity is not assumed.
        """
        win, entropy = self._worst()
        v, free = self._closest(win, entropy)
        a = (self.alpha - 1) * _LN2
        multipliers = [log(max(q, 1e-3 * w) / w) / a for q, w in zip(v, free, strict=True)]
        multipliers = [min(m - multipliers[2], 50 / a) for m in multipliers]  # any will do; a common shift is free
        lose, gain = (self.gamma * expm1(a * m) for m in multipliers[:2])
        rounding = _ROUNDING * (1 + 0.01 * (abs(lose) + abs(gain)) / (a * (1 - self.gamma)))
        tolerance *= 1 << max(0, ceil(log2(rounding / tolerance)))

        def excess(tests_at: Real, key_at: Real) -> Real:
            f = one_basis_renyi_entropy(key_at, self.alpha, self.flip)
            return np.log1p(lose * (1 - tests_at) + gain * tests_at + (1 - self.gamma) * np.expm1(-a * f)) / a

        grid = np.append(np.linspace(1 - MAX_WIN, MAX_WIN, 4097), win)
        # Whole multiples of the tolerance make the result the same on every machine.
        ceiling: float = (floor(excess(grid, grid).max() / tolerance) + 2) * tolerance
        pending, intervals = [(grid[:-2], grid[1] - grid[0])], 0
        while pending:
            left, width = pending.pop()
            bounds, intervals = excess(left + width * (gain > lose), left), intervals + len(left)
            left = left[bounds > ceiling]
            if len(left) and intervals > _MAX_INTERVALS:
                ceiling = ceil(bounds.max() / tolerance) * tolerance
            elif len(left):
                ceiling = max(ceiling, (floor(excess(left, left).max() / tolerance) + 2) * tolerance)
                parts = (left[:, None] + np.arange(4) * width / 4).ravel()
                pending += [(parts[i : i + _BATCH], width / 4) for i in range(0, len(parts), _BATCH)]
        if intervals > _MAX_INTERVALS:
            logging.getLogger(__name__).warning(
                "The bound on the Rényi rate hit its work limit; it holds but is loose."
            )
        return floor((self._least(multipliers) - ceiling - rounding) / tolerance) * tolerance

    def _least(self, multipliers: list[float]) -> float:
        """The minimum of λ·v over the box, in exact arithmetic: fill the cheapest counts first."""
        spare, total = self.rounds - sum(self.box.low), Fraction(0)
        for multiplier, low, high in sorted(zip(multipliers, self.box.low, self.box.high, strict=True)):
            taken = min(spare, high - low)
            spare, total = spare - taken, total + Fraction(multiplier) * (low + taken)
        return float(total / self.rounds)
