"""From the repeats of the splitting engine to rates with intervals.

Each repeat is unbiased, but most lie below the truth and a few far above. A small sample often has none of those,
and its spread then looks small just when its mean is too low. So each end of our interval is the wider of two:

    from the repeats    Student's for the logarithm of the mean; the upper end counts the largest repeat twice
    from the levels     A repeat is a product of shares, one for each level. Those are not skewed, so a small sample
                        shows their spread, and that gives the spread of the product. The mean is taken as lognormal.

The coverage is measured, on Bell aborts, and not proved.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import exp, expm1, fsum, log1p, sqrt
from statistics import fmean, stdev
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from security.forecast.binomial import clopper_pearson
from security.proofs.arithmetic import Floats
from sim.campaign.rare.splitting import Level

_CORRELATION = 1.2
"""A margin on the variance from the levels, whose shares are not quite independent."""
_LARGEST_EXPONENT = 700
"""Keeps exp() from overflowing."""
_FEWEST = 3
"""If fewer repeats than this carry the mean, they say nothing of how far it may be off."""


@dataclass(frozen=True, kw_only=True)
class Climb:
    levels: list[Level]
    chances: list[float]
    """The chance of being above each level that was reached."""
    members: int
    rate: float

    @classmethod
    def of(cls, levels: list[Level], weights: list[float], members: int, rate: float) -> "Climb":
        return cls(levels=levels, chances=[members * weight for weight in weights[1:]], members=members, rate=rate)

    def chance_above(self, figure: float) -> float:
        """The chance of being above this figure. It errs upwards if the figure is not one of this climb's levels."""
        passed = sum(level.figure <= figure for level in self.levels)
        return [1.0, *self.chances][passed] if passed <= len(self.chances) else 0.0


@dataclass(frozen=True, kw_only=True)
class Repeat:
    bell: Climb
    """Towards runs whose true outputs fail the Bell check."""
    decoding: Climb | None = None
    """Towards runs in which Bob's guess is wrong."""
    decoding_alone: float = 0
    """The rate of decoding aborts that are not Bell aborts too."""
    checksum_risk: float = 0
    """The predicted rate of wrong guesses that pass a frame's checksum. No figure leads to those."""
    leaks: list[tuple[int, float]] = field(default_factory=list)
    """A histogram of the leaks of right guesses: the least leak of each bin, and its chance."""

    @property
    def climbs(self) -> dict[str, Climb]:
        return {"bell": self.bell} | ({"decoding": self.decoding} if self.decoding else {})

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Repeat":
        climbs = {
            kind: Climb(**data[kind] | {"levels": [Level(*level) for level in data[kind]["levels"]]})
            for kind in ("bell", "decoding")
            if data[kind]
        }
        fields: dict[str, Any] = data | climbs | {"leaks": [(least, chance) for least, chance in data["leaks"]]}
        return cls(**fields)


class Estimate(NamedTuple):
    rate: float
    low: float
    high: float
    resolved: bool = True
    """Whether enough repeats met the event. If not, the interval has only what can be said without them."""


def estimate(climbs: Sequence[Climb], confidence: float) -> Estimate:
    if not climbs:
        return Estimate(0, 0, 1, resolved=False)
    rate = fmean(climb.rate for climb in climbs)
    if not any(climb.levels for climb in climbs):  # these are plain trials
        events = round(fsum(climb.rate * climb.members for climb in climbs))
        trials = sum(climb.members for climb in climbs)
        return Estimate(rate, *clopper_pearson(events, trials, confidence))
    levels = sorted({level.figure for climb in climbs for level in climb.levels})
    paths = np.array([[1, *map(climb.chance_above, levels), climb.rate] for climb in climbs])
    if rate and np.sum((paths[:, -1] / rate / len(paths)) ** 2) <= 1 / _FEWEST:
        return Estimate(rate, *_interval(paths, confidence))
    # An abort is above every level, so the deepest level that several repeats have reached gives an upper limit.
    # Markov's inequality gives a lower one: an unbiased mean exceeds the truth k times with a chance of at most 1/k.
    reached = int(np.sum(np.count_nonzero(paths[:, :-1], axis=0) >= _FEWEST))
    high = _interval(paths[:, :reached], confidence)[1] if reached > 1 else 1.0
    return Estimate(rate, rate * (1 - confidence) / 2, max(high, rate), resolved=False)


def _interval(paths: Floats, confidence: float) -> tuple[float, float]:
    """An interval for the last column's mean. Each row is one repeat: 1, then its chance of being above each level."""
    repeats, steps = paths.shape
    largest = float(paths[:, -1].max())
    sample: list[float] = (paths[:, -1] / largest).tolist()

    def by_repeats(sample: list[float], sign: int) -> float:
        relative_error = stdev(sample) / sqrt(len(sample)) / fmean(sample)
        exponent = sign * stdtrit(repeats - 1, (1 + confidence) / 2) * relative_error
        return fmean(sample) * exp(min(exponent, _LARGEST_EXPONENT))

    variance = log1p(expm1(_CORRELATION * _log_variance(paths)) / repeats)
    reach = stdtrit((repeats - 1) * (steps - 1), (1 + confidence) / 2) * sqrt(variance)
    low = min(by_repeats(sample, -1), fmean(sample) * exp(-reach))
    high = max(by_repeats([*sample, 1.0], 1), fmean(sample) * exp(variance / 2 + reach))
    return largest * low, min(1.0, largest * high)


def _log_variance(paths: Floats) -> float:
    """ln(1 + variance/mean²) of one repeat. For a product of independent shares, that is the sum of theirs."""
    total = 0.0
    for before, after in zip(paths.T, paths.T[1:], strict=False):
        shares = after[before > 0] / before[before > 0]
        total += log1p(shares.var(ddof=1) / shares.mean() ** 2)
    return total


@dataclass(frozen=True, kw_only=True)
class Rates:
    """What the repeats of one task say."""

    bell: Estimate
    decoding: Estimate
    either: Estimate
    checksum_risk: float
    """The predicted rate of wrong guesses that pass a checksum; part of the upper limits of `decoding` and `either`."""

    @classmethod
    def of(cls, repeats: Sequence[Repeat], confidence: float) -> "Rates":
        bell = estimate([repeat.bell for repeat in repeats], confidence)
        if repeats and not repeats[0].decoding:  # the protocol corrects nothing
            return cls(bell=bell, decoding=Estimate(0, 0, 0), either=bell, checksum_risk=0)
        climbs = [(repeat.decoding, repeat.decoding_alone) for repeat in repeats if repeat.decoding]
        decoding = estimate([climb for climb, _ in climbs], confidence)
        alone = estimate([replace(climb, rate=rate) for climb, rate in climbs], confidence)
        risk = fmean([repeat.checksum_risk for repeat in repeats] or [0])
        either = Estimate(
            min(1.0, bell.rate + alone.rate),
            min(1.0, max(bell.low + alone.low, decoding.low)),
            min(1.0, bell.high + min(alone.high, decoding.high) + risk),
            bell.resolved or alone.resolved,
        )
        decoding = decoding._replace(high=min(1.0, decoding.high + risk))
        return cls(bell=bell, decoding=decoding, either=either, checksum_risk=risk)


def leak_tail(repeats: Sequence[Repeat]) -> list[tuple[int, float]]:
    """For some numbers of bits, the chance that error correction needs at least so many."""
    aborts = fsum(repeat.decoding.rate for repeat in repeats if repeat.decoding)
    bins = [entry for repeat in repeats for entry in repeat.leaks]
    return [
        (bits, (aborts + fsum(chance for least, chance in bins if least >= bits)) / len(repeats))
        for bits in sorted({least for least, _ in bins})
    ]
