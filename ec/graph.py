"""A quasi-cyclic parity-check matrix, and the syndromes that it gives."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import kernel

Bits = NDArray[np.uint8]
Indices = NDArray[np.int32]


@dataclass(frozen=True, kw_only=True)
class Graph:
    """A base matrix whose every entry stands for a `lift` × `lift` rotation.

    Row r owns the edges starts[r]:starts[r+1]. Through edge e, lane j of the row checks lane (j + shift[e]) % lift
    of column[e]. Bit i of a string sits in lane i // columns of column i % columns, which spreads any stretch of
    the string over all columns. Places past the end of the string hold zeros.
    """

    lift: int
    columns: int
    core_columns: int
    """The first columns. Each of the others is a leaf, on one row only."""
    starts: Indices
    column: Indices
    shift: Indices

    @property
    def rows(self) -> int:
        return len(self.starts) - 1

    @property
    def checks(self) -> int:
        return self.rows * self.lift

    def syndrome(self, bits: Bits) -> Bits:
        """The parities of a 0/1 string, row after row."""
        grid = np.zeros(self.columns * self.lift, np.uint8)
        grid[: len(bits)] = bits
        return _parities(np.ascontiguousarray(grid.reshape(self.lift, -1).T), self.starts, self.column, self.shift)

    def column_weights(self, power: int) -> NDArray[np.float64]:
        """Probabilities for the core columns, in proportion to a power of their degree."""
        weights: NDArray[np.float64] = np.maximum(np.bincount(self.column, minlength=self.columns), 1.0) ** power
        weights[self.core_columns :] = 0
        return weights / float(weights.sum())

    def extra_rows(self, rows: int, degree: int, power: int, seed: int) -> "Graph":
        """More rows, each on `degree` core columns drawn by `column_weights(power)`."""
        rng, weights = np.random.default_rng(seed), self.column_weights(power)
        column = np.concatenate([rng.choice(self.columns, degree, replace=False, p=weights) for _ in range(rows)])
        return replace(
            self,
            starts=np.arange(rows + 1, dtype=np.int32) * np.int32(degree),
            column=column.astype(np.int32),
            shift=rng.integers(self.lift, size=len(column), dtype=np.int32),
        )

    def __add__(self, other: "Graph") -> "Graph":
        """The rows of both."""
        return replace(
            self,
            starts=np.concatenate([self.starts, self.starts[-1] + other.starts[1:]]),
            column=np.concatenate([self.column, other.column]),
            shift=np.concatenate([self.shift, other.shift]),
        )


@kernel
def _parities(grid: Bits, starts: Indices, column: Indices, shift: Indices) -> Bits:
    lift = grid.shape[1]
    out = np.zeros((len(starts) - 1, lift), np.uint8)
    for row in range(len(out)):
        for edge in range(starts[row], starts[row + 1]):
            source, turn = column[edge], shift[edge]
            for j in range(lift - turn):
                out[row, j] ^= grid[source, np.uint64(j + turn)]
            for j in range(turn):
                out[row, np.uint64(lift - turn + j)] ^= grid[source, j]
    return out.ravel()
