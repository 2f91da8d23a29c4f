"""What a layout makes of a small table: a list of outcomes with their counts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sim.containers.table import Column, Table
from sim.formats.header import Header, Hints, place_of
from sim.formats.sheet import Block, Layout, Sheet

MOST_COLUMNS = 40
_BOBS = re.compile(r"bob|beta|β|idler|(^|[\W_])[by]($|[\W_])", re.IGNORECASE)


class Entry(NamedTuple):
    row: int
    x: str
    y: str
    a: str
    b: str
    weight: str


@dataclass(frozen=True, kw_only=True)
class Shape:
    """One table of counts on a sheet. `accounting.check` looks at what it leaves out."""

    layout: Layout
    table: Table
    entries: list[Entry]
    sources: Sequence[str]
    """Where x, y, a, b and the counts were found."""
    heading: int
    """The row that names the columns; -1 if there is none."""
    settings: Sequence[int]
    """The places of the columns with the settings, as the next two have those with the outcomes and the counts."""
    outcomes: Sequence[int] = ()
    counts: Sequence[int]
    secondary: bool = False
    """It holds singles, errors or shares, if the sheet has a table that does not."""

    @cached_property
    def rows(self) -> list[int]:
        return sorted({entry.row for entry in self.entries})

    @cached_property
    def names(self) -> list[str]:
        return names_of(self.table, self.heading)

    @cached_property
    def unused(self) -> list[int]:
        """The places of the other columns that have something in the table's rows."""
        left = sorted(set(range(len(self.names))) - {*self.settings, *self.outcomes, *self.counts})
        return [place for place in left if any(self.cells(place))]

    def cells(self, place: int) -> list[str]:
        return [self.table.cell(row, place) for row in self.rows]

    def as_sheet(self) -> Sheet:
        table, roles = self.table, [*"xyab", "count"]
        names = [*self.sources, *(self.names[place] for place in self.unused)]
        header = Header(delimiter=table.delimiter, names=names, places={role: i for i, role in enumerate(roles)})
        rows, *cells = zip(*self.entries, strict=True)
        others = {self.names[at]: Column.of([table.cell(row, at) for row in rows]) for at in self.unused}
        block = Block(list(map(table.line, rows)), dict(zip(roles, map(Column.of, cells), strict=True)), None, others)
        left = sum(any(row) for number, row in enumerate(table.rows) if number not in (self.heading, *self.rows))
        return Sheet(header, self.layout, Counter({"{} other line{}": left}), block)


def given_place(role: str, table: Table, names: Sequence[str], hints: Hints) -> int | None:
    """Of the column that `--columns` names for this role, if it does."""
    if (at := hints.columns.get(role)) is None:
        return None
    if (place := place_of(at, names)) is None:
        raise table.refusal(f"--columns gives {role} a column that is not among these.")
    return place


def names_of(table: Table, row: int) -> list[str]:
    return [table.cell(row, column) or f"column {column + 1}" for column in range(min(table.width, MOST_COLUMNS))]


def bob_comes_first(first: str, second: str) -> bool:
    return bool(_BOBS.search(first)) and not _BOBS.search(second)
