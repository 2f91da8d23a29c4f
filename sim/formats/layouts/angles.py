"""Coincidences by angle: sixteen rows of two analyser angles and a count, or a matrix with the angles on its edges."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations

from sim.basics import values
from sim.containers.table import Table
from sim.formats import cells
from sim.formats.header import Hints
from sim.formats.jitter import jitter_notes, steadied
from sim.formats.layouts.accounting import is_name
from sim.formats.layouts.polarisers import Reading, as_outcomes
from sim.formats.layouts.settings import named_places
from sim.formats.layouts.shape import MOST_COLUMNS, Shape, bob_comes_first, given_place, names_of
from sim.formats.pairing import is_rising
from sim.formats.rows import has_merged_cells
from sim.formats.sheet import Layout

_LEAST_PAIRS = 14
"""Of the sixteen. Those that are missing get a warning."""
_LIKELY = (r"co[iï]n[cz]|^n?_?c{1,2}$|^n?_?(ab|12|01)$", r"count|rate|^n$|^n\W")
_UNLIKELY = re.compile(r"wp|plate|angle|acc|err|sigma|σ|std|uncert|single|corr|dark|backg|time", re.IGNORECASE)
_DURATION = re.compile(r"(.*(time|duration|integ|expos|dwell|zeit|dauer).*|d?t(\W.*)?)", re.IGNORECASE)
_RATE = re.compile(r"rate|hz|/s|cps", re.IGNORECASE)

Run = dict[int, tuple[float, float]]
"""Two angles, by row."""


def in_rows(table: Table, hints: Hints) -> list[Shape]:
    width = min(table.width, MOST_COLUMNS)
    angles = [[cells.angle(table.cell(row, column)) for row in range(len(table.rows))] for column in range(width)]
    columns = [column for column in range(width) if len(set(angles[column]) - {None}) >= 4]
    shapes: list[Shape] = []
    for pair in combinations(columns, 2):
        for run in _runs(table, pair, angles):
            if not any(set(shape.rows) & set(run) for shape in shapes) and (shape := _shape(table, pair, run, hints)):
                shapes.append(shape)
    return shapes


def _runs(table: Table, pair: tuple[int, int], angles: list[list[float | None]]) -> Iterator[Run]:
    """Stretches of rows with two angles. Any heading but the same again begins a new one."""
    run: Run = {}
    headings: list[list[str]] = []
    merged = has_merged_cells([table.cell(row, pair[0]) for row, own in enumerate(angles[pair[1]]) if own is not None])
    for row, (first, second) in enumerate(zip(angles[pair[0]], angles[pair[1]], strict=True)):
        if merged and second is not None and not table.cell(row, pair[0]) and row - 1 in run:
            first = run[row - 1][0]  # a cell that was merged over several rows
        if first is not None and second is not None:
            run[row] = first, second
        elif all(is_name(table.cell(row, column)) for column in pair) and table.rows[row] not in headings:
            if run:
                yield run
                run, headings = {}, []
            headings.append(table.rows[row])
    if run:
        yield run


def _shape(table: Table, pair: tuple[int, int], run: Run, hints: Hints) -> Shape | None:
    """Of the rows whose angles both occur again. The accounting refuses the others, if they have counts."""
    if len(run) < _LEAST_PAIRS:
        return None
    (firsts, miss), (seconds, other_miss) = (steadied(list(map(repr, own))) for own in zip(*run.values(), strict=True))
    settings = dict(zip(run, zip(map(float, firsts), map(float, seconds), strict=True), strict=True))
    seen = [Counter(own) for own in zip(*settings.values(), strict=True)]
    rows = [row for row, (first, second) in settings.items() if seen[0][first] > 1 and seen[1][second] > 1]
    if len({settings[row] for row in rows}) < _LEAST_PAIRS or len(rows) < 0.75 * len(run):
        return None
    heading = _heading(table, pair, rows[0])
    names = names_of(table, heading)
    if not as_outcomes([Reading(row, *settings[row], "") for row in rows]):
        return None
    swapped = bob_comes_first(names[pair[0]], names[pair[1]])
    if named := named_places(table, names, hints):
        if set(named) <= set(pair):
            swapped = named[0] == pair[1]
        elif hints.columns.get("x") is not None:
            return None
    hers, his = (1, 0) if swapped else (0, 1)
    if (count := _count_column(table, rows, names, pair, hints)) is None:
        return None
    alice, bob = names[pair[hers]], names[pair[his]]
    found = as_outcomes([Reading(row, settings[row][hers], settings[row][his], table.cell(row, count)) for row in rows])
    assert found
    notes, warnings = found[1] + jitter_notes(miss, other_miss), _unequal_times(table, rows, names, count)
    return Shape(
        layout=Layout("coincidences by angle", notes, warnings, post_selected=True, by_angle=True),
        table=table,
        entries=found[0],
        sources=[alice, bob, alice, bob, names[count]],
        heading=heading,
        settings=(pair[hers], pair[his]),
        counts=[count],
    )


def _unequal_times(table: Table, rows: list[int], names: Sequence[str], count: int) -> dict[str, str]:
    """A clock, which rises from row to row, is no duration."""
    for column, name in enumerate(names):
        times = [table.cell(row, column) for row in rows]
        varies = len({cells.number(time) for time in times}) > 1 and not is_rising(times)
        if _DURATION.fullmatch(name) and varies and not _RATE.search(names[count]):
            message = (
                f"The column {values.quoted(name)} says that the rows were counted for different times, which makes S "
                "wrong. Divide each count by its time, or count equally long."
            )
            return {"unequal-times": message}
    return {}


def _heading(table: Table, pair: tuple[int, int], first_row: int) -> int:
    """The row of names above the table, past any units: the nearest that fills as many cells. -1 if there is none."""
    above = [row for row in range(first_row) if any(table.rows[row])][-4:]
    named = [row for row in above if all(is_name(table.cell(row, column)) for column in pair)]
    cells_filled = min(sum(map(bool, table.rows[first_row])), 3)
    full = [row for row in named if sum(map(bool, table.rows[row])) >= cells_filled]
    return max((row for row in full if not cells.is_unit(table.cell(row, pair[0]))), default=-1)


def _count_column(
    table: Table, rows: list[int], names: Sequence[str], pair: tuple[int, int], hints: Hints
) -> int | None:
    if (given := given_place("count", table, names, hints)) is not None:
        return given
    numeric = [
        column
        for column in range(len(names))
        if column not in pair and sum(cells.is_numeric(table.cell(row, column)) for row in rows) > 0.7 * len(rows)
    ]
    plausible = [column for column in numeric if not _UNLIKELY.search(names[column])] or numeric
    named = ([column for column in plausible if re.search(word, names[column], re.IGNORECASE)] for word in _LIKELY)
    found = next(filter(None, named), plausible)
    if found[1:]:
        listed = ", ".join(f"{column + 1} ({values.quoted(names[column])})" for column in numeric)
        raise table.refusal(
            f"These are counts by angle, and the columns {listed} hold numbers; say which has the coincidences, by "
            "name or number: --columns count=…."
        )
    return found[0] if found else None


def in_a_matrix(table: Table, hints: Hints) -> list[Shape]:
    """Of several, one with "coincidences" above it is taken, since the others hold singles or errors."""
    filled = [row for row, content in enumerate(table.rows) if any(content)]
    return [
        shape
        for i, top in enumerate(filled[:-4])
        for left in range(min(len(table.rows[filled[i + 1]]), MOST_COLUMNS) - 4)
        if (shape := _matrix(table, top, filled[i + 1 : i + 5], left))
    ]


def _matrix(table: Table, top: int, rows: list[int], left: int) -> Shape | None:
    has_corner = left > 0 or len(table.rows[top]) != 4
    along = [angle for i in range(4) if (angle := cells.angle(table.cell(top, left + i + has_corner))) is not None]
    down = [angle for row in rows if (angle := cells.angle(table.cell(row, left))) is not None]
    if len(along + down) < 8 or sum(cells.is_numeric(table.cell(row, left + 1)) for row in rows) < 3:
        return None
    corner = re.split(r"[\\/]", table.cell(top, left) if has_corner else "")
    swapped = len(corner) == 2 and bob_comes_first(*corner)
    readings = [
        Reading(row, *((other, angle) if swapped else (angle, other)), table.cell(row, left + 1 + i))
        for row, angle in zip(rows, down, strict=True)
        for i, other in enumerate(along)
    ]
    if not (found := as_outcomes(readings)):
        return None
    edges = ["top edge", "left edge"] if swapped else ["left edge", "top edge"]
    return Shape(
        layout=Layout("matrix of coincidences by angle", found[1], post_selected=True, by_angle=True),
        table=table,
        entries=found[0],
        sources=[*edges, *edges, "cells"],
        heading=top,
        settings=[left],
        counts=range(left + 1, left + 5),
        secondary=not any("coinc" in table.text(row).casefold() for row in range(max(0, top - 2), top + 1)),
    )
