"""Open a table, whether it is text, gzipped text, .xlsx or .npz."""

import csv
import gzip
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from sim.basics.errors import InputError
from sim.basics.files import PathLike, reading
from sim.lab.blocks import Sheet
from sim.lab.header import Columns
from sim.lab.npz import npz_sheet
from sim.lab.text import text_blocks, text_sheet
from sim.lab.workbook import workbook_sheet

MAX_FILE_BYTES = 1 << 37


@contextmanager
def open_sheet(path: PathLike, columns: Columns, wanted: Sequence[str], name: str | None) -> Iterator[Sheet]:
    """`name` chooses among a workbook's sheets. Errors raised inside the `with` block get the file's name."""
    with reading(path) as file, ExitStack() as stack:
        try:
            if not Path(path).is_file() or Path(path).stat().st_size > MAX_FILE_BYTES:
                raise InputError(f"only an ordinary file of at most {MAX_FILE_BYTES >> 30} GiB can be read.")
            magic = file.read(4)
            file.seek(0)
            if magic == b"PK\x03\x04":
                archive = stack.enter_context(zipfile.ZipFile(file))
                if "xl/workbook.xml" in archive.namelist():
                    yield workbook_sheet(file, archive, columns, wanted, name)
                else:
                    yield npz_sheet(archive, columns, wanted, stack)
            else:
                source: Any = stack.enter_context(gzip.open(file)) if magic[:2] == b"\x1f\x8b" else file
                yield text_sheet(text_blocks(source), columns, wanted)
        except InputError as error:
            raise (error if str(error).startswith(str(path)) else InputError(f"{path}: {error}")) from None
        except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, csv.Error, NotImplementedError) as error:
            raise InputError(f"{path} is damaged or cut short ({error}); copy or save it again.") from None
