"""The rows of a list, told from what people write around them. A round must never pass for a note."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from itertools import takewhile

from sim.basics.errors import InputError
from sim.containers.table import Chunk, Column, Table, Wanted
from sim.formats.cells import NUMBER, SPREADSHEET_ERROR, UNCALCULATED, angle, is_no_value, is_whole, number
from sim.formats.header import Header
from sim.formats.pairing import as_trials
from sim.formats.sheet import Block

MAX_SPARE_LINES = 1_000_000
"""Blank lines and comments, beyond four for each row."""
_WORD = re.compile(r"[(\[]?[^\W\d_].*")
_SUMMARY = re.compile(r"total|\bsum|Σ|single|accident|mean|average|background|dark|expect|theor", re.IGNORECASE)
_OF_A_NOTE = re.compile(r"[(\[].*[)\]]|[+\-−]?\d*[.,]\d*[1-9]\d*|.*[=:].*|\S+ \S+ .*")
"""A unit, a fraction, a result or a sentence."""


class RowReader:
    """What holds no row is passed over and counted in `skipped`, unless it could hide a round."""

    def __init__(self, header: Header, skipped: Counter[str]) -> None:
        self._header, self._skipped = header, skipped
        self._keys = sorted(header.places[role] for role in header.labels)
        self._merged = bool(header.weight) and has_merged_cells(header.sample(self._keys[0]))
        self._above: list[str] = []
        self._rows = 0
        self._note_below = 0
        """The line of a note after some rounds. It must end the log."""

    def blocks(self, table: Table) -> Iterator[Block]:
        header = self._header
        places, trial = [*header.labelled.values(), *header.further], header.places.get("trial")
        for chunk in table.chunks(Wanted(header.lines, header.delimiter, header.width, places, trial)):
            lines: Sequence[int] = chunk.lines
            columns, trials = chunk.columns, chunk.numbers
            if chunk.rows and not self._has_only_rounds(chunk):
                rows = {line: row for line, cells in chunk.rows() if (row := self._row(cells, line))}
                lines, columns = list(rows), {at: Column.of([row[at] for row in rows.values()]) for at in places}
                trials = None if trial is None else as_trials([row[trial] for row in rows.values()])
            else:
                self._rows += len(lines)
                trials = (
                    trials if trials is None or trials.dtype.kind in "iuf" else as_trials(Column.of(trials).cells())
                )
            assert columns is not None
            by_role = {role: columns[place] for role, place in header.labelled.items()}
            yield Block(lines, by_role, trials, {header.names[place]: columns[place] for place in header.further})

    def _has_only_rounds(self, chunk: Chunk) -> bool:
        """It has, if one input or output is a label in every line: such a line is neither blank nor a note."""
        header = self._header
        if chunk.columns is None or header.weight or self._note_below:
            return False
        columns = ((chunk.columns[header.places[role]], labels) for role, labels in header.labels.items())
        return any(all(_is_label(token, labels) for token in column.tokens) for column, labels in columns)

    def _row(self, cells: list[str], line: int) -> list[str] | None:
        header = self._header
        if UNCALCULATED in cells:  # which matters only in the columns that are read
            cells = [
                "" if cell == UNCALCULATED and i not in header.places.values() else cell for i, cell in enumerate(cells)
            ]
        if is_comment(cells) and not _is_spoilt(cells, header):
            bare = [*filter(None, [cells[0].lstrip("#%/ ")]), *cells[1:]]
            if any(len(row) == header.width and fits(row, header) for row in (bare, cells)):
                raise InputError(f"line {line} is a row turned into a comment; no round may be dropped, so restore it.")
            return self._skip("{} comment{}")
        if any(beyond := cells[header.width :]) and _is_side_note(beyond, header):
            self._skip("{} note{} beside the table")
            cells = cells[: header.width]
        if not any(cells):
            return self._skip("{} blank line{}")
        if self._merged and self._above and len(cells) > self._keys[-1] and cells[self._keys[-1]]:
            for place in takewhile(lambda place: not cells[place], self._keys):
                cells[place] = self._above[place]
        if _is_note(cells, header):
            self._note_below = self._note_below or (line if self._rows and not header.weight else 0)
            return self._skip("{} line{} of units, notes or results")
        if self._note_below:
            raise InputError(
                f"line {self._note_below} is no round but stands among them, and no round may be dropped; mend that "
                "line, or begin it with # if it is a remark."
            )
        if max(header.places.values()) < len(cells) < header.width and header.names[len(cells)].startswith("column "):
            cells += [""] * (header.width - len(cells))  # it stops at a gap in the header, beyond which are notes
        if len(cells) < header.width or any(cells[header.width :]):
            raise InputError(f"line {line} has {len(cells)} fields where {header.width} are expected; mend that line.")
        self._above, self._rows = cells, self._rows + 1
        return cells

    def _skip(self, kind: str) -> list[str] | None:
        self._skipped[kind] += 1
        if self._skipped[kind] > MAX_SPARE_LINES + 4 * self._rows:
            raise InputError(f"it has more than the limit of {MAX_SPARE_LINES:,} blank lines or comments; remove them.")
        return None


def is_comment(cells: Sequence[str]) -> bool:
    return bool(cells) and cells[0].startswith(("#", "%", "//"))


def _is_spoilt(cells: Sequence[str], header: Header) -> bool:
    """Whether what looks like a comment is a row that begins with a spreadsheet's error, such as #N/A or #WERT!."""
    if len(cells) < header.width or not SPREADSHEET_ERROR.fullmatch(cells[0]):
        return False
    return all(
        SPREADSHEET_ERROR.fullmatch(cells[at])
        or NUMBER.fullmatch(cells[at])
        or cells[at] in header.labels.get(role, ())
        for role, at in header.places.items()
    )


def looks_like_data(cells: Sequence[str]) -> bool:
    numbers = sum(bool(NUMBER.fullmatch(cell)) for cell in cells)
    return numbers >= 2 and numbers >= sum(map(bool, cells)) - 1


def fits(cells: Sequence[str], header: Header) -> bool:
    """Whether the cells in the columns that are read look like a row of this table."""
    used = [cells[place] for place in header.places.values() if place < len(cells)]
    return len(used) == len(header.places) and (
        has_labels(cells, header) or looks_like_data(used) or UNCALCULATED in used
    )


def has_labels(cells: Sequence[str], header: Header) -> bool:
    return all(cells[header.places[role]] in labels for role, labels in header.labels.items())


def _is_note(row: Sequence[str], header: Header) -> bool:
    """Whether a line holds units, a total or a remark.

    In a log it must have no input or output, begin with a word where numbers belong, and say more than `lost` does.
    """
    cells = {role: row[place] if place < len(row) else "" for role, place in header.places.items()}
    labelled = {role for role, labels in header.labels.items() if _is_label(cells[role], labels)}
    if (labelled and not header.weight) or any(SPREADSHEET_ERROR.fullmatch(cells[role]) for role in header.labels):
        return False
    if header.weight:
        keys = [(cells[role], labels) for role, labels in header.labels.items()]
        counted = is_whole(cells[header.weight]) and any(cell for cell, _ in keys) and not is_of_another_kind(keys)
        return len(labelled) < 3 and not labelled >= {"a", "b"} and not counted
    place, first = next((place, cell) for place, cell in enumerate(row) if cell)
    out_of_place = bool(_WORD.fullmatch(first)) and not is_no_value(first) and place in header.numeric
    return out_of_place and any(map(_OF_A_NOTE.fullmatch, [first, *cells.values()]))


def is_of_another_kind(keys: Sequence[tuple[str, Collection[str]]]) -> bool:
    """Whether a row with counts calls itself something else, such as singles or a total.

    `keys` has its cells in the columns of settings and outcomes, each with the cells that the table has there.
    """

    def names_another(cell: str, usual: Collection[str]) -> bool:
        misspelt = get_close_matches(cell, usual, 1, 0.5) or (1 < len(cell) < 5 and len(cell) in map(len, usual))
        return bool(_WORD.fullmatch(cell)) and not is_no_value(cell) and not misspelt

    if any(_SUMMARY.search(cell) and cell not in usual for cell, usual in keys):
        return True
    has_setting = any(cell in usual or angle(cell) is not None for cell, usual in keys)
    return not has_setting and any(names_another(cell, usual) for cell, usual in keys)


def _is_side_note(beyond: Sequence[str], header: Header) -> bool:
    """Of the cells right of the last column. A number next to it may be a count's thousands, or another round."""
    labels = set[str]().union(*header.labels.values())
    return not NUMBER.fullmatch(beyond[0]) and sum(_is_label(cell, labels) for cell in beyond) < 2


def _is_label(cell: str, labels: set[str]) -> bool:
    return cell in labels or number(cell) in (-1, 0, 1, 2, 3, 4)


def has_merged_cells(column: Sequence[str]) -> bool:
    """Whether the blanks of a table's first column stand for the cell above. Lost cells would be rarer."""
    return 3 * sum(not cell for cell in column) > len(column)
