"""Find the columns of a table: its delimiter, its header among titles and comments, and what `--columns` maps."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sim.basics import values
from sim.basics.errors import InputError
from sim.lab.cells import UNCALCULATED

WEIGHTS = ("count", "probability")
ROLES = ("x", "y", "a", "b", *WEIGHTS)
"""Columns with these names are found by them. `--columns` can also name the `trial` numbers."""
HEAD_LINES = 1000
"""The header must be among this many first lines."""
SAMPLE_ROWS = 50
DELIMITERS = (",", ";", "\t", "|", " ")
_ALIASES = {"counts": "count", "prob": "probability", "probabilities": "probability"}
_SPREADSHEET_ERROR = re.compile(r"#[^\sa-z]*[A-Z][^\sa-z]*|#{3,}")
_NUMBER = re.compile(r"[+\-−]?[\d.,]+([eE][+\-]?\d+)?")

Columns = dict[str, str | int | None]
"""For each role, a name in the header or a position counted from 0; or None, if the file has no such column."""


@dataclass(frozen=True, kw_only=True)
class Header:
    delimiter: str
    names: Sequence[str]
    places: dict[str, int]
    lines: int = 0
    """Lines before the first row of data."""
    titles: int = 0
    """Those of them that are neither blank nor the names."""
    first_rows: Sequence[Sequence[str]] = ()

    @property
    def width(self) -> int:
        return len(self.names)

    @property
    def unused(self) -> list[int]:
        return [place for place in range(self.width) if place not in self.places.values()]

    def sample(self, place: int) -> list[str]:
        """The first cells of a column."""
        return [row[place] for row in self.first_rows]

    @property
    def weight(self) -> str | None:
        """The column that makes this a table of counts or probabilities. None for a round log."""
        return next((role for role in WEIGHTS if role in self.places), None)


def parse_columns(text: str | None, roles: Sequence[str] = ROLES) -> Columns:
    """What `--columns` says of a file with these roles.

    >>> parse_columns("x=Alice setting, a=3, count=none"), parse_columns("3,4,1,2")
    ({'x': 'alice setting', 'a': 2, 'count': None}, {'x': 2, 'y': 3, 'a': 0, 'b': 1})
    """
    parts = [part.strip().casefold() for part in text.split(",")] if text else []
    pairs = [part.partition("=")[::2] if "=" in part else (ROLES[min(i, 4)], part) for i, part in enumerate(parts)]
    given = {role.strip(): name.strip() for role, name in pairs}
    columns: Columns = {}
    for role, name in given.items():
        if role in roles:
            declined = name == "none" and role not in tuple("xyab")
            columns[role] = None if declined else int(name) - 1 if name.isdecimal() else name
    named = [at for at in columns.values() if at is not None]
    distinct = len(set(named)) == len(named) and len(given) == len(pairs)
    if not distinct or not set(given) <= {*ROLES, "trial"} or {"", -1} & set(named):
        raise InputError(
            f"--columns must give each of {', '.join(ROLES)}, trial at most one column of its own, by name or by "
            f"position from 1, as in x=setting_a,y=setting_b,a=3,b=4; got {values.quoted(text)}."
        )
    return columns


def _mapped(columns: Columns) -> dict[str, str | int]:
    return {role: at for role, at in columns.items() if at is not None}


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed fields of a line. A delimiter of " " is any run of white space."""
    if '"' in line:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return line.split() if delimiter == " " else [field.strip() for field in line.split(delimiter)]


def is_comment(fields: Sequence[str]) -> bool:
    return bool(fields) and fields[0].startswith(("#", "%", "//"))


def is_spoilt_row(fields: Sequence[str], header: Header) -> bool:
    """Whether what looks like a comment is a row that begins with a spreadsheet's error, such as #N/A or #WERT!."""
    if fields[0] == UNCALCULATED:
        return True
    if len(fields) < header.width or not _SPREADSHEET_ERROR.fullmatch(fields[0]):
        return False
    cells = [fields[place] for place in header.places.values()]
    return all(_SPREADSHEET_ERROR.fullmatch(cell) or _NUMBER.fullmatch(cell) for cell in cells)


def looks_like_data(fields: Sequence[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(field)) for field in fields)
    return numbers >= 2 and numbers >= sum(map(bool, fields)) - 1


def fits(fields: Sequence[str], header: Header) -> bool:
    """Whether the cells in the columns that are read look like a row of this table."""
    used = [fields[place] for place in header.places.values() if place < len(fields)]
    return len(used) == len(header.places) and (looks_like_data(used) or UNCALCULATED in used)


def place_names(names: Sequence[str], columns: Columns, wanted: Sequence[str]) -> dict[str, int] | None:
    """The position of each role under this header, or None if one that is wanted or mapped is not there."""
    names = [name.lstrip("#%/ ").casefold() for name in names]
    places = {
        role: at if isinstance(at, int) else names.index(at)
        for role, at in _mapped(columns).items()
        if at in (*names, *range(len(names)))
    }
    if len(places) < len(_mapped(columns)):
        return None
    free = [(_ALIASES.get(name, name), i) for i, name in enumerate(names) if i not in places.values()]
    places |= {name: i for name, i in free if name in (*wanted, *WEIGHTS) and name not in columns}
    if not set(wanted) <= set(places):
        return None
    for role, place in places.items():
        if not isinstance(columns.get(role), int) and names.count(names[place]) > 1:
            raise InputError(
                f"two columns are named {values.quoted(names[place])}; rename one, or give positions in --columns."
            )
    return places


def find_header(lines: Sequence[str], columns: Columns, wanted: Sequence[str]) -> Header:
    tables = {delimiter: [split_line(line, delimiter) for line in lines] for delimiter in DELIMITERS}
    by_position = all(isinstance(columns.get(role), int) for role in wanted)
    fallback = None
    for number in range(len(lines)):
        for delimiter, rows in tables.items():
            fields = rows[number]
            fields = fields[1:] if delimiter == " " and fields[:1] in (["#"], ["%"], ["//"]) else fields
            if not by_position and (places := place_names(fields, columns, wanted)):
                fields = fields[: max(i for i, name in enumerate(fields) if name) + 1]  # a delimiter may end each line
                fallback = _header(rows, delimiter, fields, places, number + 1)
                following = next((row for row in rows[number + 1 :] if any(row) and not is_comment(row)), [])
                if _holds_numbers(following, places):
                    return _without_rows_above(fallback, rows)
            if not is_comment(rows[number]) and (header := _headerless(rows, number, delimiter, columns, wanted)):
                return header
    if fallback:
        return _without_rows_above(fallback, tables[fallback.delimiter])
    expected = ", ".join(
        str(at + 1 if isinstance(at := columns.get(role, role), int) else at)
        for role in dict.fromkeys((*wanted, *_mapped(columns)))
    )
    first = next((line for line in lines if line.strip()), "")
    raise InputError(
        f"no header names the columns {expected} (the first line is {values.quoted(first)}); map other names, or "
        "positions from 1, with --columns, as in --columns x=1,y=2,a=3,b=4."
    )


def _holds_numbers(fields: Sequence[str], places: dict[str, int], test: Callable[..., bool] = any) -> bool:
    return max(places.values()) < len(fields) and test(_NUMBER.fullmatch(fields[place]) for place in places.values())


def _headerless(
    rows: list[list[str]], number: int, delimiter: str, columns: Columns, wanted: Sequence[str]
) -> Header | None:
    """The table whose first row is this line, if positions are given and it holds a number at one of them."""
    places = {role: at for role, at in columns.items() if isinstance(at, int)}
    if (
        len(places) < len(_mapped(columns))
        or not set(wanted) <= set(places)
        or not _holds_numbers(rows[number], places)
    ):
        return None
    if not looks_like_data([rows[number][place] for place in places.values()] * 2):  # a title with a number in it
        below = next((row for row in rows[number + 1 :] if any(row)), [])
        if len(below) != len(rows[number]):
            return None
    above = next((i for i in reversed(range(number)) if any(rows[i])), number)
    if above == number or len(rows[above]) != len(rows[number]):
        return _header(rows, delimiter, [""] * len(rows[number]), places, number)
    heads = [rows[above][place] for place in places.values()]
    if all(heads) and (len(set(heads)) < len(heads) or any(map(_SPREADSHEET_ERROR.fullmatch, heads))):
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
        first_rows=first_rows[:SAMPLE_ROWS],
    )


def _without_rows_above(header: Header, rows: list[list[str]]) -> Header:
    for number, fields in enumerate(rows[: header.lines - 1], 1):
        if len(fields) == header.width and not is_comment(fields) and _holds_numbers(fields, header.places, all):
            raise InputError(
                f"line {number} holds data but the header is on line {header.lines}; move the header to the top."
            )
    return header
