"""The 21 ways in which a round can come out, which every Bell check counts.

An array "by outcome" has the 16 tests by [x, y − 2, a, b], the 4 key rounds by [x, a], and last the sifted rounds.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arithmetic import Floats

Counts = NDArray[np.int64]
"""The rounds of a run, by outcome."""

TESTS, KEY, SIFTED = slice(0, 16), slice(16, 20), 20
OUTCOMES = 21


def by_outcome(tests: ArrayLike, key: ArrayLike, sifted: ArrayLike) -> NDArray[Any]:
    """One array from the values for the three kinds of round. Those for tests and key rounds are broadcast."""
    parts = np.broadcast_to(tests, (2, 2, 2, 2)), np.broadcast_to(key, (2, 2)), np.asarray(sifted)
    return np.concatenate([part.ravel() for part in parts])


WIN_SIGNS = np.array([(-1) ** (a + b + x * y) for x, y, a, b in np.ndindex(2, 2, 2, 2)]).reshape(2, 2, 2, 2)
_WON = by_outcome(WIN_SIGNS > 0, False, False)


def tests_and_wins(counts: Counts) -> tuple[int, int]:
    return int(counts[TESTS].sum()), int(counts[_WON].sum())


def input_weights(inputs: Floats) -> Floats:
    """μ(z), the chance of each outcome's inputs, from P(x, y) with y = 0, 1 for key rounds and 2, 3 for tests."""
    return by_outcome(inputs[:, 2:, None, None], np.diag(inputs[:, :2])[:, None], inputs[0, 1] + inputs[1, 0])
