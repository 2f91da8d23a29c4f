"""The score theorem at a variable length. docs/score-theorem.md has its proof.

If the score has T ≤ 1, and K possible lengths are fixed beforehand, then Bob may announce any of them with

    ℓ ≤ Σ − (real leak, with the tag) − (α/β)·log(1/ε_secret) + 2 − log K,

where Σ is the run's total score. The secrecy errors of all lengths add up to at most ε_secret. Here the K lengths are
those that gain 1, 2, …, K bits over the secret inputs. A run that would gain nothing aborts.
"""

from dataclasses import dataclass, replace
from math import floor, hypot, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from security.design import KeyBudget
from security.score import SIFTED, Floats
from security.theorems.base import precise
from security.theorems.score import ScoreDesign

_REACH = 9.0
"""Standard deviations, beyond which a normal leak is never met."""


@dataclass(frozen=True, kw_only=True)
class LeakForecast:
    """Of error correction with the honest device. No key's length rests on it."""

    mean: float
    deviation: float
    high: float
    """Passed with probability ε_EC."""

    def chance_within(self, cap: float) -> float:
        """That a normal leak with this mean and deviation stays within the cap."""
        return float(ndtr((cap - self.mean) / self.deviation)) if self.deviation else float(self.mean <= cap)

    def below(self, cap: float) -> tuple[Floats, Floats]:
        """A quadrature rule for the leaks within the cap: their values, and their chances."""
        top = min((cap - self.mean) / self.deviation, _REACH) if self.deviation else -_REACH
        if top <= -_REACH:
            return np.array([self.mean]), np.array([self.chance_within(cap)])
        nodes, weights = np.polynomial.legendre.leggauss(64)
        z = (top - _REACH) / 2 + nodes * (top + _REACH) / 2
        density = weights * np.exp(-z * z / 2)
        return self.mean + self.deviation * z, density / density.sum() * self.chance_within(cap)


@dataclass(frozen=True, kw_only=True, eq=False)
class VariableDesign(ScoreDesign):
    """Its `threshold` is the total that gains one bit if nothing at all leaks."""

    lengths: int
    leak: LeakForecast

    @property
    def leak_bound(self) -> float:
        return min(self.ec_max, self.leak.high)

    @property
    def total_needed(self) -> float:
        return max(self.threshold, self.least_total(self.leak_bound))

    def hashing_toll(self) -> Any:
        return self.tag_bits - 2 + precise().log(self.lengths, 2)

    def least_total(self, leak: float) -> float:
        """That gains a bit after this leak, rounded up."""
        return float(np.nextafter(float(self.secrecy_toll() + self.hashing_toll() + leak + 1), np.inf))

    def gain(self, counts: ArrayLike, leak: int) -> int:
        """The bits that a run with these counts by outcome has earned beyond its secret inputs, at 40 digits."""
        if not self.accepts(counts):
            return 0
        total = self.score.total(counts)
        bound = precise().mpf(total.numerator) / total.denominator - leak - self.secrecy_toll() - self.hashing_toll()
        outputs = (self.rounds - int(np.asarray(counts)[SIFTED])) * (2 if self.score.keeps_bobs_bit else 1)
        return max(0, min(int(precise().floor(bound)), self.lengths, outputs))

    def budget(self, table: Floats, secret_bits: int) -> KeyBudget:
        """Of a run with the honest mean score and the mean leak."""
        return replace(super().budget(table, secret_bits), tolerance=0, error_correction=self.leak.mean)

    def gain_law(self, table: Floats) -> tuple[float, float]:
        """The mean and deviation of the honest bound on the gain, which is about normal. It may be negative."""
        return float(self.budget(table, 0).bound), hypot(
            self.total(table).deviation * sqrt(self.rounds), self.leak.deviation
        )

    def length_moments(self, table: Floats, secret_bits: int) -> tuple[int, int]:
        """The mean and deviation of the honest length. A run that gains nothing, or passes the cap, counts as 0."""
        leaks, chances = self.leak.below(self.ec_max)
        gains = self.gain_law(table)[0] + self.leak.mean - leaks
        spread = max(self.total(table).deviation * sqrt(self.rounds), 1e-9)
        # At each leak the gain is normal, and cut off below one bit.
        z = (gains - 1) / spread
        accepted, edge = ndtr(z), spread * np.exp(-z * z / 2) / sqrt(2 * pi)
        centre = gains - 0.5 + secret_bits * self.rounds  # lengths are rounded down
        means = centre * accepted + edge
        variances = centre**2 * accepted * (1 - accepted) + spread**2 * accepted
        variances += edge * (2 * centre * (1 - accepted) - spread * z - edge)
        mean, past_cap = chances @ means, 1 - self.leak.chance_within(self.ec_max)
        variance = chances @ (variances + (means - mean) ** 2) + past_cap * mean**2
        return floor(max(0, mean)), round(sqrt(max(0, variance)))

    def violations(self) -> list[str]:
        conditions = {
            "there is at least one length": self.lengths >= 1,
            "no leak is negative": min(vars(self.leak).values()) >= 0,
        }
        return super().violations() + [text for text, met in conditions.items() if not met]
