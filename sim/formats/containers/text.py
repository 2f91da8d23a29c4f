"""Stream the cells of a delimited text file."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from sim.basics.errors import InputError
from sim.formats.cells import as_text
from sim.formats.containers.lines import count_lines
from sim.formats.containers.plain_parser import PlainParser, split_line
from sim.formats.containers.refusals import MAX_CELLS, MAX_SPARE_LINES
from sim.formats.header import Header
from sim.formats.rows import is_note
from sim.formats.tables import HEAD_LINES, Block, Column, Grid, Skipped, Table

DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD_SIZE = 1 << 18


class TextTable(Table):
    def __init__(self, name: str | None, open_text: Callable[[], Iterator[str]]) -> None:
        """`open_text` gives the text anew, in blocks of whole lines."""
        self.name, self._open_text = name, open_text
        blocks, lines = open_text(), list[str]()
        while (
            len(lines) <= HEAD_LINES and sum(map(len, lines)) < _HEAD_SIZE and (block := next(blocks, None)) is not None
        ):
            lines += block.split("\n", HEAD_LINES + 1)[:-1]
        self._head = lines[:HEAD_LINES]
        self._complete = len(lines) <= HEAD_LINES and next(blocks, None) is None
        self._grids: list[Grid] = []

    @classmethod
    def of_cells(cls, name: str | None, rows: Iterable[Sequence[Any]]) -> "TextTable":
        cells = [
            ["" if cell is None else " ".join(as_text(cell).replace('"', "'").split()) for cell in row] for row in rows
        ]
        width = max(map(len, cells), default=0)
        if width * len(cells) > MAX_CELLS:
            raise InputError(f"a table spans more than the limit of {MAX_CELLS:,} cells; save its data as CSV.")
        text = "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in cells)
        return cls(name, lambda: iter([text]))

    def is_blank(self) -> bool:
        return self._complete and not any(line.strip() for line in self._head)

    def grids(self) -> list[Grid]:
        self._grids = self._grids or [
            Grid(rows=[split_line(line, mark) for line in self._head], delimiter=mark, complete=self._complete)
            for mark in DELIMITERS
        ]
        return self._grids

    def blocks(self, header: Header, skipped: Skipped) -> Iterator[Block]:
        line, rows, plain = 1, 0, PlainParser(header, skipped)
        for text in self._open_text():
            count = count_lines(text)
            if (above := min(header.lines + 1 - line, count)) > 0:
                text, line, count = text.split("\n", above)[-1], line + above, count - above
            # pandas may read 1.000 as 1, which is right for an output but perhaps not for a count.
            fast = None if header.weight or plain.note_below else parse_fast(text, line, count, header)
            plain.has_rows |= fast is not None
            yield (block := fast or plain.parse(text, line))
            line, rows = line + count, rows + len(block.lines)
            if line - plain.folded_lines > MAX_SPARE_LINES + 5 * rows:
                raise InputError(
                    f"it has more than the limit of {MAX_SPARE_LINES:,} blank lines and comments, beyond four a row; "
                    "remove them."
                )


def parse_fast(text: str, line: int, count: int, header: Header) -> Block | None:
    """If every line is a row of the right width. Otherwise None. `PlainParser` is its twin."""
    raw = text.encode()
    if digits := _single_digits(raw, line, count, header):
        return digits
    if b"#" in raw or b"%" in raw or (b"/" in raw and b"//" in raw) or not _is_regular(raw, count, header):
        return None
    import pandas as pd

    try:
        frame = pd.read_csv(
            io.BytesIO(raw),
            sep=r"\s+" if header.delimiter == " " else header.delimiter,
            names=range(header.width),
            usecols=[*header.places.values(), *header.further],
            index_col=False,
            dtype=dict.fromkeys([*header.labelled.values(), *header.further], "category"),
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None

    def column_at(place: int) -> Column:
        return Column(frame[place].array.codes, [str(token).strip() for token in frame[place].array.categories])

    columns = {role: column_at(place) for role, place in header.labelled.items()}
    if len(frame) != count or any("" in column.tokens or column.codes.min() < 0 for column in columns.values()):
        return None
    if any(is_note(split_line(edge, header.delimiter), header) for edge in _edges(text)):
        return None
    trials = frame[header.places["trial"]].to_numpy() if "trial" in header.places else None
    if trials is not None and trials.dtype != np.int64:
        return None
    return Block(range(line, line + count), columns, trials, {header.names[at]: column_at(at) for at in header.further})


def _single_digits(raw: bytes, line: int, count: int, header: Header) -> Block | None:
    """The commonest log has one digit in every cell, and so needs no parser."""
    if not count or len(raw) != 2 * header.width * count or "trial" in header.places:
        return None
    columns = np.frombuffer(raw, np.uint8).reshape(count, -1).T.copy()
    digits, ends = columns[::2] - np.uint8(ord("0")), columns[1::2]
    if digits.max() > 9 or (ends[:-1] != ord(header.delimiter)).any() or (ends[-1] != ord("\n")).any():
        return None

    def column_at(place: int) -> Column:
        seen = [digit for digit in range(digits[place].max() + 1) if (digits[place] == digit).any()]
        return Column(np.searchsorted(seen, range(10)).astype(np.int8).take(digits[place]), list(map(str, seen)))

    labelled = {role: column_at(place) for role, place in header.labelled.items()}
    return Block(range(line, line + count), labelled, None, {header.names[at]: column_at(at) for at in header.further})


def _edges(text: str) -> tuple[str, str]:
    """The first line and the last."""
    return text[: text.index("\n")], text[text.rfind("\n", 0, -1) + 1 : -1]


def _is_regular(raw: bytes, count: int, header: Header) -> bool:
    """Whether each of the `count` lines has the header's number of fields."""
    data = np.frombuffer(raw, np.uint8)
    if header.delimiter == " ":
        blank = data <= ord(" ")
        ends = np.flatnonzero(blank[1:] & ~blank[:-1]) + 1
        breaks, last = np.flatnonzero(data == ord("\n")), ends[header.width - 1 :: header.width]
        return len(ends) == count * header.width > 0 and bool(
            (last <= breaks).all() and (ends[header.width :: header.width] > breaks[:-1]).all()
        )
    ends = np.flatnonzero((data == ord(header.delimiter)) | (data == ord("\n")))
    return len(ends) == count * header.width > 0 and bool(
        (data[ends[header.width - 1 :: header.width]] == ord("\n")).all()
    )
