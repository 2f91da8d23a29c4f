"""Turn an .xlsx workbook into text."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from sim.basics.errors import InputError
from sim.lab.cells import UNCALCULATED, as_text
from sim.lab.header import HEAD_LINES, looks_like_data

MAX_XLSX_BYTES = 1 << 29
"""Of a workbook once unpacked."""


def workbook_text(file: IO[bytes], archive: zipfile.ZipFile) -> tuple[str, str, list[str]]:
    """The name of the one sheet with data, that sheet as tab-separated lines, and the names of the other sheets."""
    if sum(member.file_size for member in archive.infolist()) > MAX_XLSX_BYTES:
        raise InputError(f"the workbook unpacks to more than {MAX_XLSX_BYTES >> 20} MiB; save it as CSV.")
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = {name: _as_lines(rows) for name, rows in _sheets(file, archive)}
    except (KeyError, ValueError, TypeError, SyntaxError, OSError) as error:
        raise zipfile.BadZipFile(error) from None
    full = [
        name
        for name, text in sheets.items()
        if any(looks_like_data(line.split("\t")) for line in text.split("\n", HEAD_LINES)[:-1])
    ]
    if len(full) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, full))} all hold numbers; keep one, or save it as CSV.")
    chosen = next(iter(full or sheets), "")
    return chosen, sheets.get(chosen, ""), [name for name, text in sheets.items() if name != chosen and text.strip()]


def _sheets(file: IO[bytes], archive: zipfile.ZipFile) -> Iterator[tuple[str, Iterable[Sequence[Any]]]]:
    """The values of each sheet. A formula that was never calculated would look like a blank, so it is marked."""
    import openpyxl

    def worksheets(*, values: bool) -> Iterator[Any]:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=values).worksheets:
            sheet.reset_dimensions()  # a wrong stated size would hide rows
            yield sheet

    parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    if not any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in parts):
        yield from ((sheet.title, sheet.iter_rows(values_only=True)) for sheet in worksheets(values=True))
        return
    # Libraries that cannot calculate store nothing, or they store 0 and ask for a calculation on loading.
    stale = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")) else (None,)

    def value(stored: Any, written: Any) -> Any:
        is_stale = written.data_type == "f" and stored.data_type == "n" and stored.value in stale
        return UNCALCULATED if is_stale else stored.value

    for stored, written in zip(worksheets(values=True), worksheets(values=False), strict=True):
        yield stored.title, (list(map(value, *rows)) for rows in zip(stored.rows, written.rows, strict=True))


def _as_lines(rows: Iterable[Sequence[Any]]) -> str:
    cells = [
        ["" if cell is None else " ".join(as_text(cell).replace('"', "'").split()) for cell in row] for row in rows
    ]
    width = max(map(len, cells), default=0)
    return "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in cells)
