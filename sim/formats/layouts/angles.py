"""Sixteen rows, each with two analyser angles and a count of coincidences."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.layouts.polarisers import Reading, as_outcomes
from sim.formats.layouts.shape import MOST_COLUMNS, Hints, Shape, bob_comes_first, given_place, names_of, unused_names
from sim.formats.pairing import is_rising
from sim.formats.tables import Grid

_LEAST_PAIRS = 14
"""Of the sixteen. Those that are missing get a warning."""
_LIKELY = (r"co[iï]n[cz]|^n?_?c{1,2}$|^n?_?(ab|12|01)$", r"count|rate|^n$|^n\W")
_UNLIKELY = re.compile(r"acc|err|sigma|σ|std|uncert|single|corr|dark|backg|time", re.IGNORECASE)
_DURATION = re.compile(r"(.*(time|duration|integ|expos|dwell|zeit|dauer).*|d?t(\W.*)?)", re.IGNORECASE)
_RATE = re.compile(r"rate|hz|/s|cps", re.IGNORECASE)

Angles = dict[int, tuple[float, float]]
"""By row."""


def recognise(grid: Grid, hints: Hints) -> list[Shape]:
    width = min(grid.width, MOST_COLUMNS)
    angles = [[cells.angle(grid.cell(row, column)) for row in range(len(grid.rows))] for column in range(width)]
    columns = [column for column in range(width) if len(set(angles[column]) - {None}) >= 4]
    shapes: dict[int, Shape] = {}
    for pair in combinations(columns, 2):
        for run in _runs(grid, pair, angles):
            if min(run) not in shapes and (shape := _shape(grid, pair, run, hints)):
                shapes[min(run)] = shape
    return list(shapes.values())


def _runs(grid: Grid, pair: tuple[int, int], angles: list[list[float | None]]) -> Iterator[Angles]:
    """Stretches of rows with two angles. Any heading but the same again begins a new one."""
    run: Angles = {}
    headings: list[list[str]] = []
    for row, (first, second) in enumerate(zip(angles[pair[0]], angles[pair[1]], strict=True)):
        if second is not None and not grid.cell(row, pair[0]) and row - 1 in run:
            first = run[row - 1][0]  # a cell that was merged over several rows
        if first is not None and second is not None:
            run[row] = first, second
        elif all(grid.cell(row, column) for column in pair) and grid.rows[row] not in headings:
            if run:
                yield run
                run, headings = {}, []
            headings.append(grid.rows[row])
    if run:
        yield run


def _shape(grid: Grid, pair: tuple[int, int], run: Angles, hints: Hints) -> Shape | None:
    firsts, seconds = (Counter(angles) for angles in zip(*run.values(), strict=True))
    rows = [row for row, (first, second) in run.items() if firsts[first] > 1 and seconds[second] > 1]
    if len({run[row] for row in rows}) < _LEAST_PAIRS or len(rows) < 0.75 * len(run):
        return None
    headings = _headings(grid, pair, rows[0])
    names = names_of(grid, headings[0] if headings else -1)
    swapped = bob_comes_first(names[pair[0]], names[pair[1]])
    if not as_outcomes([Reading(row, *run[row], "") for row in rows]):
        return None
    if (x := given_place("x", names, hints)) is not None:
        if x not in pair or given_place("y", names, hints) not in (*pair, None):
            return None
        swapped = x == pair[1]
    hers, his = (1, 0) if swapped else (0, 1)
    if (count := _count_column(grid, rows, names, pair, hints)) is None:
        return None
    if len({run[row] for row in rows}) < 16:
        _check_for_spoilt_angles(grid, rows, pair, count)
    alice, bob = names[pair[hers]], names[pair[his]]
    found = as_outcomes([Reading(row, run[row][hers], run[row][his], grid.cell(row, count)) for row in rows])
    assert found
    return Shape(
        layout="coincidences by angle",
        entries=found[0],
        columns={"x": alice, "y": bob, "a": alice, "b": bob, "count": names[count]},
        headings=headings[:1],
        unused=unused_names(grid, names, rows, (*pair, count)),
        notes=found[1],
        warnings=_unequal_times(grid, rows, names, count),
        post_selected=True,
        turnable=True,
    )


def _unequal_times(grid: Grid, rows: list[int], names: Sequence[str], count: int) -> dict[str, str]:
    """A clock, which rises from row to row, is no duration."""
    for column, name in enumerate(names):
        times = [grid.cell(row, column) for row in rows]
        varies = len({cells.number(time) for time in times}) > 1 and not is_rising(times)
        if _DURATION.fullmatch(name) and varies and not _RATE.search(names[count]):
            message = (
                f"The column {values.quoted(name)} says that the rows were counted for different times, which makes S "
                "wrong. Divide each count by its time, or count equally long."
            )
            return {"unequal-times": message}
    return {}


def _check_for_spoilt_angles(grid: Grid, rows: list[int], pair: tuple[int, int], count: int) -> None:
    for row in sorted(set(range(rows[0] - 1, rows[-1] + 2)) - set(rows)):
        angles = [grid.cell(row, column) for column in pair]
        if cells.is_numeric(grid.cell(row, count)) and any(cells.angle(angle) is not None for angle in angles):
            listed = " and ".join(map(values.quoted, angles))
            raise InputError(f"line {grid.line(row)}: {listed} are not two angles of this table; mend that line.")


def _headings(grid: Grid, pair: tuple[int, int], first_row: int) -> list[int]:
    """The names and perhaps the units above the table: the nearest rows that fill as many cells."""
    above = [row for row in range(max(0, first_row - 3), first_row) if all(grid.cell(row, column) for column in pair)]
    cells_filled = sum(map(bool, grid.rows[first_row]))
    named = [row for row in above if not cells.is_unit(grid.cell(row, pair[0]))]
    full = [row for row in named if sum(map(bool, grid.rows[row])) >= min(cells_filled, 3)]
    return full[-1:]


def _count_column(grid: Grid, rows: list[int], names: Sequence[str], pair: tuple[int, int], hints: Hints) -> int | None:
    if (given := given_place("count", names, hints)) is not None:
        return given
    numeric = [
        column
        for column in range(len(names))
        if column not in pair and sum(cells.is_numeric(grid.cell(row, column)) for row in rows) > 0.7 * len(rows)
    ]
    plausible = [column for column in numeric if not _UNLIKELY.search(names[column])] or numeric
    for pattern in (*_LIKELY, ""):
        if found := [column for column in plausible if re.search(pattern, names[column], re.IGNORECASE)]:
            if len(found) > 1:
                listed = ", ".join(f"{column + 1} ({values.quoted(names[column])})" for column in found[:8])
                raise InputError(
                    f"it holds counts by angle in the columns {listed}; say which has the coincidences, as in "
                    f"--columns count={found[-1] + 1}."
                )
            return found[0]
    return None
