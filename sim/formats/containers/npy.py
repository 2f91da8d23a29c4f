"""An array in numpy's format, read as a stream of plain numbers or text. Nothing is unpickled."""

import zipfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import prod
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats.containers.refusals import MAX_LOADED_BYTES, too_large

_MOST_ITEM_BYTES = 256
_PIECE_BYTES = 1 << 26
_MOST_HEADER_BYTES = 1 << 16


@dataclass(frozen=True, kw_only=True)
class Array:
    name: str
    shape: tuple[int, ...]
    """Without the axes of length 1, which MATLAB adds."""
    dtype: np.dtype[Any]
    by_columns: bool
    start: Callable[[], IO[bytes]]
    """Gives a stream at its first entry."""
    reasons: Mapping[str, str]
    """Why a field, or under "" the whole array, could not be taken from the file that it came from."""

    @classmethod
    def of(cls, name: str, open_file: Callable[[], IO[bytes]], reasons: Mapping[str, str] | None = None) -> "Array":
        def start() -> IO[bytes]:
            _header(file := open_file())
            return file

        shape, by_columns, dtype = _header(open_file())
        squeezed = tuple(length for length in shape if length != 1) or (1,)
        return cls(
            name=name,
            shape=squeezed,
            dtype=dtype,
            by_columns=by_columns and len(squeezed) > 1,
            start=start,
            reasons=reasons or {},
        )

    def fault(self, field: str = "") -> str | None:
        """Why the array, or one field of its records, cannot be read; None if it can."""
        kind = self.dtype[field] if field else self.dtype
        if field in self.reasons:
            return self.reasons[field]
        if self.dtype.hasobject:
            return "is a pickle of Python objects, which could run code; save it as an array of numbers, or as CSV"
        if kind.kind not in "biufSU" or not 0 < kind.itemsize <= _MOST_ITEM_BYTES:
            return f"must be an array of numbers or short texts, got {str(kind)[:60]}"
        return None

    def pieces(self, rows: int) -> Iterator[NDArray[Any]]:
        """Along its first axis."""
        if self.by_columns or rows * prod(self.shape[1:]) * self.dtype.itemsize > 4 * _PIECE_BYTES:
            whole = self.whole()
            yield from (whole[start : start + rows] for start in range(0, len(whole), rows))
            return
        file = self.start()
        for start in range(0, self.shape[0], rows):
            yield self._read(file, (min(rows, self.shape[0] - start), *self.shape[1:]))

    def whole(self) -> NDArray[Any]:
        if prod(self.shape) * self.dtype.itemsize > MAX_LOADED_BYTES:
            raise too_large(MAX_LOADED_BYTES)
        return self._read(self.start(), self.shape[::-1]).T if self.by_columns else self._read(self.start(), self.shape)

    def _read(self, file: IO[bytes], shape: tuple[int, ...]) -> NDArray[Any]:
        if self.dtype.hasobject:
            raise InputError(f"{values.quoted(self.name)} {self.fault()}.")
        if len(data := file.read(size := prod(shape) * self.dtype.itemsize)) < size:
            raise EOFError("an array ends early")
        return np.frombuffer(data, self.dtype).reshape(shape)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        version = np.lib.format.read_magic(file)
        read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read(file, max_header_size=_MOST_HEADER_BYTES)
        if version == (3, 0) and dtype.names:  # its header is UTF-8, and was read as Latin-1
            dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    except (ValueError, RuntimeError, TokenError, SyntaxError, TypeError) as error:
        raise zipfile.BadZipFile(error) from None
    if min(shape, default=0) < 0:
        raise zipfile.BadZipFile("an array has a negative length")
    return shape, by_columns, dtype
