"""The sheets of an .xlsx workbook, by way of text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from sim.basics.errors import InputError
from sim.formats.cells import UNCALCULATED
from sim.formats.containers.refusals import MAX_CELLS, MAX_LOADED_BYTES, too_large
from sim.formats.containers.text import TextTable
from sim.formats.tables import Table

_STRICT = b"http://purl.oclc.org/ooxml/"
_NAMESPACES = {
    _STRICT + b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    _STRICT + b"officeDocument/relationships": b"http://schemas.openxmlformats.org/officeDocument/2006/relationships",
}


def workbook_tables(file: IO[bytes], archive: zipfile.ZipFile) -> list[Table]:
    if sum(member.file_size for member in archive.infolist()) > MAX_LOADED_BYTES:
        raise too_large(MAX_LOADED_BYTES)
    try:
        if _STRICT in archive.read("xl/workbook.xml"):
            archive = zipfile.ZipFile(file := _in_usual_namespaces(archive))
        with warnings.catch_warnings(action="ignore"):
            sheets = [TextTable.of_cells(name, _limited(rows)) for name, rows in _sheets(file, archive)]
    except InputError:
        raise
    except (LookupError, ValueError, TypeError, SyntaxError, OSError, AttributeError) as error:
        raise zipfile.BadZipFile(error) from None
    return [sheet for sheet in sheets if not sheet.is_blank()]


def _in_usual_namespaces(archive: zipfile.ZipFile) -> IO[bytes]:
    """A copy of a strict Open XML workbook, in which openpyxl would find no sheet."""
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in archive.namelist():
            data = archive.read(name).replace(b' conformance="strict"', b"")
            for strict, usual in _NAMESPACES.items():
                data = data.replace(strict, usual)
            target.writestr(name, data)
    return copy


def _limited(rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """One cell far from the others makes a small file span very many."""
    count = 0
    for row in rows:
        if (count := count + max(len(row), 20)) > MAX_CELLS:
            raise InputError(f"a sheet spans more than the limit of {MAX_CELLS:,} cells; save its data as CSV.")
        yield row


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
