"""Rows of text by pandas, where a block holds nothing else. `PlainParser` is its twin."""

import io

import numpy as np
import pandas as pd

from sim.lab.blocks import Block, Column
from sim.lab.containers.plain_parser import split_line
from sim.lab.header import Header
from sim.lab.rows import is_note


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
            dtype=dict.fromkeys(header.labelled.values(), "category"),
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None
    cells = {role: frame[place].array for role, place in header.labelled.items()}
    columns = {
        role: Column(cell.codes, [str(token).strip() for token in cell.categories]) for role, cell in cells.items()
    }
    if len(frame) != count or any("" in column.tokens or column.codes.min() < 0 for column in columns.values()):
        return None
    if any(is_note(split_line(edge, header.delimiter), header) for edge in _edges(text)):
        return None
    trials = frame[header.places["trial"]].to_numpy() if "trial" in header.places else None
    return Block(range(line, line + count), columns, trials) if trials is None or trials.dtype == np.int64 else None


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
