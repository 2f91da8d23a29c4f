"""How many bits reconciliation takes, from measurements of the decoder (experiments/data/calibrate_*.py).

Nothing here is proved. The total is modelled as a shifted gamma distribution with the measured moments.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from math import exp, log, log2, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc, gammainccinv

from ec.profiles import choose_profile
from ec.source import Source

FRAME_BITS = 1 << 20
CHECKSUM_BITS = 16
"""They tell Alice's frame from another with the same syndrome."""
STATUS_BITS = 1
"""Bob's word, after each of Alice's messages, on whether he has decoded. The calibration leaves these out."""
# Allowances for what the table cannot show: spreads added to the opening and to the reserve for error rates
# between its rows, a factor for erasures between the measured points, and one for shortfalls, where frames and
# graphs vary most.
_OPENING_MARGIN, _RESERVE_MARGIN = 0.3, 0.15
_ERASURE_MARGIN, _SHORTFALL_MARGIN = 1.1, 1.25
_NO_ERRORS = 1e-5
_TABLES = ("profiles", "calibration", "erasures", "reserve")


def frame_count(length: float) -> int:
    return max(1, round(length / FRAME_BITS))


@dataclass(frozen=True, kw_only=True)
class FrameCost:
    opening: float
    """Bits in Alice's first message. As many as the frame has mean that it is sent in the clear."""
    further: float = 0
    """The mean of all later bits, in both directions."""
    variance: float = 0
    margin: float = 0
    shortfall: float = 0
    """What `further` and `margin` together were found to lack, at this entropy and length."""


@cache
def _data(name: str) -> Any:
    return json.loads((files("ec") / "data" / f"{name}.json").read_text())


def data_behind(strings: Sequence[tuple[Source, float]]) -> list[Any]:
    """The shipped tables that bear on the conversation about strings of these sources and lengths."""
    uneven = any(source.erasure_likeness for source, _ in strings)
    short = any(_shortfall(source, length / frame_count(length)) for source, length in strings)
    bears = {"profiles": True, "calibration": True, "erasures": uneven, "reserve": short}
    return [_data(name) for name in _TABLES if bears[name]]


def all_data() -> list[Any]:
    return [_data(name) for name in _TABLES]


def _log_odds(source: Source) -> float:
    return log((source.entropy + 1e-12) / (1 - source.entropy + 1e-12))


@cache
def _rows() -> tuple[list[float], int]:
    """Where each row of the calibration lies, and the last one whose longest frames use the high-rate family."""
    rows = _data("calibration")["rows"]
    sources = [Source.symmetric(row["error_rate"]) for row in rows]
    openings = [source.entropy * FRAME_BITS + row["cells"][-1][0] for source, row in zip(sources, rows, strict=True)]
    high_rate = sum(not choose_profile(FRAME_BITS, int(opening)).leaves for opening in openings)
    return [_log_odds(source) for source in sources], high_rate - 1


@lru_cache(maxsize=256)
def _cells(source: Source) -> tuple[NDArray[np.float64], float]:
    """For each calibrated length, log(overhead), mean and deviation; and the cost of erasures per bit."""
    rows = _data("calibration")["rows"]
    odds, last_high_rate = _rows()
    place = float(np.interp(_log_odds(source), odds, range(len(rows))))
    if int(place) == last_high_rate:  # the cost drops where the low-rate family takes over, and not before
        place = last_high_rate
    weights = np.maximum(0, 1 - np.abs(np.arange(len(rows)) - place))
    table = np.array([row["cells"] for row in rows])[:, :, :3]
    table[:, :, 0] = np.log(table[:, :, 0])
    # A few dozen frames fix a moment only roughly, so no cell may claim to beat the median of its length.
    table[:, :, 1:] = np.maximum(table[:, :, 1:], np.median(table[:, :, 1:], axis=0))
    return np.tensordot(weights, table, 1), _ERASURE_MARGIN * float(weights @ _erasure_costs(source))


def _erasure_costs(source: Source) -> list[float]:
    """For each row, the bits a bit that a source of this shape takes beyond those for flips."""
    data, last_high_rate = _data("erasures"), _rows()[1]
    extremes = np.array([[row["erasures"], row["sure_bits"]] for row in data["rows"]])
    # That row's openings spill into the low-rate family, whose help sources of less entropy do not get.
    extremes[last_high_rate] = extremes[last_high_rate - 1 : last_high_rate + 1].max(axis=0)
    blends = np.array([1 - source.sureness, source.sureness]) @ extremes
    return [float(np.interp(source.erasure_likeness, data["likeness"], blend)) for blend in blends]


@cache
def _shortfall_rows() -> tuple[list[float], list[float]]:
    rows = _data("reserve")["rows"]
    return [_log_odds(Source.symmetric(row["error_rate"])) for row in rows], [row["shortfall"] for row in rows]


@lru_cache(maxsize=256)
def _full_shortfall(source: Source) -> float:
    """A peak may lie between two rows, so each row's figure holds most of the way to the next."""
    odds, shortfalls = _shortfall_rows()
    distances = np.abs(np.arange(len(odds)) - np.interp(_log_odds(source), odds, range(len(odds))))
    return _SHORTFALL_MARGIN * float(np.max(np.clip(4 * (0.999 - distances), 0, 1) * shortfalls))


def _shortfall(source: Source, length: float) -> float:
    """In spreads. It holds for the frames of long strings, which have at least 3/4 of `FRAME_BITS`."""
    return _full_shortfall(source) * min(max(4 * length / FRAME_BITS - 2, 0), 1)


def frame_cost(source: Source, length: float) -> FrameCost:
    if length * source.entropy < _NO_ERRORS:
        return FrameCost(opening=min(length, CHECKSUM_BITS))
    cells, erasures = _cells(source)
    lengths = _data("calibration")["lengths"]
    place = min(max(log2(length / lengths[0]) / log2(lengths[1] / lengths[0]), 0), len(lengths) - 1)
    lower = min(int(place), len(lengths) - 2)
    overhead, mean, deviation = (cells[lower] + (place - lower) * (cells[lower + 1] - cells[lower])).tolist()
    spread, overhead = source.spread(length), exp(overhead) * max(1, length / lengths[-1])
    opening = length * (source.entropy + erasures) + overhead + _OPENING_MARGIN * spread
    if opening + spread >= length:
        return FrameCost(opening=length)
    scale = spread * (1 + STATUS_BITS / (8 + 0.15 * spread))  # no turn is shorter than that denominator
    further, variance = mean * scale, (deviation * scale) ** 2
    margin, shortfall = _RESERVE_MARGIN * spread, _shortfall(source, length) * spread
    variance += shortfall * spread  # as for a Poisson number of further turns, each of about one spread
    return FrameCost(opening=opening, further=further, variance=variance, margin=margin, shortfall=shortfall)


@dataclass(frozen=True, kw_only=True)
class Leak:
    """The first three cumulants of the number of bits that reconciliation takes. Independent leaks add."""

    mean: float = 0
    variance: float = 0
    skew: float = 0

    @classmethod
    def of(cls, source: Source, length: float, length_variance: float = 0) -> "Leak":
        """For a string whose length is random, with this mean and variance."""
        if length <= 0:
            return cls()
        frames = frame_count(length)
        frame = frame_cost(source, length / frames)
        mean = frames * (frame.opening + STATUS_BITS + frame.further + frame.margin + frame.shortfall)
        return cls(
            mean=mean,
            variance=frames * frame.variance + (mean / length) ** 2 * length_variance,
            skew=frames * 2 * frame.variance**2 / (frame.further + frame.shortfall or 1)
            + (mean / length) ** 3 * length_variance,
        )

    @classmethod
    def total(cls, leaks: Iterable["Leak"]) -> "Leak":
        return sum(leaks, cls())

    def __add__(self, other: "Leak") -> "Leak":
        return Leak(mean=self.mean + other.mean, variance=self.variance + other.variance, skew=self.skew + other.skew)

    def _shape(self) -> float:
        return min(4 * self.variance**3 / self.skew**2, 1e6)

    def cap(self, failure: float) -> float:
        """The number of bits that is too few with probability `failure`."""
        if self.variance < 1e-9:
            return self.mean
        shape = self._shape()
        return self.mean + (float(gammainccinv(shape, failure)) - shape) * sqrt(self.variance / shape)

    def failure(self, cap: float) -> float:
        """The probability that `cap` bits are too few."""
        if self.variance < 1e-9:
            return float(cap < self.mean)
        shape = self._shape()
        return float(gammaincc(shape, max(0, shape + (cap - self.mean) / sqrt(self.variance / shape))))
