"""Read a sheet of an .xlsx workbook, by way of text."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

from sim.basics import values
from sim.basics.errors import InputError
from sim.lab.blocks import Sheet
from sim.lab.cells import UNCALCULATED, as_text
from sim.lab.header import HEAD_LINES, Columns, find_header, fits
from sim.lab.text import text_sheet

MAX_XLSX_BYTES = 1 << 29
"""Of a workbook once unpacked."""


def workbook_sheet(
    file: IO[bytes], archive: zipfile.ZipFile, columns: Columns, wanted: Sequence[str], name: str | None
) -> Sheet:
    """The sheet of this name, or else the only one that holds such a table."""
    if sum(member.file_size for member in archive.infolist()) > MAX_XLSX_BYTES:
        raise InputError(f"the workbook unpacks to more than {MAX_XLSX_BYTES >> 20} MiB; save it as CSV.")
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = {name: _as_lines(rows) for name, rows in _sheets(file, archive)}
    except (KeyError, ValueError, TypeError, SyntaxError, OSError) as error:
        raise zipfile.BadZipFile(error) from None
    if name is None:
        name = _only_table(sheets, columns, wanted)
    elif name not in sheets:
        raise InputError(f"it has no sheet {values.quoted(name)}; {values.suggestion(name, sheets)}")
    others = [other for other, text in sheets.items() if other != name and text.strip()]
    return replace(text_sheet(iter([sheets.get(name, "")]), columns, wanted), name=name, other_sheets=others)


def _only_table(sheets: dict[str, str], columns: Columns, wanted: Sequence[str]) -> str:
    """A sheet without a header counts too if its rows fit, since a long log may go on there."""
    heads = {name: text.split("\n", HEAD_LINES)[:-1] for name, text in sheets.items() if text.strip()}
    headers = {}
    for name, lines in heads.items():
        with suppress(InputError):
            headers[name] = find_header(lines, columns, wanted)
    with_rows = [
        name
        for name, lines in heads.items()
        if any(sum(fits(line.split("\t"), header) for line in lines) >= 3 for header in headers.values())
    ]
    if len(with_rows) > 1:
        raise InputError(
            f"the sheets {', '.join(map(values.quoted, with_rows))} all hold such rows; choose one with --sheet, or "
            "put all rounds on one."
        )
    by_size = sorted(heads, key=lambda name: len(sheets[name]), reverse=True)
    return next(iter([*with_rows, *headers, *by_size]), "")


def _sheets(file: IO[bytes], archive: zipfile.ZipFile) -> Iterator[tuple[str, Iterable[Sequence[Any]]]]:
    """The values of each sheet. A formula that was never calculated would look like a blank, so it is marked."""
    import openpyxl

    def worksheets(*, stored: bool) -> Iterator[Any]:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=stored).worksheets:
            sheet.reset_dimensions()  # a wrong stated size would hide rows
            yield sheet

    parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    if not any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in parts):
        yield from ((sheet.title, sheet.iter_rows(values_only=True)) for sheet in worksheets(stored=True))
        return
    # Libraries that cannot calculate store nothing, or they store 0 and ask for a calculation on loading.
    stale = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")) else (None,)

    def value(stored: Any, written: Any) -> Any:
        is_stale = written.data_type == "f" and stored.data_type == "n" and stored.value in stale
        return UNCALCULATED if is_stale else stored.value

    for stored, written in zip(worksheets(stored=True), worksheets(stored=False), strict=True):
        yield stored.title, (list(map(value, *rows)) for rows in zip(stored.rows, written.rows, strict=True))


def _as_lines(rows: Iterable[Sequence[Any]]) -> str:
    cells = [
        ["" if cell is None else " ".join(as_text(cell).replace('"', "'").split()) for cell in row] for row in rows
    ]
    width = max(map(len, cells), default=0)
    return "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in cells)
