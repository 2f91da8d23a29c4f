"""Arrays, and the tables that they make. Nothing is unpickled."""

import re
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import prod
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.errors import InputError
from sim.containers.limits import MAX_LOADED_BYTES, Unread, too_large
from sim.containers.table import HEAD_LINES, Chunk, Column, Table, Wanted

_ROWS = 1 << 20
_MOST_COLUMNS = 64
_LIST_OF_NAMES = re.compile(r"col|head|name|field|variable|axes|dims", re.IGNORECASE)


@dataclass
class Array:
    name: str | None
    shape: tuple[int, ...]
    """Without the axes of length 1, which MATLAB adds."""
    dtype: np.dtype[Any]
    read: Callable[[int], Iterator[NDArray[Any]]]
    """Gives it in pieces of so many rows each."""

    @classmethod
    def of(cls, name: str | None, array: NDArray[Any]) -> "Array":
        array = np.atleast_1d(array.squeeze())
        return cls(name, array.shape, array.dtype, lambda rows: (array[i:][:rows] for i in range(0, len(array), rows)))

    @classmethod
    def in_npy(cls, name: str | None, open_file: Callable[[], IO[bytes]]) -> "Array | Unread":
        """`np.load` would hold a log in memory, so only the header is numpy's to read. The entries are streamed."""
        with open_file() as file:
            shape, by_columns, dtype = _npy_header(file)
        if dtype.hasobject or not dtype.itemsize:
            return Unread(name, "is a pickle of Python objects, which could run code; save an array of numbers")
        shape = tuple(length for length in shape if length != 1) or (1,)

        def read(rows: int) -> Iterator[NDArray[Any]]:
            step = shape[0] if by_columns and shape[1:] else rows
            with open_file() as file:
                _npy_header(file)
                for start in range(0, shape[0], step):
                    part = (min(step, shape[0] - start), *shape[1:])
                    if (size := prod(part) * dtype.itemsize) > MAX_LOADED_BYTES:
                        raise too_large(MAX_LOADED_BYTES)
                    if len(data := file.read(size)) < size:
                        raise EOFError("an array ends early")
                    piece = np.frombuffer(data, dtype).reshape(part, order="F" if by_columns else "C")
                    yield from (piece[i : i + rows] for i in range(0, len(piece), rows))

        return cls(name, shape, dtype, read)

    def whole(self) -> NDArray[Any]:
        return next(self.read(max(1, self.shape[0])), np.zeros(self.shape))

    def column(self, name: str, index: Any) -> "Array":
        """A field of records, or a column of a matrix."""
        return Array(name, self.shape[:1], self.dtype, lambda rows: (piece[index] for piece in self.read(rows)))


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        version = np.lib.format.read_magic(file)
        read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read(file, max_header_size=1 << 16)
        if version == (3, 0) and dtype.names:  # its header is UTF-8, and was read as Latin-1
            dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
        if min(shape, default=0) < 0:
            raise ValueError("an array has a negative length")
    except (ValueError, RuntimeError, TokenError, SyntaxError, TypeError) as error:
        raise zipfile.BadZipFile(error) from None
    return shape, by_columns, dtype


class Columns(Table):
    """Arrays with one axis, side by side under their names. One of another length than most is shown as blank."""

    first_line = 0

    def __init__(self, name: str | None, columns: Sequence[Array], *, by_path: bool = False) -> None:
        """If the arrays are named `by_path`, their groups are left out where that is not ambiguous."""
        self.name, self._columns, self._by_path = name, columns, by_path
        lengths = Counter(column.shape[0] for column in columns if column.shape[0] > 1)
        self._length = max(lengths, key=lengths.__getitem__, default=1)

    def head(self) -> list[list[str]]:
        count = min(self._length, HEAD_LINES)
        cells = [
            _column(next(column.read(count))).cells() if column.shape[0] == self._length else [""] * count
            for column in self._columns
        ]
        paths = [column.name or "value" for column in self._columns]
        names = [path.rpartition("/")[2] if self._by_path else path for path in paths]
        names = [name if names.count(name) == 1 else path for name, path in zip(names, paths, strict=True)]
        return [names, *map(list, zip(*cells, strict=True))]

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        places, numbered = wanted.places, wanted.numbered
        used = {place: self._columns[place] for place in (*places, numbered) if place is not None}
        if len({column.shape for column in used.values()}) > 1:
            lengths = ", ".join(f"{column.name} {column.shape[0]:,}" for column in used.values())
            raise InputError(f"its arrays differ in length: {lengths}.")
        lines = range(1, 1)
        for pieces in zip(*(column.read(_ROWS) for column in used.values()), strict=True):
            lines = range(lines.stop, lines.stop + len(pieces[0]))
            by_place = dict(zip(used, pieces, strict=True))
            numbers = None if numbered is None else by_place[numbered]
            yield Chunk(lines, {place: _column(by_place[place]) for place in places}, numbers)


def _column(piece: NDArray[Any]) -> Column:
    if piece.dtype.kind == "U" and np.frombuffer(piece.tobytes(), f"{piece.dtype.byteorder}u4").max() > 0x10FFFF:
        raise InputError("an array of text holds what is no character; save it again.")
    if piece.ndim > 1 or piece.dtype.kind == "V":
        return Column(np.zeros(len(piece), int), ["[…]"])
    unusual_float = piece.dtype.kind == "f" and piece.itemsize not in (4, 8)
    return Column.of(piece.astype(float) if unusual_float else piece.view(np.uint8) if piece.dtype == bool else piece)


def array_tables(arrays: Sequence[Array]) -> list[Table]:
    """Those with one axis are the columns of one table, and every other is a table of its own.

    Groups such as run1/ and run2/ are separate tables if they hold arrays of the same four names or more.
    """
    single = [array for array in arrays if len(array.shape) == 1 and not array.dtype.names]
    tables: list[Table] = []
    for array in (array for array in arrays if array.dtype.names or array.shape[1:]):
        columns = _columns(array)
        if names := _names_for(array, len(columns) - (len(array.shape) > 2), single):
            single = [other for other in single if other is not names]
            given = [*_column(names.whole()).cells(), "count"]
            columns = [replace(column, name=name) for column, name in zip(columns, given, strict=False)]
        tables += [Columns(array.name, columns)] if columns else []
    groups: dict[str, list[Array]] = {}
    for array in single:
        groups.setdefault(_group(array), []).append(array)
    kinds = {group: frozenset(str(own.name).rpartition("/")[2] for own in members) for group, members in groups.items()}
    runs = [group for group, kind in kinds.items() if len(kind) >= 4 and list(kinds.values()).count(kind) > 1]
    tables += [Columns(group, groups[group], by_path=True) for group in runs]
    rest = [array for array in single if _group(array) not in runs]
    return [Columns("columns" if tables else None, rest, by_path=True), *tables] if rest else tables


def _group(array: Array) -> str:
    return (array.name or "").rpartition("/")[0]


def _names_for(array: Array, count: int, others: list[Array]) -> Array | None:
    """The nearest list of texts that names the columns or axes of an array."""
    lists = [other for other in others if other.shape == (count,) and other.dtype.kind in "SUO"]
    for other in sorted(lists, key=lambda other: (_group(other) != array.name, _group(other) != _group(array))):
        names = {name.casefold() for name in _column(other.whole()).cells()}
        if not array.dtype.names and (_LIST_OF_NAMES.search(other.name or "") or {"x", "y"} <= names):
            return other
    return None


def _columns(array: Array) -> list[Array]:
    """Empty for an array that can be no table, such as a picture."""
    shape = array.shape
    if not prod(shape) or (array.dtype.names and shape[1:]):
        return []
    if array.dtype.names:
        return [array.column(name, name) for name in array.dtype.names]
    if len(shape) == 2 and shape[1] <= min(max(shape[0], 8), _MOST_COLUMNS):
        return [array.column(f"column {i + 1}", np.s_[:, i]) for i in range(shape[1])]
    if len(shape) == 2 and shape[0] <= _MOST_COLUMNS:
        return [Array.of(f"column {i}", row) for i, row in enumerate(array.whole(), 1)]
    if len(shape) == 2 or prod(shape) >= HEAD_LINES:
        return []
    axes = [Array.of(f"axis {i}", index.ravel()) for i, index in enumerate(np.indices(shape), 1)]
    return [*axes, Array.of("value", array.whole().ravel())]
