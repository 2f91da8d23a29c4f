"""A quasi-cyclic parity-check matrix, and the syndromes that it gives."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import kernel

Bits = NDArray[np.uint8]
Indices = NDArray[np.int32]


@dataclass(frozen=True, kw_only=True, eq=False)
class Graph:
    """A base matrix whose every entry stands for a `lift` × `lift` rotation.

    Row r owns the edges starts[r]:starts[r+1]. Through edge e, lane j of the row checks lane (j + shift[e]) % lift
    of column[e]. Bit i of a string sits in lane i // columns of column i % columns, which spreads any stretch of
    the string over all columns. Places past the end of the string hold zeros.
    """

    lift: int
    columns: int
    starts: Indices
    column: Indices
    shift: Indices
    cuts: Indices
    """How often each row's forebears were split."""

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
        (checked, source), out = self._checked, np.zeros((self.rows, self.lift), np.uint8)
        by_column = np.ascontiguousarray(grid.reshape(self.lift, -1).T[checked])
        _add_parities(out, np.concatenate([by_column, by_column], axis=1), self.starts, source, self.shift)
        return out.ravel()

    @cached_property
    def _checked(self) -> tuple[Indices, Indices]:
        """The columns that have an edge, which are few in a later answer; and for each edge, its column among those."""
        checked, source = np.unique(self.column, return_inverse=True)
        return checked, source.astype(np.int32)

    @cached_property
    def next_to_split(self) -> Indices:
        """The rows of two or more edges. All have their turn before any has another, in an order that scatters them."""
        scattered = np.arange(self.rows) * 40503 % 65536  # 2¹⁶ over the golden ratio
        rows = np.lexsort((scattered, self.cuts)).astype(np.int32)
        return rows[np.diff(self.starts)[rows] > 1]

    def rows_to_split(self, count: int) -> Indices:
        """The next so many, in rising order."""
        return np.sort(self.next_to_split[:count])

    def middles(self, rows: Indices) -> Indices:
        """The edge at which the second half of each of these rows begins."""
        return (self.starts[rows] + self.starts[rows + 1]) // 2

    def first_halves(self, rows: Indices) -> "Graph":
        """Their parities, with those of the whole rows, give those of the second halves."""
        return _first_halves(self, tuple(rows.tolist()))

    def split(self, rows: Indices) -> "Graph":
        """With each of these rows cut in two. The columns keep their degrees, so a good code stays good."""
        return _split(self, tuple(rows.tolist()))

    def braces(self, count: int) -> "Graph":
        """So many new rows, each as long as the longest one here, over the columns that have the fewest edges.

        Those columns hold a decoder's last wrong bits. Leaves are left out, as they are only ever as sure as their row.
        """
        return _braces(self, count)

    def braced(self, count: int) -> "Graph":
        """With its `braces` after its own rows."""
        return _braced(self, count)


# Both parties and the decoder make the same changes, and so do most trials of a campaign.


@lru_cache(maxsize=128)
def _first_halves(graph: Graph, listed: tuple[int, ...]) -> Graph:
    rows = np.array(listed, np.int32)
    edges = [np.arange(first, end) for first, end in zip(graph.starts[rows], graph.middles(rows), strict=True)]
    starts, kept = np.cumsum([0, *map(len, edges)], dtype=np.int32), np.concatenate(edges)
    return replace(graph, starts=starts, column=graph.column[kept], shift=graph.shift[kept], cuts=graph.cuts[rows])


@lru_cache(maxsize=128)
def _split(graph: Graph, listed: tuple[int, ...]) -> Graph:
    rows, cuts = np.array(listed, np.int32), graph.cuts.copy()
    cuts[rows] += 1
    starts = np.insert(graph.starts, rows + 1, graph.middles(rows))
    return replace(graph, starts=starts, cuts=np.insert(cuts, rows, cuts[rows]))


@lru_cache(maxsize=128)
def _braces(graph: Graph, count: int) -> Graph:
    degrees, rng = np.bincount(graph.column, minlength=graph.columns), np.random.default_rng(len(graph.column))
    column = np.zeros((count, np.diff(graph.starts).max()), np.int32)
    for row in column:
        row[:] = np.lexsort((rng.permutation(graph.columns), degrees, degrees <= 1))[: len(row)]
        degrees[row] += 1
    starts = column.shape[1] * np.arange(count + 1, dtype=np.int32)
    shift = rng.integers(graph.lift, size=column.size, dtype=np.int32)
    return replace(graph, starts=starts, column=column.ravel(), shift=shift, cuts=np.zeros(count, np.int32))


@lru_cache(maxsize=128)
def _braced(graph: Graph, count: int) -> Graph:
    braces = graph.braces(count)
    return replace(
        graph,
        starts=np.concatenate([graph.starts, graph.starts[-1] + braces.starts[1:]]),
        column=np.concatenate([graph.column, braces.column]),
        shift=np.concatenate([graph.shift, braces.shift]),
        cuts=np.concatenate([graph.cuts, braces.cuts]),
    )


@kernel
def _add_parities(out: Bits, twice: Bits, starts: Indices, column: Indices, shift: Indices) -> None:
    """Each column is there twice in a row, so that no rotation wraps around."""
    for row in range(len(out)):
        for edge in range(starts[row], starts[row + 1]):
            source, turn = column[edge], shift[edge]
            for lane in range(out.shape[1]):
                out[row, lane] ^= twice[source, np.uint64(lane + turn)]
