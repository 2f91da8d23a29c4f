"""Find the settings of a table's rows: by the names of its columns where it has any, and else by their cells."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

from sim.containers.table import Table
from sim.formats import cells
from sim.formats.header import Hints
from sim.formats.jitter import jitter_notes, steadied
from sim.formats.layouts.shape import bob_comes_first, given_place

OF_A_SETTING = re.compile(
    r"setting|basis|input|angle|alpha|beta|theta|phi|phase|plate|wp|polari[sz]|deg|[°αβθφ]|alice|bob|^[abxy]$",
    re.IGNORECASE,
)
OF_A_BATCH = re.compile(
    r"run|pass|batch|rep|day|date|time|durat|trial|job|scan|block|cycle|shot|sample|member|index|qubit", re.IGNORECASE
)
"""Words in the name of a column."""
_NUMBER = r"[+\-−]?\d+(?:\.\d+)?"
_LABEL = r"[^\W\d_]\d?['′]?|\d"

Pairs = dict[int, tuple[str, str]]
"""Alice's and Bob's settings, by row."""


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
class RowSettings:
    by_row: Pairs
    """A row that is absent here has no settings of this table. Whether it may be left out is checked afterwards."""
    places: tuple[int, int]
    notes: tuple[str, ...] = ()


def named_places(table: Table, names: Sequence[str], hints: Hints) -> tuple[int, int] | None:
    """Of the columns that `--columns` names, or that are called x and y. One column may hold both settings."""
    exact = {name.casefold(): place for place, name in reversed(list(enumerate(names)))}
    x, y = (given_place(role, table, names, hints) for role in "xy")
    if x is not None:
        return x, exact.get("y", x) if y is None else y
    return (exact["x"], exact["y"] if y is None else y) if "x" in exact and ("y" in exact or y is not None) else None


def find_settings(
    table: Table, rows: list[int], names: Sequence[str], taken: Sequence[int], hints: Hints
) -> RowSettings | None:
    """The two columns, or the one, in which these rows run through two settings a party. One row may be spoilt."""
    named = named_places(table, names, hints)
    readings = [_read(table, rows, places) for places in ([named] if named else _candidates(names, taken))]
    for own in readings:
        if is_two_by_two(set(own.by_row.values())) and 3 * len(own.by_row) >= len(rows):
            return own
    for own in readings:
        says_so = named or own.places[0] == own.places[1] or all(OF_A_SETTING.search(names[at]) for at in own.places)
        if says_so and (kept := _without_one_spoilt(own.by_row, len(rows))):
            return RowSettings(kept, own.places, own.notes)
    return None


def _candidates(names: Sequence[str], taken: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The likeliest first, by their names."""
    free = [column for column in range(len(names)) if column not in taken]

    def unlikeliness(pair: tuple[int, int]) -> int:
        return sum(0 if OF_A_SETTING.search(names[at]) else 3 if OF_A_BATCH.search(names[at]) else 1 for at in pair)

    for first, second in sorted([*combinations(free, 2), *((column, column) for column in free)], key=unlikeliness):
        yield (second, first) if bob_comes_first(names[first], names[second]) else (first, second)


def _read(table: Table, rows: list[int], places: tuple[int, int]) -> RowSettings:
    pairs = {row: (table.cell(row, places[0]), table.cell(row, places[1])) for row in rows}
    if places[0] == places[1]:
        pairs = {row: both for row, (cell, _) in pairs.items() if (both := two_labels(cell))}
    pairs = {row: pair for row, pair in pairs.items() if all(pair) and not any(map(cells.is_no_value, pair))}
    (hers, her_miss), (his, his_miss) = (steadied([pair[side] for pair in pairs.values()]) for side in (0, 1))
    return RowSettings(
        dict(zip(pairs, zip(hers, his, strict=True), strict=True)), places, (*jitter_notes(her_miss, his_miss),)
    )


def _without_one_spoilt(by_row: Pairs, rows: int) -> Pairs | None:
    """If all rows but one have settings of one test, those rows. Of two suspects, the one with rarer labels goes."""
    seen, labels = Counter(by_row.values()), Counter(label for pair in by_row.values() for label in pair)
    suspects = sorted((pair for pair in seen if seen[pair] == 1), key=lambda pair: min(map(labels.__getitem__, pair)))
    for spoilt in [None] * (len(by_row) < rows) + suspects[:8]:
        pairs = set(seen) - {spoilt}
        if len(pairs) >= 3 and len({x for x, _ in pairs}) == len({y for _, y in pairs}) == 2:
            return {row: pair for row, pair in by_row.items() if pair != spoilt}
    return None


def by_order(
    table: Table, rows: list[int], names: Sequence[str], taken: Sequence[int], hints: Hints
) -> list[RowSettings]:
    """For a table that names no settings: each four labels of one column, whatever they are, are one test."""
    free = [] if named_places(table, names, hints) else [column for column in range(len(names)) if column not in taken]
    by_column = {column: list(dict.fromkeys(table.cell(row, column) for row in rows)) for column in free}
    for column, labels in sorted(by_column.items(), key=lambda own: len(own[1])):
        if len(labels) % 4 == 0:
            return [_in_order(table, rows, column, labels[start : start + 4]) for start in range(0, len(labels), 4)]
    return []


def _in_order(table: Table, rows: list[int], column: int, labels: list[str]) -> RowSettings:
    pairs = dict(zip(labels, [("0", "0"), ("0", "1"), ("1", "0"), ("1", "1")], strict=True))
    by_row = {row: pairs[table.cell(row, column)] for row in rows if table.cell(row, column) in pairs}
    return RowSettings(
        by_row, (column, column), ("the settings are taken for 00, 01, 10, 11, in the order of the file",)
    )


def is_two_by_two(pairs: set[tuple[str, str]]) -> bool:
    return len(pairs) == 4 and len({first for first, _ in pairs}) == len({second for _, second in pairs}) == 2
