"""A list with the columns x, y, a, b: of rounds, or of outcomes with their counts. It alone may be of any length."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sim.basics.errors import InputError
from sim.formats.cells import SPREADSHEET_ERROR
from sim.formats.header import WEIGHTS, Columns, Header, bare_name, mapped, place_of, two_columns_named
from sim.formats.rows import NUMBER, has_labels, is_comment, looks_like_data
from sim.formats.tables import Grid

_ALIASES = {"counts": "count", "prob": "probability", "probabilities": "probability"}
_NAMES = {
    tuple(f"column {place}" for place in range(1, 5)): [*"xyab"],
    tuple(f"column {place}" for place in range(1, 6)): [*"xyab", "count"],
    (*(f"axis {place}" for place in range(1, 5)), "value"): [*"xyab", "count"],
}
"""In an array without names, four columns or axes are x, y, a, b, and a fifth column or the entries are counts."""


def place_names(names: Sequence[str], columns: Columns, wanted: Sequence[str]) -> dict[str, int] | None:
    """The position of each role under this header, or None if one that is wanted or mapped is not there."""
    plain = [bare_name(name).casefold() for name in names]
    given = mapped(columns)
    if not all(bare_name(at).casefold() in plain if isinstance(at, str) else at < len(names) for at in given.values()):
        return None
    places = {role: place for role, at in given.items() if (place := place_of(at, names)) is not None}
    if len(set(places.values())) < len(places):
        return None
    free = [(_ALIASES.get(name, name), i) for i, name in enumerate(plain) if i not in places.values()]
    own = {name: i for name, i in free if name in (*wanted, *WEIGHTS) and name not in columns}
    if not set(wanted) <= {*places, *own}:
        return None
    for place in own.values():
        if [plain[i] for _, i in free].count(plain[place]) > 1:
            raise two_columns_named(plain[place])
    return places | own


def find_header(grids: Sequence[Grid], columns: Columns, wanted: Sequence[str]) -> Header | None:
    """Among titles and comments, and under whichever delimiter shows one first."""
    by_position = all(isinstance(columns.get(role), int) for role in wanted)
    fallback = None
    for number in range(max(len(grid.rows) for grid in grids)):
        for delimiter, rows in ((grid.delimiter, grid.rows) for grid in grids):
            fields = rows[number]
            fields = fields[1:] if delimiter == " " and fields[:1] in (["#"], ["%"], ["//"]) else fields
            is_printout = delimiter == " " and "=" in fields
            if not by_position and not is_printout and (places := place_names(fields, columns, wanted)):
                fields = fields[: max(i for i, name in enumerate(fields) if name) + 1]  # a delimiter may end each line
                fallback = _header(rows, delimiter, fields, places, number + 1), rows
                following = next((row for row in rows[number + 1 :] if any(row) and not is_comment(row)), [])
                if _holds_numbers(following, places):
                    return _without_rows_above(*fallback)
            if not is_comment(rows[number]) and (header := _headerless(rows, number, delimiter, columns, wanted)):
                return header
    return _without_rows_above(*fallback) if fallback else None


def _holds_numbers(fields: Sequence[str], places: dict[str, int], test: Callable[..., bool] = any) -> bool:
    return max(places.values()) < len(fields) and test(NUMBER.fullmatch(fields[place]) for place in places.values())


def _headerless(
    rows: list[list[str]], number: int, delimiter: str, columns: Columns, wanted: Sequence[str]
) -> Header | None:
    """The table whose first row is this line, if positions are given and it holds a number at one of them."""
    places = {role: at for role, at in columns.items() if isinstance(at, int)}
    if len(places) < len(mapped(columns)) or not set(wanted) <= set(places) or not _holds_numbers(rows[number], places):
        return None
    if not looks_like_data([rows[number][place] for place in places.values()] * 2):  # a title with a number in it
        below = next((row for row in rows[number + 1 :] if any(row)), [])
        if len(below) != len(rows[number]):
            return None
    above = next((i for i in reversed(range(number)) if any(rows[i])), number)
    if above == number or len(rows[above]) != len(rows[number]):
        return _header(rows, delimiter, [""] * len(rows[number]), places, number)
    heads = [rows[above][place] for place in places.values()]
    if all(heads) and (len(set(heads)) < len(heads) or any(map(SPREADSHEET_ERROR.fullmatch, heads))):
        return _header(rows, delimiter, [""] * len(rows[number]), places, above)  # a spoilt round, not a row of names
    return _header(rows, delimiter, rows[above], place_names(rows[above], columns, wanted) or places, number)


def _header(rows: list[list[str]], delimiter: str, names: Sequence[str], places: dict[str, int], lines: int) -> Header:
    first_rows = [row for row in rows[lines:] if any(row) and len(row) >= len(names) and not is_comment(row)]
    return Header(
        delimiter=delimiter,
        names=[name or f"column {place}" for place, name in enumerate(names, 1)],
        places=places,
        lines=lines,
        titles=sum(map(any, rows[:lines])) - any(names),
        first_rows=first_rows,
    )


def _without_rows_above(header: Header, rows: list[list[str]]) -> Header:
    for number, fields in enumerate(rows[: header.lines - 1], 1):
        if len(fields) != header.width or is_comment(fields):
            continue
        if _holds_numbers(fields, header.places, all) or has_labels(fields, header):
            raise InputError(
                f"line {number} holds data but the header is on line {header.lines}; move the header to the top."
            )
    return header


def assumed_header(grid: Grid, columns: Columns, wanted: Sequence[str]) -> Header | None:
    """For an array without names. `--columns` may reorder its columns, by position or by the assumed names."""
    own = tuple(grid.rows[0]) if grid.rows else ()
    if own not in _NAMES or len(grid.rows) <= 6:  # so few rows are a matrix of counts
        return None
    header = find_header([replace(grid, rows=[_NAMES[own], *grid.rows[1:]])], columns, wanted)
    return header and replace(header, names=own)
