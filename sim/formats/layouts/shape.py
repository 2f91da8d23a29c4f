"""What a layout makes of a grid: a list of outcomes with their counts. And helpers that several layouts share."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.header import Columns, Header, place_of
from sim.formats.tables import Block, Column, Grid, Sheet

MOST_COLUMNS = 40
_NUMBER = r"[+\-−]?\d+(?:\.\d+)?"
_LABEL = r"[^\W\d_]\d?['′]?|\d"
_BOBS = re.compile(r"bob|beta|β|idler|(^|[\W_])[by]($|[\W_])", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class Hints:
    """The options that bear on a layout."""

    columns: Columns
    bit_order: str | None = None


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
    layout: str
    entries: list[Entry]
    columns: dict[str, str]
    """For x, y, a, b and count, where each was found."""
    headings: Sequence[int] = ()
    """The rows that name the columns."""
    unused: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)
    if_swapped: str | None = None
    post_selected: bool = False
    turnable: bool = False

    def as_sheet(self, grid: Grid) -> Sheet:
        roles = [*"xyab", "count"]
        names = [*(self.columns[role] for role in roles), *self.unused]
        header = Header(delimiter=grid.delimiter, names=names, places={role: i for i, role in enumerate(roles)})
        columns = {role: Column.of(np.array([getattr(e, role) for e in self.entries], object)) for role in roles}
        block = Block([grid.line(entry.row) for entry in self.entries], columns)
        read = {*self.headings, *(entry.row for entry in self.entries)}
        others = sum(any(row) for number, row in enumerate(grid.rows) if number not in read)
        skipped = Counter({"{} other line{}": others})
        return Sheet(
            header,
            iter([block]),
            skipped,
            layout=self.layout,
            notes=self.notes,
            warnings=self.warnings,
            if_swapped=self.if_swapped,
            post_selected=self.post_selected,
            turnable=self.turnable,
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


def unused_names(grid: Grid, names: Sequence[str], rows: Sequence[int], used: Iterable[int]) -> list[str]:
    left = sorted(set(range(len(names))) - set(used))
    return [names[column] for column in left if any(grid.cell(row, column) for row in rows)]


def bob_comes_first(first: str, second: str) -> bool:
    return bool(_BOBS.search(first)) and not _BOBS.search(second)


def two_labels(cell: str) -> tuple[str, str] | None:
    """Both parties' settings, from one cell.

    >>> [two_labels(cell) for cell in ("(0°, -22.5°)", "a0b1", "ZW", "ab'", "01", "singles")]
    [('0', '-22.5'), ('a0', 'b1'), ('Z', 'W'), ('a', "b'"), ('0', '1'), None]
    """
    cell = re.sub(r"[_ ]?prime_?", "'", cell)
    cell = re.sub(r"^[^\W\d_]{4,}[ _-]+", "", cell)  # a word such as chsh or setting
    if short := re.fullmatch(rf"(?:[EN]?\()?({_LABEL})[\s,;/_|-]*({_LABEL})\)?", cell):
        return short[1], short[2]
    numbers = re.findall(rf"(?<![\d.]){_NUMBER}", cell)
    return (numbers[0], numbers[1]) if len(numbers) == 2 and not cells.is_numeric(cell.replace(",", ";")) else None


@dataclass(frozen=True)
class Settings:
    by_row: dict[int, tuple[str, str]]
    places: tuple[int, int]
    notes: tuple[str, ...] = ()


def find_settings(
    grid: Grid, rows: list[int], names: Sequence[str], taken: Sequence[int], hints: Hints
) -> Settings | None:
    """The two columns, or the one, in which most of these rows run through two settings a party."""
    x, y = (given_place(role, names, hints) for role in "xy")
    free = [column for column in range(len(names)) if column not in taken]
    pairs = [*combinations(free, 2), *((column, column) for column in free)]
    if x is not None:
        pairs = [(x, x if y is None else y)]
    for first, second in pairs:
        if x is None and bob_comes_first(names[first], names[second]):
            first, second = second, first
        found = {
            row: two_labels(grid.cell(row, first))
            if first == second
            else (grid.cell(row, first), grid.cell(row, second))
            for row in rows
        }
        by_row = {row: pair for row, pair in found.items() if pair and all(pair)}
        if is_two_by_two(set(by_row.values())) and 3 * len(by_row) >= len(rows):
            return Settings(by_row, (first, second))
    return None


def by_order(grid: Grid, rows: list[int], columns: Iterable[int]) -> Settings | None:
    """By the first of these columns that has four labels, whatever they are."""
    for column in columns:
        if len(labels := list(dict.fromkeys(grid.cell(row, column) for row in rows))) == 4:
            places = {row: divmod(labels.index(grid.cell(row, column)), 2) for row in rows}
            note = "the settings are taken for 00, 01, 10, 11, in the order of the file"
            return Settings({row: (str(x), str(y)) for row, (x, y) in places.items()}, (column, column), (note,))
    return None


def is_two_by_two(pairs: set[tuple[str, str]]) -> bool:
    return len(pairs) == 4 and len({first for first, _ in pairs}) == len({second for _, second in pairs}) == 2
