"""Stream the cells of a text, gzip, .xlsx or .npz table. What the cells mean is decided elsewhere."""

import csv
import gzip
import io
import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sim.errors import InputError
from sim.files import FALLBACK, PathLike, encoding_of, reading
from sim.lab.header import (
    HEAD_LINES,
    Columns,
    Header,
    find_header,
    is_comment,
    looks_like_data,
    place_names,
    split_line,
)

MAX_FILE_BYTES = 1 << 37
MAX_LINE = 1 << 16
MAX_XLSX_BYTES = 1 << 29
"""Of a workbook once unpacked."""
NPZ_FORMAT_VERSION = 1
_BLOCK = 1 << 22
_CONTROL = frozenset(map(chr, [*range(9), *range(14, 26), *range(28, 32)]))


@dataclass(frozen=True)
class Column:
    """Row i holds `tokens[codes[i]]`."""

    codes: NDArray[np.integer]
    tokens: list[str]


@dataclass(frozen=True)
class Block:
    lines: Sequence[int]
    columns: dict[str, Column]


@dataclass(frozen=True)
class Sheet:
    header: Header
    blocks: Iterator[Block]


@contextmanager
def open_sheet(path: PathLike, columns: Columns, wanted: Sequence[str]) -> Iterator[Sheet]:
    """Errors raised inside the `with` block get the file's name put before them."""
    with reading(path) as file, ExitStack() as stack:
        try:
            if not Path(path).is_file() or Path(path).stat().st_size > MAX_FILE_BYTES:
                raise InputError(f"only an ordinary file of at most {MAX_FILE_BYTES >> 30} GiB can be read.")
            magic = file.read(4)
            file.seek(0)
            if magic == b"PK\x03\x04":
                archive = stack.enter_context(zipfile.ZipFile(file))
                if "xl/workbook.xml" in archive.namelist():
                    yield _text_sheet(iter([_workbook_text(file, archive)]), columns, wanted)
                else:
                    yield _npz_sheet(archive, columns, wanted, stack)
            else:
                source: Any = stack.enter_context(gzip.open(file)) if magic[:2] == b"\x1f\x8b" else file
                yield _text_sheet(_text_blocks(source), columns, wanted)
        except InputError as error:
            raise (error if str(error).startswith(str(path)) else InputError(f"{path}: {error}")) from None
        except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, csv.Error, NotImplementedError) as error:
            raise InputError(f"{path} is damaged or cut short ({error}); copy or save it again.") from None


def _text_blocks(file: IO[bytes]) -> Iterator[str]:
    """Whole lines, each ending in a line feed."""
    encoding = encoding_of(file.read(4096))
    file.seek(0)
    text, lines, size = io.TextIOWrapper(file, encoding, FALLBACK), 0, MAX_LINE * 4
    while block := text.read(size):
        if "\0" in block or (lines == 0 and not _CONTROL.isdisjoint(block[:4096])):
            raise InputError("it holds binary data; give a CSV, gzipped CSV, .xlsx or .npz file.")
        block += text.readline(MAX_LINE + 1)
        block += "\n" * (not block.endswith("\n"))
        at = 0
        while at < len(block):
            if (end := block.rfind("\n", at, at + MAX_LINE + 1)) < 0:
                raise InputError(
                    f"line {lines + block.count(chr(10), 0, at) + 1} is longer than the limit of {MAX_LINE:,} characters."
                )
            at = end + 1
        yield block
        lines, size = lines + block.count("\n"), _BLOCK


def _text_sheet(blocks: Iterator[str], columns: Columns, wanted: Sequence[str]) -> Sheet:
    first = next(blocks, "")
    if not first.strip():
        raise InputError("it is empty.")
    header = find_header(first.split("\n", HEAD_LINES)[:-1], columns, wanted)

    def parse() -> Iterator[Block]:
        line = header.lines + 1
        for text in itertools.chain([first.split("\n", header.lines)[-1]], blocks):
            count = text.count("\n")
            # pandas may read 1.000 as 1, which is right for an output but perhaps not for a count.
            fast = None if header.weight else parse_fast(text, line, count, header)
            yield fast or parse_plain(text, line, header)
            line += count

    return Sheet(header, parse())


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
            dtype="category",
            na_filter=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except ValueError:
        return None
    cells = {role: frame[place].array for role, place in header.places.items()}
    columns = {
        role: Column(cell.codes, [str(token).strip() for token in cell.categories]) for role, cell in cells.items()
    }
    if len(frame) != count or any("" in column.tokens or column.codes.min() < 0 for column in columns.values()):
        return None
    return Block(range(line, line + count), columns)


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


def parse_plain(text: str, first_line: int, header: Header) -> Block:
    """Line by line. Blank lines and comments are passed over, unless a comment hides a row."""
    lines, rows = [], []
    for number, line in enumerate(text.split("\n"), first_line):
        fields = split_line(line, header.delimiter)
        if is_comment(fields):
            hidden = split_line(line.lstrip("#%/ \t"), header.delimiter)
            if len(hidden) == header.width and looks_like_data(hidden):
                raise InputError(
                    f"line {number} is a row turned into a comment; rounds may not be discarded, so restore it."
                )
        elif any(fields):
            if len(fields) < header.width or any(fields[header.width :]):
                raise InputError(
                    f"line {number} has {len(fields)} fields where {header.width} are expected; mend that line."
                )
            lines.append(number)
            rows.append(fields)
    return Block(
        lines, {role: _column(np.array([row[place] for row in rows], object)) for role, place in header.places.items()}
    )


def _column(cells: NDArray[Any]) -> Column:
    codes, tokens = pd.factorize(cells, use_na_sentinel=False)
    return Column(codes, [str(token) for token in tokens.tolist()])


def _workbook_text(file: IO[bytes], archive: zipfile.ZipFile) -> str:
    """The one sheet with data, as tab-separated lines."""
    import openpyxl

    if sum(member.file_size for member in archive.infolist()) > MAX_XLSX_BYTES:
        raise InputError(f"the workbook unpacks to more than {MAX_XLSX_BYTES >> 20} MiB; save it as CSV.")

    def as_text(rows: Iterable[tuple[Any, ...]]) -> str:
        cells = [
            ["" if cell is None else " ".join(str(cell).replace('"', "'").split()) for cell in row] for row in rows
        ]
        width = max(map(len, cells), default=0)
        return "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in cells)

    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # type: ignore[attr-defined]  # a wrong stated size would hide rows
                sheets[sheet.title] = as_text(sheet.iter_rows(values_only=True))
    except (KeyError, ValueError, TypeError, SyntaxError, OSError) as error:
        raise zipfile.BadZipFile(error) from None
    full = {
        name: text
        for name, text in sheets.items()
        if any(looks_like_data(line.split("\t")) for line in text.split("\n", HEAD_LINES)[:-1])
    }
    if len(full) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, full))} all hold numbers; keep one, or save it as CSV.")
    return next(iter((full or sheets).values()), "")


def _npz_sheet(archive: zipfile.ZipFile, columns: Columns, wanted: Sequence[str], stack: ExitStack) -> Sheet:
    """Arrays are read as plain numbers. Nothing is unpickled."""
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

    def open_array(name: str) -> tuple[IO[bytes], np.dtype[Any], tuple[int, ...]]:
        try:
            member = stack.enter_context(archive.open(f"{name}.npy"))
            old = np.lib.format.read_magic(member) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                member
            )
        except (ValueError, RuntimeError) as error:
            raise zipfile.BadZipFile(error) from None
        if dtype.kind not in "biuf" or len(shape) > 1:
            raise InputError(f"the array {name} must be a 1-D array of numbers, got {dtype} of shape {shape}.")
        return member, dtype, shape

    def read(member: IO[bytes], dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        if len(data := member.read(count * dtype.itemsize)) < count * dtype.itemsize:
            raise EOFError("an array ends early")
        return np.frombuffer(data, dtype).astype(np.uint8 if dtype.kind == "b" else dtype.newbyteorder("="), copy=False)

    if "format_version" in names and (version := read(*open_array("format_version")[:2], 1)[0]) != NPZ_FORMAT_VERSION:
        raise InputError(
            f"its format version is {version}, and this release reads {NPZ_FORMAT_VERSION}; upgrade diqkd-sim."
        )
    if not (places := place_names(names, columns, wanted)):
        raise InputError(
            f"it must hold the arrays {', '.join(wanted)} but holds {names[:10]}; map other names with --columns."
        )
    arrays = {role: open_array(names[place]) for role, place in places.items()}
    if len(shapes := {shape for _, _, shape in arrays.values()}) > 1 or () in shapes:
        raise InputError(
            f"its arrays differ in length: {', '.join(f'{role} {array[2]}' for role, array in arrays.items())}."
        )
    (length,) = shapes.pop()

    def blocks() -> Iterator[Block]:
        for start in range(0, length, 1 << 20):
            rows = range(start + 1, min(start + (1 << 20), length) + 1)
            yield Block(
                rows, {role: _column(read(member, dtype, len(rows))) for role, (member, dtype, _) in arrays.items()}
            )

    others = tuple(name for i, name in enumerate(names) if i not in places.values() and name != "format_version")
    return Sheet(Header(delimiter="", width=len(names), places=places, lines=0, others=others), blocks())
