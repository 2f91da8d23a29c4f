"""Tables that no layout reads: say what each seems to be, and what would work."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.header import Columns, mapped
from sim.formats.layouts import wide
from sim.formats.layouts.shape import MOST_COLUMNS, Hints
from sim.formats.tables import HEAD_LINES, Grid

TIME_TAGS = (
    "it seems to hold time tags, or raw click times. Those must first be made into rounds, and that is the "
    "laboratory's choice: windows and offsets decide which loopholes stay open, so they must be fixed before the data "
    "are seen. Then give one row x,y,a,b for every round, with or without a click."
)
_CORRELATOR = re.compile(r"(\bE\b|\bE[_(\[]?[\w,'′ .°-]{2,20}[)\]]?|[Cc]orrelat\w+|[<⟨]\w{2,6}[>⟩])\W.*?[+\-−]?0[.,]\d")
_CORRELATORS = (
    "it seems to hold the four correlators without the counts behind them, so there is no Bell test to analyse; give "
    "those counts, or add the correlators up to S and use diqkd plan --chsh S --qber Q."
)
_LAYOUTS = "Lists of x,y,a,b, coincidences by angle, four counts a row and histograms of two bits are read"


def what_it_seems(grids: Sequence[Grid], columns: Columns, wanted: Sequence[str]) -> str | None:
    """None if nothing can be said."""
    if any(cells.UNCALCULATED in row for grid in grids for row in grid.rows):
        return f"it has {cells.NEVER_CALCULATED}"
    grid = max(grids, key=lambda grid: sum(map(cells.is_numeric, (cell for row in grid.rows[:60] for cell in row))))
    rows = [row for row in grid.rows if row and all(cells.is_numeric(cell) for cell in row if cell) and any(row)]
    numbers = [[float(cells.number(cell) or 0) for cell in column] for column in zip(*rows, strict=False)]
    few = [column for column in numbers if len(set(column)) <= 4]
    clocks = [column for column in numbers if _is_clock(column)]
    words = " ".join(grid.text(row) for row in range(min(5, len(grid.rows))))
    if len(wanted) == 4 and any(wide.fours_among(row[:MOST_COLUMNS]) for row in grid.rows[:60]):
        return (
            "it seems to have four counts a row, but no counts for just two settings a party; look for a misspelt "
            "setting, keep the four rows of one test, or name their columns with --columns x=NAME,y=NAME."
        )
    if sum(bool(_CORRELATOR.search(grid.text(row))) for row in range(len(grid.rows))) >= 4:
        return _CORRELATORS
    if len(wanted) == 4 and not mapped(columns) and (places := _four_counts(grids)):
        return (
            "it seems to have four counts a row, under names that are not known; list their columns for the outcomes "
            f"00, 01, 10, 11, by name or by position from 1. In the file's order that is --columns count={places}."
        )
    if mapped(columns) or len(rows) < 4:
        return None
    if len(rows) in (4, 5) and len(numbers) == 5 and all(len(set(column)) > 2 for column in numbers):
        return (
            "it seems to be a matrix of counts, but its edges are not four angles each, in two pairs 90° apart; "
            "look for a misspelt angle."
        )
    if len(rows) >= 10 and clocks and len(few) <= 1 and len(numbers) <= len(clocks) + 1:
        return TIME_TAGS
    if len(wanted) == 4 and len(rows) > 20 and len(few) == 2 and len(numbers) <= 4 and len(numbers) - len(clocks) <= 3:
        return (
            "it seems to be one party's log; give Alice's file and then Bob's, or an archive of both twice, with "
            "--columns x=NAME,a=NAME,y=NAME,b=NAME unless their columns are called x, a and y, b."
        )
    if len(rows) == len(numbers) == 4 and min(map(min, numbers)) >= 0 and min(map(max, numbers)) > 4:
        return (
            "it seems to be a 4 × 4 matrix of counts without labels; write Alice's angles down its left edge and Bob's "
            "along its top, or x,y,n_00,n_01,n_10,n_11 above one row for each setting."
        )
    if len(rows) == 4 and any(all(0 < abs(value) < 1 for value in column) for column in numbers):
        return _CORRELATORS
    if re.search(r"angle|alpha|theta|deg|°|α|θ", words, re.IGNORECASE) and len(few) < 4:
        return (
            "it seems to hold counts by angle, but not those of a CHSH test; keep the sixteen rows in which each party "
            "has four angles, in two pairs 90° apart."
        )
    return None


def _four_counts(grids: Sequence[Grid]) -> str | None:
    """The positions of the last four columns, if naming them as counts would make the table readable."""
    for grid in (grid for grid in grids if grid.complete and 5 <= grid.width <= MOST_COLUMNS):
        places = ":".join(map(str, range(grid.width - 3, grid.width + 1)))
        with suppress(InputError):
            for shape in wide.recognise(grid, Hints(columns={"count": places})):
                if shape.heading >= 0 and all(cells.is_whole(entry.count) for entry in shape.entries):
                    return places
    return None


def no_header(grids: Sequence[Grid], columns: Columns, wanted: Sequence[str]) -> str:
    roles = dict.fromkeys((*wanted, *mapped(columns)))
    expected = ", ".join(str(at + 1 if isinstance(at := columns.get(role, role), int) else at) for role in roles)
    grid = grids[0]
    first = next((row for row, content in enumerate(grid.rows) if any(content)), 0)
    if not grid.first_line:  # these are the names of arrays
        names = ", ".join(map(values.quoted, grid.rows[0][:12]))
        problem = f"it needs the columns {expected}, and has {names}"
    else:
        problem = f"no header names the columns {expected} (the first line is {values.quoted(grid.text(first))})"
    if _could_be_mapped(grids, len(wanted)):
        example = ",".join(f"{role}={place}" for place, role in enumerate(wanted, 1))
        return f"{problem}; map other names, or positions from 1, with --columns, as in --columns {example}."
    lengths = "" if grid.complete else f", all but the first up to {HEAD_LINES:,} lines"
    others = f" {_LAYOUTS}{lengths}." if len(wanted) == 4 else ""
    return f"{problem}, and no {len(wanted)} of its columns look like inputs and outputs.{others}"


def _could_be_mapped(grids: Sequence[Grid], needed: int) -> bool:
    """Whether enough columns have few distinct cells, so that `--columns` could help."""
    for grid in grids:
        rows = [row for row in grid.rows[-60:] if len(row) >= needed]
        repeated = [
            [cell for cell, count in Counter(column).items() if count > 1] for column in zip(*rows, strict=False)
        ]
        if sum(2 <= len(labels) <= 6 for labels in repeated) >= needed:
            return True
    return False


def _is_clock(column: list[float]) -> bool:
    """It rises, in uneven steps."""
    steps = [later - earlier for earlier, later in pairwise(column)]
    return sum(step >= 0 for step in steps) > 0.9 * len(steps) and len(set(steps)) > len(steps) / 2
