"""Tell the kind of a file by its first bytes, and open the tables in it, through any archives."""

import bz2
import csv
import gzip
import json
import lzma
import re
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike, encoding_of, reading
from sim.basics.in_memory import InMemory
from sim.formats.containers import foreign, refusals
from sim.formats.containers.arrays import array_tables, table_in_memory
from sim.formats.containers.json_tables import begins_as_json, json_tables
from sim.formats.containers.lines import text_blocks
from sim.formats.containers.npy import Array
from sim.formats.containers.refusals import NoTableError, unreadable
from sim.formats.containers.text import TextTable
from sim.formats.containers.workbook import workbook_tables
from sim.formats.tables import Table

Opener = Callable[[], IO[bytes]]
"""Gives the same bytes anew."""
_DAMAGE = (EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, csv.Error, struct.error)
_HDF5 = b"\x89HDF\r\n\x1a\n"
_USER_BLOCKS = [0, *(512 << doublings for doublings in range(12))]
"""Where an HDF5 file may begin, after a block of its user's own."""
_COMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
}
"""By a pattern for their first bytes."""


@contextmanager
def open_tables(path: PathLike) -> Iterator[list[Table]]:
    """At least one. Errors raised inside the `with` block get the file's name."""
    if isinstance(path, InMemory):
        try:
            yield [table_in_memory(path.columns)]
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return
    with reading(path), ExitStack() as stack:
        try:
            if not Path(path).is_file() or Path(path).stat().st_size > refusals.MAX_FILE_BYTES:
                raise InputError(f"only an ordinary file of at most {refusals.MAX_FILE_BYTES >> 30} GiB can be read.")
            if not (tables := _Opening(stack).tables(lambda: stack.enter_context(reading(path)), depth=0)):
                what = "holds no table" if Path(path).stat().st_size else "is empty"
                raise InputError(f"it {what}; a Bell test needs counts or rounds.")
            yield tables
        except InputError as error:
            raise (error if str(error).startswith(str(path)) else InputError(f"{path}: {error}")) from None
        except NotImplementedError as error:
            raise InputError(f"{path} uses a feature of zip that Python lacks ({error}); unpack it first.") from None
        except (*_DAMAGE, UnicodeError, OSError) as error:
            if isinstance(error, OSError) and error.errno:  # the disk's fault; bz2 raises its own without a number
                raise
            raise InputError(f"{path} is damaged or cut short ({error}); copy or save it again.") from None


class _Opening:
    """Counts the members and bytes of one file with all that is within it."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._members = self._unpacked = 0

    def tables(self, open_file: Opener, depth: int) -> list[Table]:
        head = open_file().read(4096)
        foreign_kind = _foreign_kind(head, open_file())
        if not foreign_kind and (message := unreadable(head)):
            raise NoTableError(message)
        if head.startswith(b"\x93NUMPY"):
            return array_tables([Array.of("", open_file)])
        unpack = next((unpack for mark, unpack in _COMPRESSORS.items() if re.match(mark, head)), None)
        if not (foreign_kind or unpack or head.startswith((b"PK\x03\x04", b"PK\x05\x06"))):
            return self._text(open_file, head)
        if depth >= refusals.MAX_DEPTH:
            raise InputError(
                f"it has more than the limit of {refusals.MAX_DEPTH} containers within each other; unpack it."
            )
        if unpack:
            return self.tables(lambda: unpack(open_file()), depth + 1)
        file = self._copy(open_file()) if depth else open_file()
        if not foreign_kind:
            return self._zip(file, depth)
        foreign.convert(foreign_kind, file, converted := self._temporary())
        archive = self._archive(converted)
        return array_tables([_array(archive, member, json.loads(member.comment)) for member in archive.infolist()])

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
        tables = array_tables([_array(archive, member) for member in arrays])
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
        before, found, end = file.read().rpartition(b"PK\x05\x06")
        members, size = struct.unpack_from("<HI", end, 6) if found and len(end) >= 12 else (0, 0)
        if before[-20:-16] == b"PK\x06\x07":  # zip64, whose own record has the real figures
            members, size = struct.unpack_from("<QQ", before.rpartition(b"PK\x06\x06")[2], 28)
        if size > 1000 * refusals.MAX_MEMBERS:
            raise refusals.too_many() if members > refusals.MAX_MEMBERS else zipfile.BadZipFile("its list is too long")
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


def _foreign_kind(head: bytes, file: IO[bytes]) -> str | None:
    """MAT or HDF5, if it is one of those."""
    if (head.startswith(b"MATLAB 5.0") and head[126:128] in (b"IM", b"MI")) or _is_mat_version_4(head):
        return "MAT"
    if head.startswith(b"PK") or any(re.match(mark, head) for mark in _COMPRESSORS):
        return None
    start = file.read(_USER_BLOCKS[-1] + len(_HDF5))
    return "HDF5" if any(start.startswith(_HDF5, offset) for offset in _USER_BLOCKS) else None


def _is_mat_version_4(head: bytes) -> bool:
    """It has no mark, but begins with a matrix's type, rows, columns, whether it is complex, and name."""
    for order, types in (("<", range(53)), (">", range(1000, 1053))):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", head.ljust(20, b"\xff"))
        if kind in types and is_complex <= 1 and re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + length]):
            return True
    return False


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo, reasons: dict[str, str] | None = None) -> Array:
    return Array.of(member.filename.removesuffix(".npy"), partial(_open_member, archive, member), reasons)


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
