"""Where the infimum h_α of the Rényi theorem is attained. Triples are (lost, won, untested)."""

from dataclasses import replace
from functools import cache
from math import log, log1p

from scipy.optimize import brentq

from security.forecast.count_tails import count_chances
from security.proofs.entropy import MAX_WIN
from security.proofs.renyi import RenyiClaim
from security.search.quick import renyi
from security.search.quick.renyi import one_basis_renyi_entropy

_LN2 = log(2)


class WorstCase:
    def __init__(self, claim: RenyiClaim) -> None:
        self.claim, self.alpha, self.flip = claim, claim.parameters["alpha"], claim.flip
        self.low, self.high = (
            [float(count / claim.rounds) for count in side] for side in (claim.accept.low, claim.accept.high)
        )

    def _closest(self, win: float, entropy: float) -> tuple[list[float], list[float]]:
        """The best v for this w, v = clip(t·p·k), and the weights p·k."""
        lose, gain, rest = count_chances(self.claim.gamma, win)
        rest *= 2 ** ((1 - self.alpha) * entropy)
        (low0, low1, low2), (high0, high1, high2) = self.low, self.high

        def clipped(t: float) -> list[float]:
            """t·p·k, clipped to the acceptance region. It is written out, as a search calls it a million times."""
            v0, v1, v2 = t * lose, t * gain, t * rest
            return [
                low0 if v0 < low0 else high0 if v0 > high0 else v0,
                low1 if v1 < low1 else high1 if v1 > high1 else v1,
                low2 if v2 < low2 else high2 if v2 > high2 else v2,
            ]

        before, before_sum = 0.0, sum(self.low)
        for t in sorted([low0 / lose, high0 / lose, low1 / gain, high1 / gain, low2 / rest, high2 / rest]):
            if (total := sum(clipped(t))) >= 1:  # Σv is linear between these points
                t -= (t - before) * (total - 1) / (total - before_sum) if total > before_sum else 0
                break
            before, before_sum = t, total
        return clipped(t), [lose, gain, rest]

    def _value(self, win: float, entropy: float) -> float:
        v, _ = self._closest(win, entropy)
        pairs = zip(v, count_chances(self.claim.gamma, win), strict=True)
        divergence = sum(q * log1p((q - p) / p) - (q - p) if q > 1e-12 * p else p for q, p in pairs)
        return divergence / (_LN2 * (self.alpha - 1)) + v[2] * entropy

    def _worst(self) -> tuple[float, float]:
        """The w at which the derivative vanishes, and f there."""

        @cache
        def slope(win: float) -> float:
            below = one_basis_renyi_entropy(win - 1e-7, self.alpha, self.flip)
            above = one_basis_renyi_entropy(win + 1e-7, self.alpha, self.flip)
            v, _ = self._closest(win, (below + above) / 2)
            return float((v[0] / (1 - win) - v[1] / win) / (_LN2 * (self.alpha - 1)) + v[2] * (above - below) / 2e-7)

        first, last = 0.75 + 2e-7, MAX_WIN - 2e-7
        if slope(first) >= 0:
            win = first
        elif slope(last) <= 0:
            win = last
        else:
            win = brentq(slope, first, last, xtol=1e-13)
        return win, one_basis_renyi_entropy(win, self.alpha, self.flip)

    def rate(self) -> float:
        """A value that is attained, so h_α is at most this. It covers w ≥ 3/4 only."""
        return self._value(*self._worst())

    def with_multipliers(self, tolerance: float | None = None) -> RenyiClaim:
        """The claim, with the Lagrange multipliers that make its bound tight, and with that bound as its rate."""
        win, entropy = self._worst()
        v, free = self._closest(win, entropy)
        a = (self.alpha - 1) * _LN2
        multipliers = [log(max(q, 1e-3 * w) / w) / a for q, w in zip(v, free, strict=True)]
        shifted = tuple(min(multiplier - multipliers[2], 50 / a) for multiplier in multipliers)
        claim = replace(self.claim, multipliers=shifted, worst_win=win)
        return replace(claim, rate=renyi.rate(claim, tolerance))
