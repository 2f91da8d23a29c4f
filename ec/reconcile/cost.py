"""How many bits reconciliation takes. Nothing here is proved: experiments/data/calibrate_decoder.py measures it.

A frame takes its opening, which is known, and then further bits. Counted in the frame's `spread`, those change only
slowly with the channel and the length. The calibration has a thousand random cases. Each has ordinary frames, and
unlucky ones, whose errors are as bad as in one frame of a million. For both sorts it holds three figures:

    mean, variance    of the further bits, from one frame to the next
    squared error     how far that mean lies from the one that the other cases predict

The prediction for any frame is the average of those figures over the cases near it.

A frame's leak is taken as a shifted gamma distribution. The ordinary frames give its mean and variance, and its skew
is such that its tail covers the unlucky ones. The cumulants of a run's frames add. Chance averages out over many
frames, and the error does not. So every frame is allowed `ERRORS_ALLOWED` errors on top of its mean.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from math import log2, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc, gammainccinv

from ec.codes.channel import Channel
from ec.codes.profiles import LEAVES_FROM, table
from ec.codes.sizes import frame_count
from ec.reconcile.opening import STATUS_BITS, bits_in_sums, opening_bits

Floats = NDArray[np.float64]

ERRORS_ALLOWED = 3
UNLUCKY = 1e-6
"""The share of frames whose errors are worse than those of the unlucky frames of the calibration."""
_DECODERS_LUCK = 2
"""In deviations of the unlucky frames: how much further the decoder's own scatter moves the tail at `UNLUCKY`."""
_LEAST_ERROR = 0.1
_SHAPES = np.geomspace(1e4, 0.02, 200)
_UNLUCKY_DEVIATIONS = (gammainccinv(_SHAPES, UNLUCKY) - _SHAPES) / np.sqrt(_SHAPES)
"""For gamma distributions of those shapes, how many deviations above the mean are exceeded with the chance UNLUCKY."""
_REACHES = np.array([[1.0], [4.0]])
"""Squared."""
SUMS_ALONE = "sums alone"
_NO_ERRORS = 1e-5
"""A frame with less entropy than this has an error less than once in a million times."""


def least_measured(bits: float) -> float:
    """The least chance of failure at which the caps have been checked, for so many corrected bits.

    The benchmark `tails` does that by splitting for short strings. Other lengths have only had plain trials.
    """
    return 1e-6 if 5000 <= bits <= 200_000 else 1e-3


def kind_of_code(channel: Channel, length: float) -> str:
    """Cases of different kinds say nothing about each other."""
    if bits_in_sums(channel, length) is not None:
        return SUMS_ALONE
    return "with leaves" if channel.entropy >= LEAVES_FROM else "high rate"


def foreseen_bits(channel: Channel, length: float) -> float:
    """What the further bits are counted from."""
    return opening_bits(channel, length) + STATUS_BITS + (bits_in_sums(channel, length) or 0)


def place_of(channel: Channel, length: float) -> list[float]:
    """A frame's size, entropy and shape, in the units that best predicted each case from the others."""
    odds = max(channel.entropy, 1e-4) / max(1 - channel.entropy, 1e-4)
    return [log2(1 + channel.size(length)) / 1.5, log2(odds) / 1.2, sqrt(channel.erasure_likeness) / 0.35]


def nearness(places: Floats, place: list[float]) -> Floats:
    """Two rows: weights for the cases at these places, which are columns; and weights that reach twice as far."""
    size, entropy, shape = np.square(places - np.array(place)[:, None])
    falling: Floats = _REACHES / (_REACHES + (size + entropy + shape))
    return np.square(falling * falling * falling)


@cache
def cases(calibration: str, kind: str) -> tuple[Floats, Floats]:
    """Their places, and their figures."""
    rows = np.array(table(calibration)[kind])
    return rows[:, :3].T.copy(), rows[:, 3:].copy()


class Further(NamedTuple):
    """The further bits of one sort of frame, in spreads."""

    mean: float
    variance: float
    error: float
    """The typical error of that mean."""


def further_bits(channel: Channel, length: float) -> list[Further]:
    """For ordinary frames and for unlucky ones. All but the means are noisy, and are averaged over twice the reach."""
    (places, figures), place = cases("calibration", kind_of_code(channel, length)), place_of(channel, length)
    weights = nearness(places, place)
    near, wide = (weights @ figures / weights.sum(axis=1, keepdims=True)).tolist()
    return [Further(near[at], wide[at + 1], sqrt(max(wide[at + 2], _LEAST_ERROR**2))) for at in (0, 3)]


@dataclass(frozen=True, kw_only=True)
class Leak:
    """The first three cumulants of the number of bits that reconciliation takes. Independent leaks add."""

    mean: float = 0
    variance: float = 0
    skew: float = 0
    allowance: float = 0
    """For the error of the model. Caps have it on top, and the mean does not."""

    @classmethod
    def of(cls, channel: Channel, length: float, length_variance: float = 0) -> "Leak":
        """For a string whose length is random, with this mean and variance."""
        if length <= 0:
            return cls()
        frames = frame_count(length)
        return cls._of_frame(channel, length / frames).repeated(frames, length, length_variance)

    def repeated(self, frames: int, length: float, length_variance: float) -> "Leak":
        """This leak of one frame, for a string of so many."""
        per_bit = frames * self.mean / length if length > 0 else 0
        return Leak(
            mean=frames * self.mean,
            variance=frames * self.variance + per_bit**2 * length_variance,
            skew=frames * self.skew + per_bit**3 * length_variance,
            allowance=frames * self.allowance,
        )

    @classmethod
    @lru_cache(maxsize=256)
    def _of_frame(cls, channel: Channel, length: float) -> "Leak":
        opening, spread = opening_bits(channel, length), channel.spread(length)
        if opening >= length or length * channel.entropy < _NO_ERRORS:
            return cls(mean=opening + STATUS_BITS)
        ordinary, unlucky = further_bits(channel, length)
        allowance = ERRORS_ALLOWED * ordinary.error
        # A code that needs more than predicted also scatters more, as fewer of its frames end with their opening.
        variance = ordinary.variance + ordinary.error**2
        rare = unlucky.mean + _DECODERS_LUCK * sqrt(unlucky.variance) + ERRORS_ALLOWED * unlucky.error
        shape = float(np.interp((rare - ordinary.mean - allowance) / sqrt(variance), _UNLUCKY_DEVIATIONS, _SHAPES))
        return cls(
            mean=foreseen_bits(channel, length) + ordinary.mean * spread,
            variance=variance * spread**2,
            skew=2 * sqrt(variance**3 / shape) * spread**3,
            allowance=allowance * spread,
        )

    @classmethod
    def total(cls, leaks: Iterable["Leak"]) -> "Leak":
        return sum(leaks, cls())

    def __add__(self, other: "Leak") -> "Leak":
        return Leak(
            mean=self.mean + other.mean,
            variance=self.variance + other.variance,
            skew=self.skew + other.skew,
            allowance=self.allowance + other.allowance,
        )

    @property
    def error(self) -> float:
        """The typical error of the mean."""
        return self.allowance / ERRORS_ALLOWED

    def _shape(self) -> float:
        return min(4 * self.variance**3 / max(self.skew**2, 1e-300), 1e6)

    def cap(self, failure: float) -> float:
        """The number of bits that is too few with probability `failure`."""
        if self.variance < 1e-9:
            return self.mean
        shape = self._shape()
        return self.mean + self.allowance + (float(gammainccinv(shape, failure)) - shape) * sqrt(self.variance / shape)

    def failure_bound(self, cap: float) -> float:
        """The least `failure` for which `cap` gives no more than this number of bits."""
        if self.variance < 1e-9:
            return float(cap < self.mean)
        shape = self._shape()
        return float(gammaincc(shape, max(0, shape + (cap - self.mean - self.allowance) / sqrt(self.variance / shape))))

    def failure(self, cap: float) -> float:
        """The best estimate of the probability that `cap` bits are too few. The model's error counts as chance here."""
        unsure = replace(self, variance=self.variance + self.error**2)
        return replace(unsure, allowance=0).failure_bound(cap)
