"""How many bits reconciliation takes. Nothing here is proved: experiments/data/calibrate_decoder.py measures it.

A frame takes its opening, which is known, and then further bits. Counted in the frame's `spread`, those have about the
same distribution for every source and length. Four figures describe it, each linear in `features`:

    mean, variance, skewness    of the further bits, from one frame to the next
    squared error               how far the true mean of a source and length lies from the fitted one

Chance averages out over many frames, and the error does not. So every frame is allowed `ERRORS_ALLOWED` errors on top
of its mean. The total is taken as a shifted gamma distribution with the summed cumulants.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import log2, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc, gammainccinv

from ec.opening import STATUS_BITS, bits_in_sums, frame_count, opening_bits
from ec.profiles import LEAVES_FROM, table
from ec.source import Source

FIGURES = {"mean": 0, "variance": 0.1, "skewness": 0.3, "squared error": 0.003}
"""And the least that the fit may give for each."""
LOG_SIZES = (1, 4, 7, 10, 12, 14.3, 16.6, 19)
ERRORS_ALLOWED = 3
_NO_ERRORS = 1e-5
"""A frame with less entropy than this has an error less than once in a million times."""


def kind_of_code(source: Source, length: float) -> str:
    """Each has a fit of its own."""
    if bits_in_sums(source, length) is not None:
        return "sums alone"
    return "with leaves" if source.entropy >= LEAVES_FROM else "high rate"


def foreseen_bits(source: Source, length: float) -> float:
    """What the further bits are counted from."""
    return opening_bits(source, length) + STATUS_BITS + (bits_in_sums(source, length) or 0)


def features(source: Source, length: float) -> NDArray[np.float64]:
    """Three traits of the source, shared out between the two `LOG_SIZES` around that of the frame."""
    place = np.interp(log2(1 + source.size(length)), LOG_SIZES, range(len(LOG_SIZES)))
    shares = np.maximum(0, 1 - np.abs(np.arange(len(LOG_SIZES)) - place))
    return np.outer(shares, [1, source.erasure_likeness, sqrt(min(source.entropy, abs(1 - source.entropy)))])


def further_bits(source: Source, length: float) -> list[float]:
    """The `FIGURES` of a frame."""
    fit, traits = table("calibration")[kind_of_code(source, length)], features(source, length)
    return [max(least, float(np.vdot(fit[figure], traits))) for figure, least in FIGURES.items()]


@dataclass(frozen=True, kw_only=True)
class Leak:
    """The first three cumulants of the number of bits that reconciliation takes. Independent leaks add."""

    mean: float = 0
    variance: float = 0
    skew: float = 0
    allowance: float = 0
    """For the error of the model. Caps have it on top, and the mean does not."""

    @classmethod
    def of(cls, source: Source, length: float, length_variance: float = 0) -> "Leak":
        """For a string whose length is random, with this mean and variance."""
        if length <= 0:
            return cls()
        frames = frame_count(length)
        frame = cls._of_frame(source, length / frames)
        per_bit = frames * frame.mean / length
        return cls(
            mean=frames * frame.mean,
            variance=frames * frame.variance + per_bit**2 * length_variance,
            skew=frames * frame.skew + per_bit**3 * length_variance,
            allowance=frames * frame.allowance,
        )

    @classmethod
    def _of_frame(cls, source: Source, length: float) -> "Leak":
        opening, spread = opening_bits(source, length), source.spread(length)
        if opening >= length or length * source.entropy < _NO_ERRORS:
            return cls(mean=opening + STATUS_BITS)
        mean, variance, skewness, squared_error = further_bits(source, length)
        return cls(
            mean=foreseen_bits(source, length) + mean * spread,
            variance=variance * spread**2,
            skew=skewness * variance**1.5 * spread**3,
            allowance=ERRORS_ALLOWED * sqrt(squared_error) * spread,
        )

    @classmethod
    def total(cls, leaks: Iterable["Leak"]) -> "Leak":
        return sum(leaks, cls())

    def __add__(self, other: "Leak") -> "Leak":
        return Leak(**{name: own + getattr(other, name) for name, own in vars(self).items()})

    def _shape(self) -> float:
        return min(4 * self.variance**3 / self.skew**2, 1e6)

    def cap(self, failure: float) -> float:
        """The number of bits that is too few with probability `failure`."""
        if self.variance < 1e-9:
            return self.mean
        shape = self._shape()
        return self.mean + self.allowance + (float(gammainccinv(shape, failure)) - shape) * sqrt(self.variance / shape)

    def failure(self, cap: float) -> float:
        """The probability that `cap` bits are too few."""
        if self.variance < 1e-9:
            return float(cap < self.mean)
        shape = self._shape()
        return float(gammaincc(shape, max(0, shape + (cap - self.mean - self.allowance) / sqrt(self.variance / shape))))
