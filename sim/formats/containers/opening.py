"""Tell the kind of a file by its first bytes, and open the tables in it, through any archives."""

import csv
import gzip
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, cast

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike, encoding_of, reading
from sim.formats.containers import foreign, refusals
from sim.formats.containers.arrays import array_tables
from sim.formats.containers.json_tables import begins_as_json, json_tables
from sim.formats.containers.lines import text_blocks
from sim.formats.containers.npy import Array
from sim.formats.containers.refusals import NoTableError, unreadable
from sim.formats.containers.text import TextTable
from sim.formats.containers.workbook import workbook_tables
from sim.formats.tables import Table

Opener = Callable[[], IO[bytes]]
"""Gives the same bytes anew."""
_DAMAGE = (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, csv.Error, struct.error)
_HDF5 = b"\x89HDF\r\n\x1a\n"


@contextmanager
def open_tables(path: PathLike) -> Iterator[list[Table]]:
    """At least one. Errors raised inside the `with` block get the file's name."""
    with reading(path), ExitStack() as stack:
        try:
            if not Path(path).is_file() or Path(path).stat().st_size > refusals.MAX_FILE_BYTES:
                raise InputError(f"only an ordinary file of at most {refusals.MAX_FILE_BYTES >> 30} GiB can be read.")
            if not (tables := _Opening(stack).tables(lambda: stack.enter_context(reading(path)), depth=0)):
                raise InputError("it is empty, or holds no table; a Bell test needs counts or rounds.")
            yield tables
        except InputError as error:
            raise (error if str(error).startswith(str(path)) else InputError(f"{path}: {error}")) from None
        except (*_DAMAGE, NotImplementedError, UnicodeError) as error:
            raise InputError(f"{path} is damaged or cut short ({error}); copy or save it again.") from None


class _Opening:
    """Counts the members and bytes of one file with all that is within it."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._members = self._unpacked = 0

    def tables(self, open_file: Opener, depth: int) -> list[Table]:
        head = open_file().read(4096)
        if message := unreadable(head):
            raise NoTableError(message)
        if head.startswith(b"\x93NUMPY"):
            return array_tables([Array.of("", open_file)])
        is_mat = head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")
        if not is_mat and not head.startswith((b"\x1f\x8b", b"PK\x03\x04", b"PK\x05\x06", _HDF5)):
            return self._text(open_file, head)
        if depth >= refusals.MAX_DEPTH:
            raise InputError(
                f"it has more than the limit of {refusals.MAX_DEPTH} containers within each other; unpack it."
            )
        if head.startswith(b"\x1f\x8b"):
            return self.tables(lambda: cast(IO[bytes], gzip.open(open_file())), depth + 1)
        file = self._copy(open_file()) if depth else open_file()
        if not head.startswith(b"PK"):
            original, file = file, self._temporary()
            foreign.convert("MAT" if head.startswith(b"MATLAB 5.0") else "HDF5", original, file)
        return self._zip(file, depth)

    def _text(self, open_file: Opener, head: bytes) -> list[Table]:
        encoding = encoding_of(head)
        if begins_as_json(head.decode(encoding, "ignore")):
            return json_tables(open_file(), encoding)
        table = TextTable(None, lambda: text_blocks(open_file()))
        return [] if table.is_blank() else [table]

    def _zip(self, file: IO[bytes], depth: int) -> list[Table]:
        archive = self._archive(file)
        if "xl/workbook.xml" in archive.namelist():
            return workbook_tables(file, archive)
        if {"content.xml", "word/document.xml", "xl/workbook.bin", "Index/Document.iwa"} & set(archive.namelist()):
            raise NoTableError("it seems to be an office document other than .xlsx; save its table as .xlsx or CSV.")
        members = [member for member in archive.infolist() if not member.is_dir() and not _is_litter(member.filename)]
        arrays = [member for member in members if member.filename.endswith(".npy")]
        self._members += len(members)
        self._unpacked += sum(member.file_size for member in members if member not in arrays)
        if self._members > refusals.MAX_MEMBERS:
            raise refusals.too_many()
        if self._unpacked > refusals.MAX_ARCHIVE_BYTES:
            raise refusals.too_large(refusals.MAX_ARCHIVE_BYTES)
        if sum(member.file_size for member in arrays) > refusals.MAX_FILE_BYTES:
            raise refusals.too_large(refusals.MAX_FILE_BYTES)
        opened = partial(_open_member, archive)
        tables = array_tables([Array.of(m.filename.removesuffix(".npy"), partial(opened, m)) for m in arrays])
        reasons = []
        for member in (member for member in members if member not in arrays):
            try:
                inner = self.tables(partial(opened, member), depth + 1)
            except NoTableError as error:
                reasons.append(f"in {values.quoted(member.filename)}, {error}")
                inner = [TextTable.of_cells(None, [])]  # so that it is listed as ignored
            for table in inner:
                table.name = "/".join(filter(None, (member.filename, table.name)))
            tables += inner
        if reasons and len(reasons) == len(tables):
            raise NoTableError(reasons[0])
        return tables

    def _archive(self, file: IO[bytes]) -> zipfile.ZipFile:
        """Its list of members is read whole, so the length of that is looked at first."""
        file.seek(max(0, file.seek(0, 2) - (1 << 16) - 22))
        _, found, end = file.read().rpartition(b"PK\x05\x06")
        if found and len(end) >= 12 and struct.unpack_from("<I", end, 8)[0] > 1000 * refusals.MAX_MEMBERS:
            raise refusals.too_many()
        try:
            return self._stack.enter_context(zipfile.ZipFile(file))
        except (ValueError, OSError) as error:
            raise zipfile.BadZipFile(error) from None

    def _temporary(self) -> IO[bytes]:
        return self._stack.enter_context(tempfile.TemporaryFile())

    def _copy(self, file: IO[bytes]) -> IO[bytes]:
        copy = self._temporary()
        while data := file.read(1 << 22):
            if copy.tell() + len(data) > refusals.MAX_COPIED_BYTES:
                raise refusals.too_large(refusals.MAX_COPIED_BYTES)
            copy.write(data)
        copy.flush()
        return copy


def _is_litter(name: str) -> bool:
    """What macOS and Windows add to an archive."""
    parts = name.replace("\\", "/").split("/")
    return (
        "__MACOSX" in parts
        or parts[-1].startswith(("._", "~$"))
        or parts[-1] in (".DS_Store", "Thumbs.db", "desktop.ini")
    )


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.flag_bits & 1:
        raise InputError("it is protected by a password; unpack it first.")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # others unpack without bound at once
        raise InputError("it is packed by another method than deflate; unpack it first.")
    try:
        return archive.open(member)
    except (ValueError, OSError, OverflowError) as error:
        raise zipfile.BadZipFile(error) from None
