"""The sheets of an .xlsx workbook, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from sim.basics.errors import InputError
from sim.containers.limits import MAX_CELLS, MAX_LOADED_BYTES, too_large
from sim.containers.table import Cells

UNCALCULATED = "#FORMULA!"
"""Stands for a formula that has no stored value, which would otherwise look like a blank."""
_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/(main|relationships)")


def sheets(file: IO[bytes], archive: zipfile.ZipFile) -> list[Cells]:
    """Those that are not empty. `archive` is the same file."""
    if sum(member.file_size for member in archive.infolist()) > MAX_LOADED_BYTES:
        raise too_large(MAX_LOADED_BYTES)
    book = archive.read("xl/workbook.xml")
    file = _in_usual_namespaces(archive) if _STRICT.search(book) else file
    parts = (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/"))
    stored = dict(_values(file, formulas=False))
    if any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts):
        # Libraries that cannot calculate store nothing, or they store 0 and ask for a calculation on loading.
        stale = (None, 0) if re.search(rb'fullCalcOnLoad="(1|true)"', book) else (None,)
        for name, written in _values(file, formulas=True):
            for row, formulas in zip(stored[name], written, strict=True):
                row[:] = [
                    UNCALCULATED if cell in stale and cell != own else cell
                    for cell, own in zip(row, formulas, strict=True)
                ]
    return [Cells(name, rows) for name, rows in stored.items() if any(rows)]


def _values(file: IO[bytes], *, formulas: bool) -> Iterator[tuple[str, list[list[Any]]]]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=not formulas).worksheets:
                sheet.reset_dimensions()  # a wrong stated size would hide rows
                rows, width = [], 20
                for row in sheet.rows:
                    rows.append(["" if cell.value is None and cell.data_type == "str" else cell.value for cell in row])
                    if len(rows) * (width := max(width, len(row))) > MAX_CELLS:
                        raise InputError(f"a sheet spans more than the limit of {MAX_CELLS:,} cells; save it as CSV.")
                yield sheet.title, rows
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, SyntaxError, OSError, AttributeError) as error:
        raise zipfile.BadZipFile(error) from None


def _in_usual_namespaces(archive: zipfile.ZipFile) -> IO[bytes]:
    """A copy of a strict Open XML workbook, in which openpyxl would find no sheet."""
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in archive.namelist():
            data = archive.read(name).replace(b' conformance="strict"', b"")
            target.writestr(name, _STRICT.sub(rb"schemas.openxmlformats.org/\1/2006/\2", data))
    return copy
