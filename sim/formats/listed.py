"""Find the header of a list with the columns x, y, a, b: of rounds, or of outcomes with their counts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

from sim.basics.errors import InputError
from sim.containers.table import Cells, Table
from sim.formats.cells import NUMBER, SPREADSHEET_ERROR
from sim.formats.header import SAMPLE_ROWS, Header, Hints, mapped, places_in
from sim.formats.rows import has_labels, is_comment, looks_like_data

_NAMES = {
    tuple(f"column {place}" for place in range(1, 5)): [*"xyab"],
    tuple(f"column {place}" for place in range(1, 6)): [*"xyab", "count"],
    (*(f"axis {place}" for place in range(1, 5)), "value"): [*"xyab", "count"],
}
"""In an array without names, four columns or axes are x, y, a, b, and a fifth column or the entries are counts."""


def find_header(table: Table, hints: Hints) -> Header | None:
    """Among titles and comments. Of several rows with the names, it is the first with numbers below it."""
    positions = {role: at for role, at in hints.columns.items() if isinstance(at, int)}
    by_position = set(hints.roles) <= set(positions)
    header = None
    for number, row in enumerate(table.rows):
        names = row[1:] if table.delimiter == " " and row[:1] in (["#"], ["%"], ["//"]) else row
        if by_position:
            if not is_comment(row) and (found := _from_positions(table, number, positions, hints)):
                return found
        elif "=" not in names and (places := places_in(names, hints)):
            names = names[: max(i for i, name in enumerate(names) if name) + 1]  # a delimiter may end each line
            header = _header(table, names, places, number + 1)
            if header.first_rows and any(_numbers(header.first_rows[0], places)):
                break
    for number, row in enumerate(table.rows[: header.lines - 1] if header else ()):
        is_alike = header and len(row) == header.width and not is_comment(row)
        if header and is_alike and (all(_numbers(row, header.places)) or has_labels(row, header)):
            raise InputError(f"line {number + 1} holds data but the header is on line {header.lines}; move that up.")
    return header


def _numbers(row: Sequence[str], places: dict[str, int]) -> list[bool]:
    """For each of these places, whether the row has a number there."""
    return [place < len(row) and bool(NUMBER.fullmatch(row[place])) for place in places.values()]


def _from_positions(table: Table, number: int, places: dict[str, int], hints: Hints) -> Header | None:
    """The list that begins with this row, if it holds a number at one of the positions."""
    rows, width = table.rows, len(table.rows[number])
    if max(places.values()) >= width or not any(_numbers(rows[number], places)):
        return None
    below = next((row for row in rows[number + 1 :] if any(row)), [])
    if len(below) != width and not looks_like_data([rows[number][place] for place in places.values()] * 2):
        return None  # a title with a number in it
    above = next((i for i in reversed(range(number)) if any(rows[i])), number)
    if above < number and len(rows[above]) == width:
        heads = [rows[above][place] for place in places.values()]
        if not all(heads) or (len(set(heads)) == len(heads) and not any(map(SPREADSHEET_ERROR.fullmatch, heads))):
            named = places_in(rows[above], hints)
            return _header(table, rows[above], named, number) if named else None
        number = above  # a spoilt round, not a row of names
    return _header(table, [""] * width, places, number) if len(places) == len(mapped(hints.columns)) else None


def _header(table: Table, names: Sequence[str], places: dict[str, int], lines: int) -> Header:
    rows = (tuple(row) for row in table.rows[lines:] if any(row) and len(row) >= len(names) and not is_comment(row))
    return Header(
        delimiter=table.delimiter,
        names=[name or f"column {place}" for place, name in enumerate(names, 1)],
        places=places,
        lines=lines,
        titles=sum(map(any, table.rows[:lines])) - any(names),
        first_rows=list(islice(rows, SAMPLE_ROWS)),
    )


def assumed_header(table: Table, hints: Hints) -> Header | None:
    """For an array without names. `--columns` may reorder its columns, by position or by the assumed names."""
    names = tuple(table.rows[0])
    if names not in _NAMES or len(table.rows) <= 6:  # so few rows are a matrix of counts
        return None
    header = find_header(Cells(None, [_NAMES[names], *table.rows[1:]]), hints)
    return header and replace(header, names=names)
