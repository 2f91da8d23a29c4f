"""Rows of text, line by line."""

import csv
from itertools import takewhile
from operator import itemgetter

import numpy as np

from sim.basics.errors import InputError
from sim.formats.cells import UNCALCULATED
from sim.formats.containers.lines import FOLDED
from sim.formats.header import Header
from sim.formats.pairing import as_trials
from sim.formats.rows import fits, has_merged_cells, is_comment, is_note, is_side_note, is_spoilt_row
from sim.formats.tables import Block, Column, Skipped

_BLANK = "{} blank line{}"


def split_line(line: str, delimiter: str) -> list[str]:
    """The trimmed fields of a line. A delimiter of " " is any run of white space."""
    if '"' in line:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return line.split() if delimiter == " " else [field.strip() for field in line.split(delimiter)]


class PlainParser:
    """Line by line. What holds no row is passed over and counted, unless it could hide a round."""

    def __init__(self, header: Header, skipped: Skipped) -> None:
        self._header, self._skipped = header, skipped
        self._above: list[str] = []
        self._merged = bool(header.weight) and has_merged_cells(
            header.sample(min(header.places[role] for role in "xyab"))
        )
        self.has_rows, self.folded_lines = False, 0
        self.note_below = 0
        """The line of a note after some rounds. It must end the log."""

    def parse(self, text: str, first_line: int) -> Block:
        header, lines, rows = self._header, [], list[list[str]]()
        for number, line in enumerate(text.split("\n")[:-1], first_line):
            if not line:
                self._skipped[_BLANK] += 1
            elif line == FOLDED:
                self.folded_lines += 1
            elif fields := self._row(line, number):
                lines.append(number)
                rows.append(fields)
                self._above = fields

        def column(place: int) -> Column:
            return Column.of(np.array([row[place] if place < len(row) else "" for row in rows], object))

        return Block(
            lines,
            {role: column(place) for role, place in header.labelled.items()},
            as_trials([row[header.places["trial"]] for row in rows]) if "trial" in header.places else None,
            {header.names[place]: column(place) for place in header.further},
        )

    def _row(self, line: str, number: int) -> list[str] | None:
        header, fields = self._header, split_line(line, self._header.delimiter)
        if UNCALCULATED in fields:  # which matters only in the columns that are read
            fields = [
                "" if cell == UNCALCULATED and i not in header.places.values() else cell
                for i, cell in enumerate(fields)
            ]
        if is_comment(fields) and not is_spoilt_row(fields, header):
            hidden = split_line(line.lstrip("#%/ \t"), header.delimiter)
            if any(len(row) == header.width and fits(row, header) for row in (hidden, fields)):
                raise InputError(
                    f"line {number} is a row turned into a comment; rounds may not be discarded, so restore it."
                )
            self._skipped["{} comment{}"] += 1
            return None
        if any(beyond := fields[header.width :]) and is_side_note(beyond, header):
            self._skipped["{} note{} beside the table"] += 1
            fields = fields[: header.width]
        if not any(fields):
            self._skipped[_BLANK] += 1
            return None
        if self._merged and self._above:
            fields = _filled_down(fields, self._above, header)
        if is_note(fields, header):
            self._skipped["{} line{} of units, notes or results"] += 1
            self.note_below = self.note_below or (number if self.has_rows and not header.weight else 0)
            return None
        if self.note_below:
            raise InputError(
                f"line {self.note_below} is no round but stands among them, and no round may be dropped; mend that "
                "line, or begin it with # if it is a remark."
            )
        self.has_rows = True
        return self._to_width(fields, number)

    def _to_width(self, fields: list[str], number: int) -> list[str]:
        """A row may stop at a gap in the header, beyond which there are notes."""
        header = self._header
        if max(header.places.values()) < len(fields) < header.width and header.names[len(fields)].startswith("column "):
            return fields + [""] * (header.width - len(fields))
        if len(fields) < header.width or any(fields[header.width :]):
            raise InputError(
                f"line {number} has {len(fields)} fields where {header.width} are expected; mend that line."
            )
        return fields


def _filled_down(fields: list[str], above: list[str], header: Header) -> list[str]:
    """In a table, the first inputs and outputs of a row may be cells that were merged with those above."""
    *merged, (last, place) = sorted(((role, header.places[role]) for role in "xyab"), key=itemgetter(1))
    if place < len(fields) and fields[place] in header.labels[last]:
        for _, place in takewhile(lambda column: not fields[column[1]], merged):
            fields[place] = above[place]
    return fields
