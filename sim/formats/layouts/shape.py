"""What a layout makes of a grid: a list of outcomes with their counts."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats.header import Columns, Header, place_of
from sim.formats.tables import Block, Column, Grid, Sheet

MOST_COLUMNS = 40
_BOBS = re.compile(r"bob|beta|β|idler|(^|[\W_])[by]($|[\W_])", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The options that bear on how a table is found and read."""

    columns: Columns
    bit_order: str | None = None
    sheet: str | None = None
    table: int | None = None
    """Which of several tables of counts in one grid is meant, from 1."""
    further: Sequence[str] = ()
    """The names of columns of a log that are needed beside its inputs and outputs."""
    watch: bool = False
    """Read a log's other columns too, where they have few values."""


@dataclass(frozen=True)
class Entry:
    row: int
    x: str
    y: str
    a: str
    b: str
    count: str


@dataclass(frozen=True, kw_only=True)
class Shape:
    """One table of counts within a grid. `accounting.check` looks at what it leaves out."""

    layout: str
    grid: Grid
    entries: list[Entry]
    columns: dict[str, str]
    """For x, y, a, b and count, where each was found."""
    heading: int
    """The row that names the columns; -1 if there is none."""
    settings: Sequence[int]
    """The places of the columns with the settings, as the next two have those with the outcomes and the counts."""
    outcomes: Sequence[int] = ()
    counts: Sequence[int]
    secondary: bool = False
    """It holds singles, errors or shares, if the grid has a table that does not."""
    other_lines: int = 0
    """Lines of the file that are not in the grid."""
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)
    if_swapped: str | None = None
    post_selected: bool = False
    by_angle: bool = False

    @cached_property
    def rows(self) -> list[int]:
        return sorted({entry.row for entry in self.entries})

    @cached_property
    def names(self) -> list[str]:
        return names_of(self.grid, self.heading)

    @cached_property
    def unused(self) -> list[int]:
        """The places of the other columns that have something in the table's rows."""
        left = sorted(set(range(len(self.names))) - {*self.settings, *self.outcomes, *self.counts})
        return [place for place in left if any(self.cells(place))]

    def cells(self, place: int) -> list[str]:
        return [self.grid.cell(row, place) for row in self.rows]

    def as_sheet(self) -> Sheet:
        grid, roles = self.grid, [*"xyab", "count"]
        names = [*(self.columns[role] for role in roles), *(self.names[place] for place in self.unused)]
        header = Header(delimiter=grid.delimiter, names=names, places={role: i for i, role in enumerate(roles)})
        columns = {role: Column.of(np.array([getattr(e, role) for e in self.entries], object)) for role in roles}
        others = {
            self.names[place]: Column.of(np.array([grid.cell(entry.row, place) for entry in self.entries], object))
            for place in self.unused
        }
        block = Block([grid.line(entry.row) for entry in self.entries], columns, others=others)
        read = {self.heading, *self.rows}
        left = sum(any(row) for number, row in enumerate(grid.rows) if number not in read)
        skipped = Counter({"{} other line{}": left + self.other_lines})
        return Sheet(
            header,
            iter([block]),
            skipped,
            layout=self.layout,
            notes=self.notes,
            warnings=self.warnings,
            if_swapped=self.if_swapped,
            post_selected=self.post_selected,
            turnable=self.by_angle,
            has_bit_order=not self.by_angle and self.columns["a"] == self.columns["b"],
        )


def given_place(role: str, names: Sequence[str], hints: Hints) -> int | None:
    """Of the column that `--columns` names for this role, if it does."""
    if (at := hints.columns.get(role)) is None:
        return None
    if (place := place_of(at, names)) is None:
        raise InputError(
            f"--columns gives {role} a column that is not among {', '.join(map(values.quoted, names[:12]))}."
        )
    return place


def names_of(grid: Grid, row: int) -> list[str]:
    return [grid.cell(row, column) or f"column {column + 1}" for column in range(min(grid.width, MOST_COLUMNS))]


def bob_comes_first(first: str, second: str) -> bool:
    return bool(_BOBS.search(first)) and not _BOBS.search(second)
