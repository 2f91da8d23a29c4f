"""Turn an .xlsx workbook into text."""

import warnings
import zipfile
from collections.abc import Iterable
from typing import IO, Any

from sim.errors import InputError
from sim.lab.header import HEAD_LINES, looks_like_data

MAX_XLSX_BYTES = 1 << 29
"""Of a workbook once unpacked."""


def workbook_text(file: IO[bytes], archive: zipfile.ZipFile) -> str:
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
                sheet.reset_dimensions()  # a wrong stated size would hide rows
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
