"""The Bell check: limits on the counts of lost, won and untested rounds."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from numpy.typing import ArrayLike, NDArray

from security.binomial import at_least, at_most

_MOST_TERMS = 3000


@dataclass(frozen=True, kw_only=True)
class Box:
    """A run passes if each of (lost, won, untested) lies between `low` and `high`, both included."""

    low: tuple[int, int, int]
    high: tuple[int, int, int]

    @classmethod
    def from_limits(cls, *, min_wins: int, max_losses: int, rounds: int) -> "Box":
        return cls(low=(0, max(min_wins, 0), 0), high=(min(max_losses, rounds), rounds, rounds))

    @property
    def min_wins(self) -> int:
        return self.low[1]

    @property
    def max_losses(self) -> int:
        return self.high[0]

    def accepts(self, losses: ArrayLike, wins: ArrayLike, rounds: int) -> NDArray[np.bool_]:
        counts = (np.asarray(losses), np.asarray(wins), rounds - np.add(losses, wins))
        passed = np.array(True)
        for count, low, high in zip(counts, self.low, self.high, strict=True):
            passed = passed & (low <= count) & (count <= high)
        return passed

    def abort_probability(self, rounds: int, gamma: float, win: float) -> float:
        """The chance that a memoryless device fails, when each round is a test with probability `gamma`.

        It is the multinomial sum itself. Where that has thousands of terms, neighbouring ones share their
        conditional probability, which changes the result by about a part in 10⁵.
        """
        lose = gamma * (1 - win)
        outside = at_most(self.low[0] - 1, rounds, lose) + at_least(self.high[0] + 1, rounds, lose)
        reach = 9 * sqrt(rounds * lose * (1 - lose)) + 30
        first = max(self.low[0], int(rounds * lose - reach))
        last = min(self.high[0], int(rounds * lose + reach), rounds)
        if first > last or lose == 1:
            return float(min(outside, 1))
        edges = np.append(np.arange(first, last + 1, (last - first) // _MOST_TERMS + 1), last + 1)
        mass = -np.diff(at_least(edges, rounds, lose))
        rest = rounds - (edges[:-1] + edges[1:] - 1) // 2
        fewest, most = np.maximum(self.low[1], rest - self.high[2]), np.minimum(self.high[1], rest - self.low[2])
        chance = min(1.0, gamma * win / (1 - lose))
        failing = np.minimum(at_most(fewest - 1, rest, chance) + at_least(most + 1, rest, chance), 1)
        return float(min(outside + mass @ failing, 1))

    def fixed_tests_abort_probability(self, tests: int, win: float) -> float:
        """The same when the number of tests is fixed."""
        fewest, most = max(self.low[1], tests - self.high[0]), min(self.high[1], tests - self.low[0])
        return float(min(at_most(fewest - 1, tests, win) + at_least(most + 1, tests, win), 1))
