"""An array without names: four columns or axes are x, y, a, b, and a fifth column or the entries are counts."""

from collections.abc import Sequence
from dataclasses import replace

from sim.lab.grid import Grid
from sim.lab.header import Columns, Header
from sim.lab.layouts.listed import find_header

_NAMES = {
    tuple(f"column {place}" for place in range(1, 5)): [*"xyab"],
    tuple(f"column {place}" for place in range(1, 6)): [*"xyab", "count"],
    (*(f"axis {place}" for place in range(1, 5)), "value"): [*"xyab", "count"],
}


def assumed_header(grid: Grid, columns: Columns, wanted: Sequence[str]) -> Header | None:
    """`--columns` may reorder them, by position or by these names."""
    own = tuple(grid.rows[0]) if grid.rows else ()
    if own not in _NAMES or len(grid.rows) <= 6:  # so few rows are a matrix of counts
        return None
    header = find_header([replace(grid, rows=[_NAMES[own], *grid.rows[1:]])], columns, wanted)
    return header and replace(header, names=own)
