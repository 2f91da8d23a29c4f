"""The lines of a text file, in blocks, however it was encoded."""

import io
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from sim.basics.errors import InputError
from sim.basics.files import FALLBACK, encoding_of
from sim.formats.containers.refusals import MAX_FILE_BYTES, NoTableError, too_large
from sim.formats.rows import looks_like_data

FOLDED = "\x1e"
"""Stands on a line whose text was joined to the one before, so that the later lines keep their numbers."""
_OPENS_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_MOST_QUOTED_LINES = 100
MAX_LINE = 1 << 16
_BLOCK = 1 << 21
_CONTROL = frozenset(map(chr, [*range(9), *range(14, 26), *range(28, 32)]))


def text_blocks(file: IO[bytes]) -> Iterator[str]:
    """Whole records, each on one line that ends in a line feed."""
    held: list[str] = []
    line = 1
    for block in _whole_lines(file):
        if held or _has_open_quote(block):
            done, held = _folded([*held, *block.split("\n")[:-1]], line, at_end=False)
            block = "".join(text + "\n" for text in done)
        yield block
        line += count_lines(block)
    if held:
        yield "".join(text + "\n" for text in _folded(held, line, at_end=True)[0])


def count_lines(text: str) -> int:
    """Several times as fast as `text.count` on a long text."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def _whole_lines(file: IO[bytes]) -> Iterator[str]:
    encoding = encoding_of(file.read(4096))
    file.seek(0)
    text, lines, size = io.TextIOWrapper(file, encoding, FALLBACK), 0, MAX_LINE * 4
    while block := text.read(size):
        if "\0" in block or (lines == 0 and not _CONTROL.isdisjoint(block[:4096])):
            if lines or ("\n" in block[:4096] and _CONTROL.isdisjoint(block[:40])):
                raise InputError("it is text with binary data in it, as after a crash; restore or cut that part.")
            raise NoTableError(
                "it holds binary data of no known kind; export it as CSV, and time tags as one row a round."
            )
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
        if file.tell() > MAX_FILE_BYTES:
            raise too_large(MAX_FILE_BYTES)
        yield block
        lines, size = lines + count_lines(block), _BLOCK


def _has_open_quote(block: str) -> bool:
    if '"' not in block:
        return False
    data = np.frombuffer(block.encode(errors="replace"), np.uint8)
    quotes_before = np.searchsorted(np.flatnonzero(data == ord('"')), np.flatnonzero(data == ord("\n")))
    return bool((quotes_before % 2).any())


def _folded(lines: list[str], first_line: int, *, at_end: bool) -> tuple[list[str], list[str]]:
    """The lines with each quoted line break made a space, and those at the end whose quote may yet close."""
    odd = [i for i, text in enumerate(lines) if text.count('"') % 2]
    closed = -1
    for start, end in zip(odd, [*odd[1:], None], strict=False):
        if start <= closed or lines[start].startswith(("#", "%", "//")) or not _OPENS_QUOTE.search(lines[start]):
            continue
        if end is None and not at_end and len(lines) - start <= _MOST_QUOTED_LINES:
            return lines[:start], lines[start:]
        if end is not None and end - start <= _MOST_QUOTED_LINES:
            record = lines[start : end + 1]
            rows, filled = _rows_among(record), sum(bool(text.strip()) and text[0] != "#" for text in record)
            if rows <= 1:
                lines[start : end + 1], closed = [" ".join(record), *[FOLDED] * (end - start)], end
            elif rows < filled:  # if all are rows, the quotes are strays such as ditto marks
                raise InputError(
                    f"a quote that opens on line {first_line + start} and closes on line {first_line + end} would "
                    "swallow rows; remove it, or the line breaks within it."
                )
    return lines, []


def _rows_among(record: list[str]) -> int:
    """How many of these lines have as many delimiters as the record has outside its quotes."""
    outside = "".join(" ".join(record).split('"')[::2])
    if not outside.count(delimiter := max(",;\t|", key=outside.count)):
        return sum(looks_like_data(re.split(r"[\s,;|]+", text)) for text in record)
    return sum(text.count(delimiter) >= outside.count(delimiter) for text in record)
