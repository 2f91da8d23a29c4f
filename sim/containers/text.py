"""Delimited text. The `csv` module says what its rows are; two short cuts read blocks that are plain rectangles."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from itertools import chain, islice
from typing import IO

import numpy as np

from sim.basics.errors import InputError
from sim.basics.files import decoding
from sim.containers.limits import MAX_FILE_BYTES, MAX_LINE, too_large
from sim.containers.table import HEAD_LINES, Chunk, Column, Rows, Table, Wanted

_DELIMITERS = "\t;|, "
_ONE_VALUE = re.compile(r"[^,;\t| ]+|[-+−]?[\d.]+,\d+[^,;\t| ]*")
_FIRST_BLOCK, _BLOCK = 1 << 18, 1 << 21
_SAMPLE_LINES = 40


class Text(Table):
    def __init__(self, open_file: Callable[[], IO[bytes]]) -> None:
        """`open_file` gives the same bytes anew."""
        self._open_file = open_file

    def read(self, size: int) -> str:
        """The first so many characters."""
        with decoding(self._open_file()) as stream:
            return stream.read(size)

    @cached_property
    def _first_lines(self) -> list[str]:
        with decoding(self._open_file()) as stream:
            return _checked(list(islice(iter(partial(stream.readline, MAX_LINE + 2), ""), HEAD_LINES + 1)), 1)

    @cached_property
    def delimiter(self) -> str:
        """The mark that best cuts the lines into single values. A space stands for any run of white space."""
        filled = list(filter(str.strip, self._first_lines))
        sample = filled[:: len(filled) // _SAMPLE_LINES + 1]
        marks = [mark for mark in _DELIMITERS if mark in "".join(sample)] or [","]
        return max(marks, key=lambda mark: sum(min(3, _values_in(line, mark)) for line in sample))

    def head(self) -> list[list[str]]:
        if '"' not in "".join(self._first_lines):  # each line is then a row, and a log repeats its lines
            distinct = list(set(self._first_lines))
            by_text = {distinct[i]: row for i, row in parse(distinct, 0, self.delimiter)}
            return [by_text[line] for line in self._first_lines]
        rows = dict(parse(self._first_lines, 1, self.delimiter))
        return [rows.get(line) or [] for line in range(1, len(self._first_lines) + 1)]

    def text(self, row: int) -> str:
        return self._first_lines[row].strip()

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        with decoding(self._open_file()) as stream:
            above = list(islice(stream, wanted.skip))
            parse(above, 1, wanted.delimiter, stream)  # a name may hold a line break
            line, size, total = len(above) + 1, _FIRST_BLOCK, 0
            while block := stream.read(size):
                block = (block + stream.readline(MAX_LINE + 1)).removesuffix("\n") + "\n"
                if (total := total + len(block)) > MAX_FILE_BYTES:
                    raise too_large(MAX_FILE_BYTES)
                if chunk := read_rectangle(block, line, wanted):
                    yield chunk
                else:
                    lines = _checked(io.StringIO(block).readlines(), line)
                    rows = parse(lines, line, wanted.delimiter, stream)
                    yield (chunk := Chunk(range(line, line + len(lines)), rows=rows.copy))
                line, size = chunk.lines.stop, _BLOCK


def _checked(lines: list[str], first: int) -> list[str]:
    if "\0" in "".join(lines) or max(map(len, lines), default=0) > MAX_LINE + 1:
        number, line = next((i, line) for i, line in enumerate(lines, first) if "\0" in line or line[MAX_LINE + 1 :])
        if "\0" in line:
            raise InputError(f"line {number} has binary data in it, as after a crash; restore or cut that part.")
        raise InputError(f"line {number} is longer than the limit of {MAX_LINE:,} characters.")
    return lines


def _values_in(line: str, delimiter: str) -> int:
    """How many of the line's cells are one word or number. Spaces part cells only if all of them then are."""
    cells = line.split() if delimiter == " " else line.split(delimiter)
    count = sum(bool(_ONE_VALUE.fullmatch(cell.strip(' "\n'))) for cell in cells)
    return 0 if len(cells) < 2 or (delimiter == " " and count < len(cells)) else count


def parse(lines: list[str], first: int, delimiter: str, more: Iterable[str] = ()) -> Rows:
    """The rows that begin on these lines. If the last ends within quotes, it takes `more` lines, and adds them."""

    def borrowed() -> Iterator[str]:
        for line in more:
            lines.append(line)
            yield line

    source: Iterable[str] = chain(lines.copy(), borrowed())
    if delimiter == " ":
        source = (line.replace("\t", " ").strip() + "\n" for line in source)
    reader, rows = csv.reader(source, delimiter=delimiter, skipinitialspace=True), []
    while (start := reader.line_num) < len(lines):
        try:
            cells = next(reader)
        except csv.Error:  # a cell is too long, so its quote is never closed
            cells = None
        if cells is None or (reader.line_num > start + 1 and _hides_rows(cells, delimiter)):
            raise InputError(
                f"a quote that opens on line {first + start} would swallow rows; remove it, or the line "
                "breaks within it."
            )
        rows.append((first + start, list(map(str.strip, cells))))
    return rows


def _hides_rows(cells: list[str], delimiter: str) -> bool:
    return any(_values_in(line, delimiter) >= 2 for cell in cells for line in cell.split("\n")[1:])


def read_rectangle(block: str, line: int, wanted: Wanted) -> Chunk | None:
    """What `parse` gives, but by columns and much faster; None unless each line is a row of the wanted width."""
    raw, delimiter, width = block.encode(), wanted.delimiter, wanted.width
    places, numbered = wanted.places, wanted.numbered
    data = np.frombuffer(raw, np.uint8)
    count = int(np.count_nonzero(data == ord("\n")))
    chunk = partial(Chunk, range(line, line + count), rows=lambda: parse(block.split("\n")[:-1], line, delimiter))
    if len(raw) == 2 * width * count and numbered is None:  # the commonest log has one digit in every cell
        by_place = data.reshape(count, -1).T.copy()
        digits = by_place[::2] - np.uint8(ord("0"))
        if digits.max() <= 9 and (by_place[1:-1:2] == ord(delimiter)).all():
            return chunk({place: _digits(digits[place]) for place in places})
    if any(mark in raw for mark in (b"#", b"%", b"\0")) or (b"/" in raw and b"//" in raw):
        return None
    if not _is_rectangle(data, delimiter, width, count):
        return None
    import pandas as pd

    try:
        frame = pd.read_csv(
            io.BytesIO(raw),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width),
            usecols=[*places, *([] if numbered is None else [numbered])],
            index_col=False,
            dtype=dict.fromkeys(places, "category"),
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None
    numbers = None if numbered is None else frame[numbered].to_numpy()
    if len(frame) != count or (numbers is not None and numbers.dtype != np.int64):
        return None
    found = {place: frame[place].array for place in places}
    columns = {at: Column(own.codes, [str(token).strip() for token in own.categories]) for at, own in found.items()}
    return chunk(columns, numbers)


def _digits(digits: np.ndarray) -> Column:
    seen = [digit for digit in range(digits.max() + 1) if (digits == digit).any()]
    return Column(np.searchsorted(seen, range(10)).astype(np.int8).take(digits), list(map(str, seen)))


def _is_rectangle(data: np.ndarray, delimiter: str, width: int, count: int) -> bool:
    breaks = data == ord("\n")
    if delimiter == " ":
        blank = data <= ord(" ")
        cell_ends = np.flatnonzero(blank[1:] & ~blank[:-1]) + 1
    else:
        cell_ends = np.flatnonzero((data == ord(delimiter)) | breaks)
    if len(cell_ends) != count * width:
        return False
    line_ends, by_line = np.flatnonzero(breaks), cell_ends.reshape(count, width)
    in_their_lines = (by_line[:, -1] <= line_ends).all() and (by_line[1:, 0] > line_ends[:-1]).all()
    return bool(in_their_lines and np.diff(line_ends, prepend=0).max() <= MAX_LINE)
