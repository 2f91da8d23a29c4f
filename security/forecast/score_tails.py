"""The chance that the total score of independent rounds falls below a threshold.

A Chernoff bound is several times too large here. Instead the step at the threshold is replaced by a slightly wider
smooth one, Φ((c − S)/h), whose mean is an integral of the moment-generating function:

    E Φ((c − S)/h) = (1/2π) ∫ E[e^(u(c − S))] · e^(u²h²/2)/u dt,    u = θ + it,  for any θ > 0.

By Poisson's summation formula, the trapezoid rule with the step 2π/P gives Σ_k e^(−θkP) E Φ((c + kP − S)/h). No term
is negative, so that errs upwards. What is cut off at large t, and the rounding, are bounded and added.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from math import exp, pi, sqrt
from operator import mul

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtr, ndtri

from security.proofs.arithmetic import Floats

_WIDTH = 1 / 2000
"""h, in standard deviations of the total."""
_LEAD = 3.0
"""c − threshold, in h. The smooth step is then at least Φ(3) wherever the run aborts."""
_PERIOD = 30
"""P, in standard deviations."""
_REACH = 8.0
"""The largest t·h."""
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Total:
    """The sum of `rounds` independent draws from `values` with these `chances`."""

    values: Floats
    chances: Floats
    rounds: int

    @cached_property
    def _law(self) -> tuple[Floats, Floats]:
        """The distinct values that can occur, and their chances."""
        values, place = np.unique(self.values[self.chances > 0], return_inverse=True)
        return values, np.bincount(place, self.chances[self.chances > 0]) / self.chances.sum()

    @property
    def mean(self) -> float:
        """The mean score of one round."""
        return float(np.dot(*self._law))

    @property
    def deviation(self) -> float:
        """The standard deviation of one round's score."""
        values, chances = self._law
        return sqrt(chances @ (values - self.mean) ** 2)

    def bound_below(self, threshold: float) -> float:
        """A proved upper bound on P(total < threshold), about half a percent too high at 1e-2."""
        return _bound_below(tuple(self.values.tolist()), tuple(self.chances.tolist()), self.rounds, threshold)

    def chance_below(self, threshold: float) -> float | None:
        """P(total < threshold), to about five digits unless single totals are likelier; None if rounding spoils it."""
        in_lower_tail = threshold <= self.rounds * self.mean
        if in_lower_tail:
            tail, error = self._smooth(threshold, 0)
        else:
            tail, error = Total(-self.values, self.chances, self.rounds)._smooth(-threshold, 0)
        if error > 1e-5:
            return None
        return tail if in_lower_tail else 1 - tail

    def threshold_for(self, chance: float) -> float:
        """Nearly the highest threshold whose `bound_below` is at most `chance`."""
        goal, spread = float(ndtri(chance * (1 - 1e-4))), self.deviation * sqrt(self.rounds)
        lowest = float(np.nextafter(self.rounds * self._law[0][0], -np.inf))
        best, threshold = lowest, self.rounds * self.mean + goal * spread
        if not spread:
            return lowest
        for attempt in range(12):
            if (bound := self.bound_below(threshold)) <= chance:
                best = max(best, threshold)
                if bound > chance * 0.999 or attempt > 5:
                    break
            miss = float(ndtri(min(max(bound, 1e-200), 0.999))) - goal
            threshold -= miss * spread * (1 if attempt < 5 else 2)
        return best

    def _smooth(self, threshold: float, lead: float) -> tuple[float, float]:
        """The trapezoid sum, and a bound on its errors of cutting off and rounding."""
        (values, chances), n = self._law, self.rounds
        if Fraction(threshold) <= n * Fraction(values[0]):
            return 0.0, 0.0
        steps, spread = values - self.mean, self.deviation * sqrt(n)
        gap = float(Fraction(threshold) - n * Fraction(self.mean))
        if gap > 5 * spread:
            return 1.0, 0.0
        width = _WIDTH * spread
        theta = self._saddle(steps, gap / n, 1 / spread)
        step = 2 * pi / (_PERIOD * spread)
        u = theta + 1j * step * np.arange(int(_REACH / width / step) + 1)
        # E[e^(−u·step)] = 1 + change. Its logarithm is taken by parts, as numpy's complex log1p loses digits.
        parts = np.expm1(-np.outer(u, steps))
        change = parts @ chances
        with np.errstate(divide="ignore"):
            modulus = np.log1p(np.maximum(2 * change.real + abs(change) ** 2, -1)) / 2
        phase = np.arctan2(change.imag, 1 + change.real)
        rest = u * (gap + lead * width) + (u * width) ** 2 / 2
        if n * modulus[0] + rest[0].real > 100:  # a very rare value rules the sum, and rounding would leave no digit
            return 0.0, 1.0
        terms = np.exp(n * modulus + rest + 1j * (n * phase)) / u * step / pi
        terms[0] /= 2
        # Rounding moves each `change` by at most `slip`, which the n-th power magnifies.
        slip = _ROUNDING * (abs(parts) @ chances + abs(u) * (np.exp(-theta * steps) * abs(steps) @ chances))
        with np.errstate(divide="ignore"):
            highest = np.exp(n * np.logaddexp(modulus, np.log(slip)) + rest.real) / abs(u) * step / pi
        drift = n * slip / np.maximum(np.exp(modulus), slip) + _ROUNDING * (100 + abs(rest) + n * abs(phase))
        rounding = float(highest @ np.minimum(drift, 2))
        # No term exceeds the first by more than e^(−t²h²/2)·θ/t, and those add up to less than this.
        cut_off = float(2 * abs(terms[0]) * theta / step * exp(-((0.99 * _REACH) ** 2) / 2))
        return max(0.0, float(terms.real.sum())), rounding + cut_off

    def _saddle(self, steps: Floats, gap: float, least: float) -> float:
        """The θ that makes the integrand smallest. Any other would give a bound too."""
        log_chances, most = np.log(self._law[1]), 100 / max(-steps.min(), 1e-300)

        def excess(theta: float) -> float:
            """The mean step under the law tilted by θ, less the one that is needed."""
            tilted = log_chances - theta * steps
            return float(np.exp(tilted - logsumexp(tilted)) @ steps) - gap

        if least >= most or excess(least) <= 0:
            return min(least, most)
        return most if excess(most) >= 0 else float(brentq(excess, least, most, xtol=1e-3 * least))


def draw_reaching(stretches: Sequence[Total], threshold: float, trials: int, rng: np.random.Generator) -> int:
    """How many random runs through these stretches reach the threshold. Where rounding leaves a doubt, it is exact."""
    values = np.unique(np.concatenate([stretch._law[0] for stretch in stretches]))
    counts = np.zeros((trials, len(values)), np.int64)
    for stretch, generator in zip(stretches, generators(rng, len(stretches)), strict=True):
        stretch_values, chances = stretch._law
        columns = np.searchsorted(values, stretch_values)
        counts[:, columns] += generator.multinomial(stretch.rounds, chances / chances.sum(), trials)
    above = counts @ values - threshold
    doubtful = abs(above) <= _ROUNDING * (counts @ abs(values))
    exact = (sum(map(mul, row, map(Fraction, values))) for row in counts[doubtful].tolist())
    return int(np.count_nonzero(above[~doubtful] > 0)) + sum(total >= Fraction(threshold) for total in exact)


def generators(rng: np.random.Generator, count: int) -> list[np.random.Generator]:
    """A generator for each stretch of a run, so that with more trials the first runs stay the same."""
    return [rng] if count == 1 else rng.spawn(count)


@lru_cache(maxsize=16)
def _bound_below(values: tuple[float, ...], chances: tuple[float, ...], rounds: int, threshold: float) -> float:
    """Cached, as the search, the claim and the check of the plan each ask for the same bound."""
    value, error = Total(np.array(values), np.array(chances), rounds)._smooth(threshold, _LEAD)
    return min(1.0, (value + error) / float(ndtr(_LEAD)) * (1 + 1e-12))
