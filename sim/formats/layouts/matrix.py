"""Coincidences in a 4 × 4 matrix, with one party's angles down its left edge and the other's along its top."""

import re

from sim.formats import cells
from sim.formats.layouts.polarisers import Reading, as_outcomes
from sim.formats.layouts.shape import MOST_COLUMNS, Hints, Shape, bob_comes_first
from sim.formats.tables import Grid


def recognise(grid: Grid, hints: Hints) -> list[Shape]:
    """Of several, one with "coincidences" above it is taken, since the others hold singles or errors."""
    filled = [row for row, content in enumerate(grid.rows) if any(content)]
    return [
        shape
        for i, top in enumerate(filled[:-4])
        for left in range(min(len(grid.rows[filled[i + 1]]), MOST_COLUMNS) - 4)
        if (shape := _shape(grid, top, filled[i + 1 : i + 5], left))
    ]


def _title(grid: Grid, top: int) -> str:
    return " ".join(grid.text(row) for row in range(max(0, top - 2), top + 1))


def _shape(grid: Grid, top: int, rows: list[int], left: int) -> Shape | None:
    no_corner = left == 0 and len(grid.rows[top]) == 4
    along = _angles([grid.cell(top, left + i + (not no_corner)) for i in range(4)])
    down = along and _angles([grid.cell(row, left) for row in rows])
    if not along or not down or sum(cells.is_numeric(grid.cell(row, left + 1)) for row in rows) < 3:
        return None
    corner = re.split(r"[\\/]", "" if no_corner else grid.cell(top, left))
    swapped = len(corner) == 2 and bob_comes_first(*corner)
    readings = [
        Reading(row, *((other, own) if swapped else (own, other)), grid.cell(row, left + 1 + i))
        for row, own in zip(rows, down, strict=True)
        for i, other in enumerate(along)
    ]
    if not (found := as_outcomes(readings)):
        return None
    alice, bob = ("top edge", "left edge") if swapped else ("left edge", "top edge")
    return Shape(
        layout="matrix of coincidences by angle",
        entries=found[0],
        columns={"x": alice, "y": bob, "a": alice, "b": bob, "count": "cells"},
        grid=grid,
        heading=top,
        settings=[left],
        counts=range(left + 1, left + 5),
        secondary=not re.search("coinc", _title(grid, top), re.IGNORECASE),
        notes=found[1],
        post_selected=True,
        by_angle=True,
    )


def _angles(texts: list[str]) -> list[float] | None:
    angles = [angle for text in texts if (angle := cells.angle(text)) is not None]
    return angles if len(angles) == 4 else None
