"""The lengths of the keys of many runs, where those vary."""

from collections import Counter
from dataclasses import dataclass, field
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True)
class Lengths:
    """Sums and a histogram of key lengths, which merge with `+`. An abort counts as the length 0.

    >>> both = Lengths.of([0, 10], 4) + Lengths.of([11, 19], 4)
    >>> both.mean, both.bins
    (10.0, {8: 2, 16: 1})
    """

    runs: int = 0
    total: int = 0
    squares: int = 0
    bins: dict[int, int] = field(default_factory=dict)
    """The keys in each bin, by its least length."""

    @classmethod
    def of(cls, lengths: ArrayLike, width: int) -> "Lengths":
        values, counts = (part.tolist() for part in np.unique(np.asarray(lengths, np.int64), return_counts=True))
        total, squares, bins = 0, 0, Counter[int]()
        for value, count in zip(values, counts, strict=True):
            total, squares = total + count * value, squares + count * value**2
            if value:
                bins[value - value % width] += count
        return cls(runs=sum(counts), total=total, squares=squares, bins=dict(bins))

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Lengths":
        bins = {int(least): int(count) for least, count in data["bins"].items()}
        return cls(runs=int(data["runs"]), total=int(data["total"]), squares=int(data["squares"]), bins=bins)

    def __add__(self, other: "Lengths") -> "Lengths":
        return Lengths(
            runs=self.runs + other.runs,
            total=self.total + other.total,
            squares=self.squares + other.squares,
            bins=dict(Counter(self.bins) + Counter(other.bins)),
        )

    @property
    def mean(self) -> float:
        return self.total / self.runs

    @property
    def deviation(self) -> float:
        return sqrt((self.runs * self.squares - self.total**2) / (self.runs * max(self.runs - 1, 1)))
