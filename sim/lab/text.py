"""Stream the cells of a delimited text file."""

import io
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pandas as pd

from sim.basics.errors import InputError
from sim.basics.files import FALLBACK, encoding_of
from sim.lab.blocks import Block, Column, Sheet
from sim.lab.cells import UNCALCULATED
from sim.lab.header import (
    HEAD_LINES,
    Columns,
    Header,
    find_header,
    fits,
    is_comment,
    is_spoilt_row,
    split_line,
)
from sim.lab.pairing import as_trials

MAX_LINE = 1 << 16
_BLOCK = 1 << 22
_CONTROL = frozenset(map(chr, [*range(9), *range(14, 26), *range(28, 32)]))


def text_blocks(file: IO[bytes]) -> Iterator[str]:
    """Whole lines, each ending in a line feed."""
    encoding = encoding_of(file.read(4096))
    file.seek(0)
    text, lines, size = io.TextIOWrapper(file, encoding, FALLBACK), 0, MAX_LINE * 4
    while block := text.read(size):
        if "\0" in block or (lines == 0 and not _CONTROL.isdisjoint(block[:4096])):
            raise InputError("it holds binary data; give a CSV, gzipped CSV, .xlsx or .npz file.")
        block += text.readline(MAX_LINE + 1)
        if not block.endswith("\n"):
            block += "\n"
        at = 0
        while at < len(block):
            if (end := block.rfind("\n", at, at + MAX_LINE + 1)) < 0:
                raise InputError(
                    f"line {lines + block.count(chr(10), 0, at) + 1} is longer than the limit of "
                    f"{MAX_LINE:,} characters."
                )
            at = end + 1
        yield block
        lines, size = lines + block.count("\n"), _BLOCK


def text_sheet(blocks: Iterator[str], columns: Columns, wanted: Sequence[str]) -> Sheet:
    first = next(blocks, "")
    if not first.strip():
        raise InputError("it is empty.")
    header = find_header(first.split("\n", HEAD_LINES)[:-1], columns, wanted)

    skipped = Counter({"{} line{} above the table": header.titles})

    def parse() -> Iterator[Block]:
        line = header.lines + 1
        for text in itertools.chain([first.split("\n", header.lines)[-1]], blocks):
            count = text.count("\n")
            # pandas may read 1.000 as 1, which is right for an output but perhaps not for a count.
            fast = None if header.weight else parse_fast(text, line, count, header)
            yield fast or parse_plain(text, line, header, skipped)
            line += count

    return Sheet(header, parse(), skipped)


def parse_fast(text: str, line: int, count: int, header: Header) -> Block | None:
    """By pandas, if every line is a row of the right width. Otherwise None."""
    raw = text.encode()
    if b"#" in raw or b"%" in raw or (b"/" in raw and b"//" in raw) or not _is_regular(raw, count, header):
        return None
    try:
        frame = pd.read_csv(
            io.BytesIO(raw),
            sep=r"\s+" if header.delimiter == " " else header.delimiter,
            names=range(header.width),
            usecols=list(header.places.values()),
            index_col=False,
            dtype=dict.fromkeys(_roles(header).values(), "category"),
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None
    cells = {role: frame[place].array for role, place in _roles(header).items()}
    columns = {
        role: Column(cell.codes, [str(token).strip() for token in cell.categories]) for role, cell in cells.items()
    }
    if len(frame) != count or any("" in column.tokens or column.codes.min() < 0 for column in columns.values()):
        return None
    trials = frame[header.places["trial"]].to_numpy() if "trial" in header.places else None
    return Block(range(line, line + count), columns, trials) if trials is None or trials.dtype == np.int64 else None


def _roles(header: Header) -> dict[str, int]:
    """The places of the columns that hold few distinct values."""
    return {role: place for role, place in header.places.items() if role != "trial"}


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


def parse_plain(text: str, first_line: int, header: Header, skipped: Counter[str]) -> Block:
    """Line by line. Blank lines and comments are passed over and counted, unless a comment hides a row."""
    lines, rows = [], []
    for number, line in enumerate(text.split("\n")[:-1], first_line):
        fields = split_line(line, header.delimiter)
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
            skipped["{} comment{}"] += 1
        elif not any(fields):
            skipped["{} blank line{}"] += 1
        else:
            if len(fields) < header.width or any(fields[header.width :]):
                raise InputError(
                    f"line {number} has {len(fields)} fields where {header.width} are expected; mend that line."
                )
            lines.append(number)
            rows.append(fields)

    def column(place: int) -> Column:
        return Column.of(np.array([row[place] for row in rows], object))

    return Block(
        lines,
        {role: column(place) for role, place in _roles(header).items()},
        as_trials([row[header.places["trial"]] for row in rows]) if "trial" in header.places else None,
        {header.names[place]: column(place) for place in header.unused if header.weight},
    )
