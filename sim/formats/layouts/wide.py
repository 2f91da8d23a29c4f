"""A row for each pair of settings, with its four counts side by side: n_pp, N+-, HV, AB', 01 and the like."""

import re
from collections import defaultdict

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.layouts.shape import (
    Entry,
    Hints,
    Settings,
    Shape,
    by_order,
    find_settings,
    given_place,
    is_two_by_two,
    names_of,
    unused_names,
)
from sim.formats.tables import Grid

_LABEL = r"[-+−]|[ab][0-2]|[ab]['′]?|[pmhvudtr↑↓]|\d"
_NAME = re.compile(rf"(.*?)({_LABEL})({_LABEL})(counts?|coinc\w*|hz|cps)?")
_PUNCTUATION = re.compile(r"[\s_,;/&|⟩>(){}\[\]]")
_OUTCOMES = re.compile(r"outcomes?|results?|bit ?strings?|bits|states?", re.IGNORECASE)
_OF_DETECTORS = re.compile(r"[abhvtr]")

Four = dict[tuple[str, str], int]
"""The column of each pair of outcomes."""


def recognise(grid: Grid, hints: Hints) -> list[Shape]:
    headings = {row: fours for row in range(len(grid.rows)) if (fours := fours_among(names_of(grid, row)))}
    starts = [row for row in headings if all(grid.rows[row] != grid.rows[other] for other in headings if other < row)]
    shapes = []
    for top, end in zip(starts, [*starts[1:], len(grid.rows)], strict=False):
        below = [row for row in range(top + 1, end) if row not in headings]
        if shape := _shape(grid, top, below, headings[top], hints):
            shapes.append(shape)
    whole = [shape for shape in shapes if all(_is_whole(entry.count) for entry in shape.entries)]
    return whole or shapes


def fours_among(names: list[str]) -> list[Four]:
    groups: defaultdict[tuple[str, str], Four] = defaultdict(dict)
    for column, name in enumerate(names):
        if len(name) < 60 and (found := _NAME.fullmatch(_PUNCTUATION.sub("", name.casefold()))):
            groups[found[1], found[4]].setdefault((found[2], found[3]), column)
    return [four for (prefix, _), four in groups.items() if is_two_by_two(set(four)) and prefix != "column"]


def _is_whole(cell: str) -> bool:
    return (number := cells.number(cell)) is None or number == number.to_integral_value()


def _shape(grid: Grid, top: int, below: list[int], fours: list[Four], hints: Hints) -> Shape | None:
    names = names_of(grid, top)
    taken = [column for four in fours for column in four.values()]
    rows = [row for row in below if any(cells.is_numeric(grid.cell(row, column)) for column in taken)]
    settings = find_settings(grid, rows, names, taken, hints)
    if not settings and len(rows) == 4:
        settings = by_order(grid, rows, [at for at in range(len(names)) if at not in taken])
    if not settings:
        return None
    if any(names.count(names[column]) > 1 for column in taken):
        raise InputError("it holds several tables of counts side by side; save the one to read alone.")
    four = _counts_among(fours, grid, list(settings.by_row), names, hints)
    for row in settings.by_row:
        shares = [float(cells.number(grid.cell(row, column)) or 0) for column in four.values()]
        if all(0 < share < 1 for share in shares) and abs(sum(shares) - 1) > 0.01:  # a figure for each setting
            return None
    order = hints.bit_order or ("ba" if all(names[column].isdecimal() for column in four.values()) else "ab")
    entries = [
        Entry(row, x, y, first if order == "ab" else second, second if order == "ab" else first, grid.cell(row, column))
        for row, (x, y) in settings.by_row.items()
        for (first, second), column in four.items()
    ]
    transposed = settings.places[0] == settings.places[1] and _OUTCOMES.fullmatch(names[settings.places[0]])
    if transposed:
        return _by_columns(grid, top, names, four, settings, hints)
    listed = ", ".join(names[column] for column in four.values())
    heading = " ".join(grid.text(row) for row in range(max(0, top - 3), top + 1)).casefold()
    alice, bob = (names[place] for place in settings.places)
    return Shape(
        layout="four counts a row",
        entries=entries,
        columns={"x": alice, "y": bob, "a": "heading", "b": "heading", "count": listed},
        headings=[top],
        unused=unused_names(grid, names, rows, (*settings.places, *four.values())),
        notes=[
            f"Alice's outcome is the {'first' if order == 'ab' else 'second'} in a heading; --bit-order reverses that",
            *settings.notes,
        ],
        if_swapped="If its rows are the outcomes, head their column with the word outcome.",
        post_selected="coinc" in heading or all(_OF_DETECTORS.match(first) for first, _ in four),
    )


def _by_columns(grid: Grid, top: int, names: list[str], four: Four, outcomes: Settings, hints: Hints) -> Shape:
    """The other way round: a row for each outcome, and a column for each setting."""
    order = hints.bit_order or ("ba" if all(a.isdecimal() for a, _ in outcomes.by_row.values()) else "ab")
    entries = [
        Entry(row, x, y, *(pair if order == "ab" else pair[::-1]), grid.cell(row, column))
        for (x, y), column in four.items()
        for row, pair in outcomes.by_row.items()
    ]
    name, listed = names[outcomes.places[0]], ", ".join(names[column] for column in four.values())
    return Shape(
        layout="four counts a column",
        entries=entries,
        columns={"x": "heading", "y": "heading", "a": name, "b": name, "count": listed},
        headings=[top],
        unused=unused_names(grid, names, list(outcomes.by_row), (*outcomes.places, *four.values())),
        notes=[f"Alice's outcome is the {'first' if order == 'ab' else 'second'}; --bit-order reverses that"],
    )


def _counts_among(fours: list[Four], grid: Grid, rows: list[int], names: list[str], hints: Hints) -> Four:
    """Beside the counts there may be four probabilities, or four errors."""
    if (given := given_place("count", names, hints)) is not None:
        fours = [four for four in fours if given in four.values()] or fours
    whole = [four for four in fours if all(_is_whole(grid.cell(row, at)) for row in rows for at in four.values())]
    if len(fours := whole or fours) > 1:
        firsts = [min(four.values()) for four in fours]
        raise InputError(
            f"it has four counts a row from each of {', '.join(values.quoted(names[at]) for at in firsts)} on; say "
            f"which to read, as in --columns count={firsts[0] + 1}."
        )
    return fours[0]
