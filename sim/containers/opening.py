"""Tell the kind of a file by its first bytes, and list what is in it, through any archives."""

import bz2
import errno
import gzip
import io
import lzma
import os
import re
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any
from weakref import finalize

from sim.basics.errors import InputError
from sim.basics.files import PathLike, decoding, reading
from sim.containers import foreign, limits, workbook
from sim.containers.arrays import Array
from sim.containers.limits import Unread, too_large, too_many
from sim.containers.table import Table
from sim.containers.text import Text

Member = Table | Array | Unread
Opener = Callable[[], IO[bytes]]
"""Gives the same bytes anew."""

RAW_BYTES = "holds binary data of no known kind; export its table as CSV"
"""Why a file is not read, if it has no mark at all and is in no archive. Only a key may be such a file."""
_DAMAGE = (EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, UnicodeError, OSError)
_USER_BLOCKS = [0, *(512 << doublings for doublings in range(12))]
"""Where an HDF5 file may begin, after a block of its user's own."""
_LITTER = re.compile(r"(^|[/\\])(__MACOSX[/\\]|\._|~\$|\.DS_Store$|Thumbs\.db$|desktop\.ini$)")
"""What macOS and Windows add to an archive."""
_NOT_READ = {
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Office file; save it as plain .xlsx or CSV",
    rb"%PDF|\x89PNG|\xff\xd8\xff|GIF8": "is a picture or a PDF document; give the numbers behind it as CSV",
    rb"\x80(\x02c_|\x03[BCc]|[\x04\x05]\x95)": "is a Python pickle, which could run code; save it as CSV or .npz",
    rb"PAR1|ARROW1|SQLite": "is a Parquet, Arrow or SQLite file; export its table as CSV",
    rb"7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|\x5d\0\0|.{257}ustar": "is a tar, 7z, RAR, lzma or zstd archive; unpack it",
    rb"Salted__": "is encrypted by OpenSSL; decrypt it",
    rb"PQTTTR|(Pico|Hydra|Time)Harp": "is a time tagger's raw data, which the laboratory must first turn into rounds",
}
_SECONDS, _BYTES_A_SECOND = 60, 1e5
"""After which a library is taken to hang on a damaged file."""


@contextmanager
def about(path: PathLike) -> Iterator[None]:
    """Errors within this block get the file's name, and those of the libraries become ours."""
    try:
        yield
    except InputError as error:
        raise (error if str(error).startswith(str(path)) else type(error)(f"{path}: {error}")) from None
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # the disk's fault
            raise
        raise InputError(f"{path} is damaged or cut short ({error}); copy or save it again.") from None


def members_of(path: PathLike, limit: int = limits.MAX_FILE_BYTES) -> list[Member]:
    """The texts, sheets and arrays of a file. They are read when they are used, which should be within `about`."""
    with reading(path) as file:
        if not Path(path).is_file():
            raise InputError("only an ordinary file can be read.")
        if (size := os.fstat(file.fileno()).st_size) > limit:
            raise too_large(limit)
    if not size:
        raise InputError("it is empty.")
    return _members(lambda: Path(path).open("rb"), depth=0)


def _members(open_file: Opener, depth: int) -> list[Member]:
    with open_file() as file:
        head = file.read(_USER_BLOCKS[-1] + 8)
    if head.startswith(b"\x93NUMPY"):
        return [Array.in_npy(None, open_file)]
    unpack = next((unpack for mark, unpack in _COMPRESSORS.items() if re.match(mark, head)), None)
    kind = "zip" if head.startswith((b"PK\3\4", b"PK\5\6")) else _foreign_kind(head)
    if not (unpack or kind):
        unknown = "holds packed binary data of no known kind; unpack it" if depth else RAW_BYTES
        reason = next((reason for mark, reason in _NOT_READ.items() if re.match(mark, head, re.DOTALL)), unknown)
        return [Text(open_file) if _is_text(head) else Unread(None, reason)]
    if depth >= limits.MAX_DEPTH:
        raise InputError(f"it has more than the limit of {limits.MAX_DEPTH} containers within each other; unpack it.")
    if unpack:
        return _members(lambda: unpack(open_file()), depth + 1)
    file = _copy(open_file) if depth else open_file()
    return _zip(file, depth) if kind == "zip" else _zip(_converted(str(kind), file), depth, converted=True)


def _is_text(head: bytes) -> bool:
    """Of uniform bytes only 38% are printable, and 10% are control characters."""
    text = decoding(io.BytesIO(head[:1024])).read().rstrip("\0")
    printable = len(re.sub(r"[^\t\n -~]+", "", text))
    return printable >= (0.8 if re.search(r"[\0-\x08\x0e-\x19]", text) else 0.3) * len(text)


def _foreign_kind(head: bytes) -> str | None:
    if any(head.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in _USER_BLOCKS):
        return "HDF5"
    # Version 4 has no mark, but begins with a matrix's type, rows, columns, whether it is complex, and name.
    for order, types in (("<", range(53)), (">", range(1000, 1053))):
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", head.ljust(20, b"\xff"))
        if kind in types and is_complex <= 1 and re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + length]):
            return "MAT"
    return "MAT" if head.startswith(b"MATLAB 5.0") and head[126:128] in (b"IM", b"MI") else None


class _Streams(io.RawIOBase):
    """All streams of a compressed file. Python's readers of xz and bz2 stop silently at padding or at a damaged one."""

    def __init__(self, decompressor: Callable[[], Any], file: IO[bytes]) -> None:
        self._file, self._new, self._stream = file, decompressor, decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data:
            if self._stream.eof:
                packed = self._stream.unused_data.lstrip(b"\0")
                while not packed and (more := self._file.read(1 << 16)):
                    packed = more.lstrip(b"\0")
                if not packed:
                    return 0
                self._stream = self._new()
            elif (
                not (packed := self._file.read(1 << 16) if self._stream.needs_input else b"")
                and self._stream.needs_input
            ):
                raise EOFError("it ends within a stream")
            data = self._stream.decompress(packed, len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()


_COMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b\x08": gzip.open,
    rb"\xfd7zXZ\x00": lambda file: io.BufferedReader(_Streams(lzma.LZMADecompressor, file), 1 << 16),
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": lambda file: io.BufferedReader(_Streams(bz2.BZ2Decompressor, file), 1 << 16),
}
"""By a pattern for their first bytes."""


def _copy(open_file: Opener) -> IO[bytes]:
    copy = tempfile.TemporaryFile()  # noqa: SIM115  (it lasts as long as the members that read from it)
    with open_file() as file:
        while data := file.read(1 << 22):
            if copy.write(data) and copy.tell() > limits.MAX_COPIED_BYTES:
                raise too_large(limits.MAX_COPIED_BYTES)
    copy.flush()
    copy.seek(0)
    return copy


def _zip(file: IO[bytes], depth: int, *, converted: bool = False) -> list[Member]:
    try:
        finalize(archive := zipfile.ZipFile(file), file.close)
    except (ValueError, OSError, NotImplementedError) as error:
        raise zipfile.BadZipFile(error) from None
    if "xl/workbook.xml" in archive.namelist():
        return list(workbook.sheets(file, archive))
    if {"content.xml", "word/document.xml", "xl/workbook.bin", "Index/Document.iwa"} & set(archive.namelist()):
        return [Unread(None, "is an office document other than .xlsx; save its table as .xlsx or CSV")]
    entries = [entry for entry in archive.infolist() if not entry.is_dir() and not _LITTER.search(entry.filename)]
    if sum(entry.file_size for entry in entries) > limits.MAX_FILE_BYTES:
        raise too_large(limits.MAX_FILE_BYTES)
    members: list[Member] = []
    for entry in entries:
        is_unread = converted and entry.comment
        inner = (
            [Unread(None, entry.comment.decode())] if is_unread else _members(partial(_open, archive, entry), depth + 1)
        )
        for member in inner:
            member.name = "/".join(filter(None, (entry.filename.removesuffix(".npy"), member.name)))
        if max(len(entries), len(members := members + inner)) > limits.MAX_MEMBERS:
            raise too_many()
    return members


def _open(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    if entry.flag_bits & 1 or entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is protected by a password, or packed by another method than deflate; unpack it first.")
    try:
        return archive.open(entry)
    except (ValueError, OSError, OverflowError, NotImplementedError) as error:
        raise zipfile.BadZipFile(error) from None


def _converted(kind: str, file: IO[bytes]) -> IO[bytes]:
    """The arrays of a MAT or HDF5 file, as a temporary .npz file."""
    target = tempfile.TemporaryFile()  # noqa: SIM115  (it lasts as long as the members that read from it)
    sizes = map(str, (limits.MAX_COPIED_BYTES, limits.MAX_LOADED_BYTES, limits.MAX_MEMBERS))
    try:
        with file:
            done = subprocess.run(
                [sys.executable, "-P", foreign.__file__, kind, *sizes],
                stdin=file,
                stdout=target,
                stderr=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                timeout=_SECONDS + os.fstat(file.fileno()).st_size / _BYTES_A_SECOND,
                check=False,
            )
    except subprocess.TimeoutExpired:
        raise InputError(f"it seems to be a damaged {kind} file, as reading it does not end; save it again.") from None
    if not done.returncode:
        return target
    last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:100] or "its library crashed"
    raise {
        foreign.TOO_LARGE: too_large(limits.MAX_COPIED_BYTES),
        foreign.TOO_LARGE_TO_LOAD: too_large(limits.MAX_LOADED_BYTES),
        foreign.TOO_MANY: too_many(),
        foreign.NO_LIBRARY: InputError('it is an HDF5 file, which needs h5py; run pip install ".[lab]" in diqkd-sim.'),
    }.get(done.returncode, InputError(f"it is a damaged {kind} file, or one that Python cannot read ({last})."))
