"""The lengths of an honest device's keys, where each run earns its own. Total score and leak are taken as normal."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor, hypot, log2, pi, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from security.forecast.closed_forms import outcome_chances
from security.forecast.score_tails import Total, generators
from security.proofs.arithmetic import Floats, ball, whole_part
from security.proofs.claim import KeyBudget
from security.proofs.score_theorem import VariableClaim

Stretches = Sequence[tuple[int, Floats]]
"""A device without memory over a run: the rounds and the table of each stretch."""

_REACH = 9.0
"""A normal leak is taken to lie within this many standard deviations of its mean."""


@dataclass(frozen=True, kw_only=True)
class LeakForecast:
    """The bits that error correction will send for the honest device. No key's length rests on it."""

    mean: float
    deviation: float
    high: float
    """The leak that is exceeded with probability ε_EC."""

    def chance_within(self, cap: float) -> float:
        """The chance that a normal leak with this mean and deviation stays within the cap."""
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


def least_total(claim: VariableClaim, leak: float) -> float:
    """The total score that gains a bit after this leak, rounded up."""
    penalties = claim.secrecy_penalty() + claim.hashing_penalty() + claim.leakage_penalty()
    return float(np.nextafter(float(penalties + leak + 1), np.inf))


@dataclass(frozen=True, eq=False)
class LengthLaw:
    claim: VariableClaim
    total: Total
    leak: LeakForecast

    @property
    def _secret_bits(self) -> int:
        return self.claim.rounds * self.claim.secret_inputs

    @property
    def typical(self) -> KeyBudget:
        """The budget of a run with the mean score and the mean leak. It is not kept, as balls cannot be pickled."""
        return self.claim.budget_at(self.claim.rounds * ball(self.total.mean), self.leak.mean)

    @cached_property
    def gain(self) -> tuple[float, float]:
        """The mean and deviation of the bound on what a run gains over its secret inputs. It may be negative."""
        spread = self.total.deviation * sqrt(self.claim.rounds)
        return float(self.typical.bound - self._secret_bits), hypot(spread, self.leak.deviation)

    @property
    def bin_width(self) -> int:
        """For a histogram of lengths: a power of 2, at most a third of their deviation."""
        return 1 << int(log2(max(self.gain[1] / 3, 1)))

    @cached_property
    def moments(self) -> tuple[int, int]:
        """The mean and deviation of the length. A run that gains nothing, or passes the cap, counts as 0."""
        leaks, chances = self.leak.below(self.claim.ec_max)
        gains = self.gain[0] + self.leak.mean - leaks
        spread = max(self.total.deviation * sqrt(self.claim.rounds), 1e-9)
        # At each leak the gain is normal, and cut off below one bit.
        z = (gains - 1) / spread
        accepted, edge = ndtr(z), spread * np.exp(-z * z / 2) / sqrt(2 * pi)
        centre = gains - 0.5 + self._secret_bits  # lengths are rounded down
        means = centre * accepted + edge
        variances = centre**2 * accepted * (1 - accepted) + spread**2 * accepted
        variances += edge * (2 * centre * (1 - accepted) - spread * z - edge)
        mean, past_cap = chances @ means, 1 - self.leak.chance_within(self.claim.ec_max)
        variance = chances @ (variances + (means - mean) ** 2) + past_cap * mean**2
        return floor(max(0, mean)), round(sqrt(max(0, variance)))

    def draw(self, stretches: Stretches, mean_leak: float, trials: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """The lengths of runs of a real device, with 0 for an abort. Their leaks vary as much as the planned one."""
        claim = self.claim
        for_counts, for_leaks = rng.spawn(2)
        leaks, totals = for_leaks.normal(mean_leak, self.leak.deviation, trials), np.zeros(trials)
        for (rounds, table), generator in zip(stretches, generators(for_counts, len(stretches)), strict=True):
            chances = outcome_chances(claim.score.inputs, table, claim.flip)
            totals += generator.multinomial(rounds, chances / chances.sum(), trials) @ claim.score.values
        gains = np.minimum(np.floor(totals - leaks - least_total(claim, 0) + 1), claim.lengths).astype(np.int64)
        return np.where((gains > 0) & (leaks <= claim.ec_max), self._secret_bits + gains, 0)


def stopped_at(law: LengthLaw, rounds: int) -> tuple[VariableClaim, LeakForecast]:
    """The law's claim and leak for a run that ends after another number of rounds, with a cap scaled to that number.

    The cap is in whole-number arithmetic, so two sites agree on it. A longer run pays the penalties only once, and so
    can afford more leak for each round.
    """
    claim, leak = law.claim, law.leak
    paid_once = ceil(claim.threshold) - whole_part(ball(claim.leakage_penalty()))
    penalties = paid_once if claim.ec_max and rounds > claim.rounds else 0
    cap = -(-(int(claim.ec_max) + penalties) * rounds // claim.rounds) - penalties
    stopped = replace(claim, rounds=rounds, lengths=rounds * claim.outputs_a_round, ec_max=cap)
    share = rounds / claim.rounds
    mean, margin = share * leak.mean, (leak.high - leak.mean) * max(share, sqrt(share))
    scaled = LeakForecast(mean=mean, deviation=leak.deviation * sqrt(share), high=max(0, ceil(mean + margin)))
    return replace(stopped, threshold=least_total(stopped, 0)), scaled
