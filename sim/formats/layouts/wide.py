"""A row for each pair of settings, with its four counts side by side: n_pp, N+-, HV, AB', 01 and the like."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import product

from sim.basics.errors import InputError
from sim.containers.table import Table
from sim.formats import cells
from sim.formats.header import Hints, place_of
from sim.formats.layouts.settings import by_order, find_settings, is_two_by_two
from sim.formats.layouts.shape import Entry, Shape, given_place, names_of
from sim.formats.sheet import Layout

_LABELS = (r"[-+−]|[ab][0-2]|[ab]['′]?|[pmhvudtr↑↓]|\d", r"[ab](?:p|perp|⊥|prime)?")
"""Of one party's outcome. In the second kind, a p or the like marks the other port."""
_NAMES = [re.compile(rf"(.*?)({label})({label})(counts?|coinc\w*|hz|cps)?") for label in _LABELS]
_PUNCTUATION = re.compile(r"[\s_,;/&|⟩>(){}\[\]]")
_OUTCOMES = re.compile(r"outcomes?|results?|bit ?strings?|bits|states?", re.IGNORECASE)
_OF_DETECTORS = re.compile(r"[abhvtr]")

Four = dict[tuple[str, str], int]
"""The column of each pair of outcomes."""


def recognise(table: Table, hints: Hints) -> list[Shape]:
    if listed := _listed_counts(hints):
        headings = _headings_by_hand(table, listed)
        hints = replace(hints, columns=hints.columns | {"count": None})
    else:
        headings = {row: fours for row in range(len(table.rows)) if (fours := _fours_among(names_of(table, row)))}
    starts = [row for row in headings if all(table.rows[row] != table.rows[other] for other in headings if other < row)]
    shapes = []
    for top, end in zip(starts, [*starts[1:], len(table.rows)], strict=False):
        below = [row for row in range(top + 1, end) if row not in headings]
        if shape := _shape(table, top, below, headings[top], hints):
            shapes.append(shape)
    return shapes


def _fours_among(names: list[str]) -> list[Four]:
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


def _headings_by_hand(table: Table, listed: list[str | int]) -> dict[int, list[Four]]:
    """The first row with these names, or the one above the first numbers at these positions."""
    for row in range(-1, len(table.rows)):
        places = [place for at in listed if (place := place_of(at, names_of(table, row))) is not None]
        if len(set(places)) == 4 and any(cells.is_numeric(table.cell(row + 1, place)) for place in places):
            return {row: [dict(zip(product("01", "01"), places, strict=True))]}
    return {}


def _is_whole(cell: str) -> bool:
    return (number := cells.number(cell)) is None or number == number.to_integral_value()


def _shape(table: Table, top: int, below: list[int], fours: list[Four], hints: Hints) -> Shape | None:
    names = names_of(table, top)
    taken = [column for four in fours for column in four.values()]
    rows = [row for row in below if any(cells.is_numeric(table.cell(row, column)) for column in taken)]
    settings = find_settings(table, rows, names, taken, hints)
    if not settings and len(rows) == 4:
        settings = next(iter(by_order(table, rows, names, taken, hints)), None)
    if not settings:
        return None
    if any(names.count(names[column]) > 1 for column in taken):
        raise InputError("it holds several tables of counts side by side; save the one to read alone.")
    four = _counts_among(fours, table, list(settings.by_row), names, hints)
    for row in settings.by_row:
        shares = [float(cells.number(table.cell(row, column)) or 0) for column in four.values()]
        if all(0 < share < 1 for share in shares) and abs(sum(shares) - 1) > 0.01:  # a figure for each setting
            return None
    alice, bob = (names[place] for place in settings.places)
    by_columns = alice == bob and bool(_OUTCOMES.fullmatch(alice))  # a row for each outcome, a column for each setting
    labels = [a for a, _ in settings.by_row.values()] if by_columns else [names[place] for place in four.values()]
    order = hints.bit_order or ("ba" if all(map(str.isdecimal, labels)) else "ab")
    entries = []
    for (row, of_row), (of_column, place) in product(settings.by_row.items(), four.items()):
        (x, y), outcomes = (of_column, of_row) if by_columns else (of_row, of_column)
        a, b = outcomes if order == "ab" else outcomes[::-1]
        entries.append(Entry(row, x, y, a, b, table.cell(row, place)))
    title = " ".join(table.text(row) for row in range(max(0, top - 3), top + 1)).casefold()
    of_detectors = not by_columns and all(_OF_DETECTORS.match(first) for first, _ in four)
    sources = ["heading", "heading", alice, bob] if by_columns else [alice, bob, "heading", "heading"]
    return Shape(
        layout=Layout(
            f"four counts a {'column' if by_columns else 'row'}",
            [
                f"Alice's outcome is the {'first' if order == 'ab' else 'second'}; --bit-order reverses that",
                *settings.notes,
            ],
            if_swapped=None if by_columns else "If its rows are the outcomes, head their column with the word outcome.",
            post_selected="coinc" in title or of_detectors,
            has_bit_order=True,
        ),
        table=table,
        entries=entries,
        sources=[*sources, ", ".join(names[place] for place in four.values())],
        heading=top,
        settings=settings.places,
        counts=list(four.values()),
        secondary=not all(_is_whole(entry.weight) for entry in entries),
    )


def _counts_among(fours: list[Four], table: Table, rows: list[int], names: list[str], hints: Hints) -> Four:
    """Beside the counts there may be four probabilities, or four errors."""
    if (given := given_place("count", table, names, hints)) is not None:
        fours = [four for four in fours if given in four.values()] or fours
    whole = [four for four in fours if all(_is_whole(table.cell(row, at)) for row in rows for at in four.values())]
    if len(fours := whole or fours) > 1:
        firsts = " and ".join(str(min(four.values()) + 1) for four in fours)
        raise table.refusal(f"Four counts begin in each of the columns {firsts}; choose one with --columns count=….")
    return fours[0]
