"""The compiled loops behind the devices."""

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import kernel
from sim.devices.base import Symbols


def sample_table(
    table: NDArray[np.float64], x: Symbols, y: Symbols, rng: np.random.Generator
) -> tuple[Symbols, Symbols]:
    cumulative = table.reshape(8, 6).cumsum(axis=1)
    return _invert(cumulative / cumulative[:, -1:], x, y, rng.random(len(x)))


@kernel
def _invert(
    cumulative: NDArray[np.float64], x: Symbols, y: Symbols, uniform: NDArray[np.float64]
) -> tuple[Symbols, Symbols]:
    a, b = np.empty(len(x), np.uint8), np.empty(len(x), np.uint8)
    for i in range(len(x)):
        row, u = np.uint64(4 * x[i] + y[i]), uniform[i]
        second = np.uint64(u >= cumulative[row, 2])
        column = np.uint64(3) * second
        a[i] = second
        b[i] = np.uint8(u >= cumulative[row, column]) + np.uint8(u >= cumulative[row, column + np.uint64(1)])
    return a, b


@kernel
def rounds_ahead(
    tests: NDArray[np.bool_], wins: NDArray[np.bool_], score: NDArray[np.int64], wins_due: float, losses_due: float
) -> NDArray[np.bool_]:
    """Play round by round, locally whenever the score is ahead of both paces, which are counts per round.

    `wins[0]` and `wins[1]` say whether the quantum and the local strategy would win each round.
    `score` holds the rounds, wins and losses so far, and is updated.
    """
    local = np.empty(len(tests), np.bool_)
    for i in range(len(tests)):
        local[i] = score[1] > wins_due * score[0] and score[2] < losses_due * score[0]
        score[0] += 1
        if tests[i]:
            score[1 if wins[int(local[i]), i] else 2] += 1
    return local
