"""The compiled loops behind the devices."""

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import kernel
from sim.devices.base import Symbols, widened


def sample_table(
    table: NDArray[np.float64], x: Symbols, y: Symbols, rng: np.random.Generator
) -> tuple[Symbols, Symbols]:
    cumulative = widened(table, 4).reshape(8, 8).cumsum(axis=1)
    a, b = np.empty(len(x), np.uint8), np.empty(len(x), np.uint8)
    _invert(cumulative / cumulative[:, -1:], x, y, rng.random(len(x)), a, b)
    return a, b


@kernel
def _invert(
    cumulative: NDArray[np.float64], x: Symbols, y: Symbols, uniform: NDArray[np.float64], a: Symbols, b: Symbols
) -> None:
    for i in range(len(x)):
        row, u = np.uint64(4 * x[i] + y[i]), uniform[i]
        second = np.uint64(u >= cumulative[row, 3])
        column = np.uint64(4) * second
        a[i] = second
        b[i] = (
            np.uint8(u >= cumulative[row, column])
            + np.uint8(u >= cumulative[row, column + np.uint64(1)])
            + np.uint8(u >= cumulative[row, column + np.uint64(2)])
        )


@kernel
def rounds_ahead(
    scores: NDArray[np.float64],
    x: Symbols,
    y: Symbols,
    plays: Symbols,
    totals: NDArray[np.float64],
    paces: NDArray[np.float64],
    played: int,
) -> NDArray[np.bool_]:
    """Play round by round, locally whenever every total is ahead of its pace, after `played` earlier rounds.

    `scores` is by [total, x, y, a, b], and `plays` by [quantum or local, a or b, round]. `totals` is updated.
    """
    local = np.empty(len(x), np.bool_)
    for i in range(len(x)):
        local[i] = True
        for total in range(len(totals)):
            local[i] &= totals[total] > paces[total] * (played + i)
        a, b = plays[int(local[i]), 0, i], plays[int(local[i]), 1, i]
        for total in range(len(totals)):
            totals[total] += scores[total, x[i], y[i], a, b]
    return local
