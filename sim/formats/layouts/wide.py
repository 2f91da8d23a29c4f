"""A row for each pair of settings, with its four counts side by side: n_pp, N+-, HV, AB', 01 and the like."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import product

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.header import place_of
from sim.formats.layouts.settings import RowSettings, by_order, find_settings, is_two_by_two
from sim.formats.layouts.shape import Entry, Hints, Shape, given_place, names_of
from sim.formats.tables import Grid

_LABELS = (r"[-+−]|[ab][0-2]|[ab]['′]?|[pmhvudtr↑↓]|\d", r"[ab](?:p|perp|⊥|prime)?")
"""Of one party's outcome. In the second kind, a p or the like marks the other port."""
_NAMES = [re.compile(rf"(.*?)({label})({label})(counts?|coinc\w*|hz|cps)?") for label in _LABELS]
_PUNCTUATION = re.compile(r"[\s_,;/&|⟩>(){}\[\]]")
_OUTCOMES = re.compile(r"outcomes?|results?|bit ?strings?|bits|states?", re.IGNORECASE)
_OF_DETECTORS = re.compile(r"[abhvtr]")

Four = dict[tuple[str, str], int]
"""The column of each pair of outcomes."""


def recognise(grid: Grid, hints: Hints) -> list[Shape]:
    if listed := _listed_counts(hints):
        headings = _headings_by_hand(grid, listed)
        hints = replace(hints, columns=hints.columns | {"count": None})
    else:
        headings = {row: fours for row in range(len(grid.rows)) if (fours := fours_among(names_of(grid, row)))}
    starts = [row for row in headings if all(grid.rows[row] != grid.rows[other] for other in headings if other < row)]
    shapes = []
    for top, end in zip(starts, [*starts[1:], len(grid.rows)], strict=False):
        below = [row for row in range(top + 1, end) if row not in headings]
        if shape := _shape(grid, top, below, headings[top], hints):
            shapes.append(shape)
    return shapes


def fours_among(names: list[str]) -> list[Four]:
    for pattern in _NAMES:
        groups: defaultdict[tuple[str, str], Four] = defaultdict(dict)
        for column, name in enumerate(names):
            if len(name) < 60 and (found := pattern.fullmatch(_PUNCTUATION.sub("", name.casefold()))):
                first, second = (re.sub(r"(?<=[ab])(perp|prime|p|⊥)", "'", label) for label in found.group(2, 3))
                groups[found[1], found[4]].setdefault((first, second), column)
        if fours := [four for (prefix, _), four in groups.items() if is_two_by_two(set(four)) and prefix != "column"]:
            return fours
    return []


def _listed_counts(hints: Hints) -> list[str | int]:
    """The four columns of `--columns count=A:B:C:D`, if it has that form."""
    parts = [part.strip() for part in str(hints.columns.get("count")).split(":")]
    return [int(part) - 1 if part.isdecimal() and part[0] != "0" else part for part in parts] if len(parts) == 4 else []


def _headings_by_hand(grid: Grid, listed: list[str | int]) -> dict[int, list[Four]]:
    """The first row with these names, or the one above the first numbers at these positions."""
    for row in range(-1, len(grid.rows)):
        places = [place for at in listed if (place := place_of(at, names_of(grid, row))) is not None]
        if len(set(places)) == 4 and any(cells.is_numeric(grid.cell(row + 1, place)) for place in places):
            return {row: [dict(zip(product("01", "01"), places, strict=True))]}
    return {}


def _is_whole(cell: str) -> bool:
    return (number := cells.number(cell)) is None or number == number.to_integral_value()


def _shape(grid: Grid, top: int, below: list[int], fours: list[Four], hints: Hints) -> Shape | None:
    names = names_of(grid, top)
    taken = [column for four in fours for column in four.values()]
    rows = [row for row in below if any(cells.is_numeric(grid.cell(row, column)) for column in taken)]
    settings = find_settings(grid, rows, names, taken, hints)
    if not settings and len(rows) == 4:
        settings = next(iter(by_order(grid, rows, names, taken, hints)), None)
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
        grid=grid,
        heading=top,
        settings=settings.places,
        counts=list(four.values()),
        secondary=not all(_is_whole(entry.count) for entry in entries),
        notes=[
            f"Alice's outcome is the {'first' if order == 'ab' else 'second'} in a heading; --bit-order reverses that",
            *settings.notes,
        ],
        if_swapped="If its rows are the outcomes, head their column with the word outcome.",
        post_selected="coinc" in heading or all(_OF_DETECTORS.match(first) for first, _ in four),
    )


def _by_columns(grid: Grid, top: int, names: list[str], four: Four, outcomes: RowSettings, hints: Hints) -> Shape:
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
        grid=grid,
        heading=top,
        settings=outcomes.places,
        counts=list(four.values()),
        secondary=not all(_is_whole(entry.count) for entry in entries),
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
