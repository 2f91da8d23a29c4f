"""Arrays as tables. Those with one axis are the columns of one table, and every other is a table of its own."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from operator import itemgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import LOG_FORMAT_VERSION
from sim.formats.containers.npy import Array
from sim.formats.header import Header
from sim.formats.pairing import as_trials
from sim.formats.tables import HEAD_LINES, Block, Column, Grid, Skipped, Table

_ROWS = 1 << 20
_MOST_COLUMNS = 64
_LIST_OF_NAMES = re.compile(r"col|head|name|field|variable|axes|dims", re.IGNORECASE)


@dataclass(frozen=True)
class Series:
    """One column."""

    name: str
    length: int
    pieces: Callable[[int], Iterator[NDArray[Any]]]
    """Of so many rows each."""
    fault: str | None = None
    """Why it cannot be read, if it cannot."""


class ArrayTable(Table):
    def __init__(self, name: str | None, columns: Sequence[Series]) -> None:
        self.name, self._columns = name, columns
        lengths = Counter(column.length for column in columns if column.length > 1)
        self._length = max(lengths, key=lengths.__getitem__, default=1)
        self._grids: list[Grid] = []
        self.unreadable = [f"{values.quoted(column.name)} {column.fault}." for column in columns if column.fault]

    def grids(self) -> list[Grid]:
        """The names are line 0. A column of another length than most is left blank.

        A second grid has the names without their groups, as x for run/x.
        """
        if not self._grids:
            count = min(self._length, HEAD_LINES)
            cells = [
                _column(next(column.pieces(count))).cells() if self._belongs(column) else [""] * count
                for column in self._columns
            ]
            rows, names = list(map(list, zip(*cells, strict=True))), [column.name for column in self._columns]
            self._grids = [
                Grid(rows=[list(top), *rows], delimiter="", complete=count == self._length, first_line=0)
                for top in dict.fromkeys([tuple(names), tuple(name.rpartition("/")[2] for name in names)])
            ]
        return self._grids

    def _belongs(self, column: Series) -> bool:
        return not column.fault and column.length == self._length

    def blocks(self, header: Header, skipped: Skipped) -> Iterator[Block]:
        used = {role: self._columns[place] for role, place in header.places.items()}
        if faulty := [column for column in used.values() if column.fault]:
            raise InputError(f"{values.quoted(faulty[0].name)} {faulty[0].fault}.")
        if len({column.length for column in used.values()}) > 1:
            lengths = ", ".join(f"{role} {column.length:,}" for role, column in used.items())
            raise InputError(f"its arrays differ in length: {lengths}.")
        length, further = (
            next(iter(used.values())).length,
            {header.names[at]: self._columns[at] for at in header.further},
        )
        others = {name: column for name, column in further.items() if not column.fault and column.length == length}
        line = 1
        for pieces in zip(*(column.pieces(_ROWS) for column in (*used.values(), *others.values())), strict=True):
            cells = dict(zip(used, pieces, strict=False))
            trials = _plain(cells.pop("trial")) if "trial" in cells else None
            lines = range(line, line + len(pieces[0]))
            line = lines.stop
            yield Block(
                lines,
                {role: _column(piece) for role, piece in cells.items()},
                as_trials(trials.tolist()) if trials is not None and trials.dtype == object else trials,
                {name: _column(piece) for name, piece in zip(others, pieces[len(used) :], strict=True)},
            )


def array_tables(arrays: Sequence[Array]) -> list[Table]:
    for version in (array.whole().ravel()[:1].tolist() for array in arrays if array.name == "format_version"):
        if version != [LOG_FORMAT_VERSION]:
            raise InputError(
                f"its format version is {values.quoted(version[0] if version else '')}, and this release reads "
                f"{LOG_FORMAT_VERSION}; upgrade diqkd-sim."
            )
    arrays = [array for array in arrays if array.name != "format_version"]
    single = [array for array in arrays if len(array.shape) == 1 and not array.dtype.names]
    tables: list[Table] = []
    for array in arrays:
        if array.dtype.names or len(array.shape) > 1:
            columns, names = _with_names(_columns(array), array, single)
            single = [other for other in single if other is not names]
            tables += [ArrayTable(array.name or None, columns)] if columns else []
    series = [Series(array.name or "value", array.shape[0], array.pieces, array.fault()) for array in single]
    runs = _runs_among(series)
    tables += [ArrayTable(group, [own for own in series if _group(own.name) == group]) for group in runs]
    if rest := [own for own in series if _group(own.name) not in runs]:
        tables.insert(0, ArrayTable("columns" if tables else None, rest))
    return tables


def table_in_memory(columns: Sequence[tuple[str, NDArray[Any]]]) -> Table:
    def pieces(column: NDArray[Any], rows: int) -> Iterator[NDArray[Any]]:
        return (column[start : start + rows] for start in range(0, len(column), rows))

    if not any(len(column) for _, column in columns):
        raise InputError("it is empty; a Bell test needs counts or rounds.")
    return ArrayTable(None, [Series(name, len(column), partial(pieces, column)) for name, column in columns])


def _group(name: str) -> str:
    return name.rpartition("/")[0]


def _runs_among(series: list[Series]) -> list[str]:
    """The groups that each have an x, y, a and b of their own, if there are several."""
    names = {own.name.casefold() for own in series}
    groups = dict.fromkeys(_group(own.name) for own in series)
    runs = [group for group in groups if all(f"{group.casefold()}/{role}" in names for role in "xyab")]
    return runs if len(runs) > 1 else []


def _with_names(columns: list[Series], array: Array, others: list[Array]) -> tuple[list[Series], Array | None]:
    """Unnamed columns or axes take their names from a list of as many texts beside the array, which is returned too."""
    count = len(columns) - (len(array.shape) > 2)
    lists = [other for other in others if other.shape == (count,) and other.dtype.kind in "SU" and not other.fault()]
    nearest_first = sorted(
        lists, key=lambda other: (_group(other.name) != array.name, _group(other.name) != _group(array.name))
    )
    for other in () if array.dtype.names else nearest_first:
        names = [name.strip() for name in _plain(other.whole()).tolist()]
        says_so = _LIST_OF_NAMES.search(other.name) or {"x", "y"} <= {name.casefold() for name in names}
        if says_so and len(set(names)) == count:
            return [replace(own, name=name) for own, name in zip(columns, [*names, "count"], strict=False)], other
    return columns, None


def _columns(array: Array) -> list[Series]:
    """Empty for an array that can be no table, such as a picture."""
    shape, fields = array.shape, array.dtype.names

    def sliced(part: Any, rows: int) -> Iterator[NDArray[Any]]:
        return (piece[part] for piece in array.pieces(rows))

    def of_whole(take: Callable[[NDArray[Any]], NDArray[Any]], rows: int) -> Iterator[NDArray[Any]]:
        column = take(array.whole())
        return (column[start : start + rows] for start in range(0, len(column), rows))

    if fields and len(shape) == 1 and shape[0]:
        return [Series(name, shape[0], partial(sliced, name), array.fault(name)) for name in fields]
    if fault := array.fault():
        return [Series(array.name or "the array", 0, array.pieces, fault)]
    if not prod(shape):
        return []
    if len(shape) == 2 and shape[1] <= max(shape[0], 8) and shape[1] <= _MOST_COLUMNS:
        return [Series(f"column {i + 1}", shape[0], partial(sliced, np.s_[:, i])) for i in range(shape[1])]
    if len(shape) == 2 and shape[0] <= _MOST_COLUMNS:
        return [Series(f"column {i + 1}", shape[1], partial(of_whole, itemgetter(i))) for i in range(shape[0])]
    if len(shape) == 2 or prod(shape) > HEAD_LINES:
        return []
    indices = np.indices(shape).reshape(len(shape), -1)
    axes = [Series(f"axis {i + 1}", prod(shape), partial(_all_of, index)) for i, index in enumerate(indices)]
    return [*axes, Series("value", prod(shape), partial(of_whole, np.ravel))]


def _all_of(column: NDArray[Any], rows: int) -> Iterator[NDArray[Any]]:
    return iter([column])


def _plain(piece: NDArray[Any]) -> NDArray[Any]:
    if piece.dtype.kind == "U":
        codes = np.ascontiguousarray(piece).view(np.dtype(np.uint32).newbyteorder(piece.dtype.byteorder))
        if codes.max(initial=0) > 0x10FFFF:
            raise InputError("an array of text holds what is no character; save it again.")
    if piece.dtype.kind in "SU":
        return np.array(
            [text.decode(errors="replace") if isinstance(text, bytes) else text for text in piece.tolist()], object
        )
    if piece.dtype.kind == "f" and piece.dtype.itemsize not in (4, 8):
        return piece.astype(float)
    return piece.astype(np.uint8 if piece.dtype.kind == "b" else piece.dtype.newbyteorder("="), copy=False)


def _column(piece: NDArray[Any]) -> Column:
    return Column.of(_plain(piece))
