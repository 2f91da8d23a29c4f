"""A table as every container gives it: its first rows as text, and all its rows chunk by chunk."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.errors import TableError

HEAD_LINES = 1000
"""So many first rows of a table are kept at hand."""
_SHOWN_ROWS, _SHOWN_COLUMNS, _SHOWN_CHARACTERS = 6, 20, 16

Rows = list[tuple[int, list[str]]]
"""Each row's line, and its trimmed cells."""


def as_text(cell: object) -> str:
    """A cell that is a number already gets at least four decimals, so that none can pass for thousands.

    >>> as_text(204.125), as_text(204.0), as_text(" 204.125"), as_text(None)
    ('204.1250', '204', '204.125', '')
    """
    if isinstance(cell, float) and isfinite(cell):
        return str(int(cell)) if cell.is_integer() else np.format_float_positional(cell, min_digits=4)
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return "" if cell is None else str(cell).strip()


@dataclass(frozen=True)
class Column:
    """Row i holds `tokens[codes[i]]`."""

    codes: NDArray[np.integer]
    tokens: list[str]

    @classmethod
    def of(cls, cells: NDArray[Any] | Sequence[object]) -> "Column":
        import pandas as pd

        if not isinstance(cells, np.ndarray) or cells.dtype.kind not in "biuf":
            cells = np.array([as_text(cell) for cell in cells], object)
        codes, tokens = pd.factorize(cells.astype(cells.dtype.newbyteorder("="), copy=False), use_na_sentinel=False)
        return cls(codes, [as_text(token) for token in tokens.tolist()])

    def cells(self) -> list[str]:
        return [self.tokens[code] for code in self.codes.tolist()]


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a table. It has `columns`, or `rows`, or both."""

    lines: range
    columns: dict[int, Column] | None = None
    """Those that were asked for, by place. Only if each line is one row of the expected width, and no comment."""
    numbers: NDArray[Any] | None = None
    """With `columns`, the cells of the column that numbers the rows."""
    rows: Callable[[], Rows] | None = None
    """Gives the rows one by one, with any blank lines and remarks. Arrays have none of those."""


@dataclass(frozen=True)
class Wanted:
    """Which rows and columns of a table are to be read."""

    skip: int
    """The rows above them."""
    delimiter: str
    width: int
    places: Sequence[int]
    """Of the columns that hold few distinct values."""
    numbered: int | None = None
    """The place of the column that numbers the rows."""


class Table(ABC):
    name: str | None = None
    """Of its sheet, member or array, where the file may hold several."""
    first_line = 1
    """The number of its first row. Names that are not on a line of the file are on line 0."""

    @abstractmethod
    def head(self) -> list[list[str]]:
        """Up to `HEAD_LINES` + 1 rows of trimmed cells. Rows may differ in length."""

    @abstractmethod
    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        """All further rows, as a stream."""

    @property
    def delimiter(self) -> str:
        """What parts its cells, if it is a text."""
        return ""

    @cached_property
    def rows(self) -> list[list[str]]:
        return self.head()

    @property
    def complete(self) -> bool:
        """No further rows follow `rows`."""
        return len(self.rows) <= HEAD_LINES

    @cached_property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    def cell(self, row: int, column: int) -> str:
        inside = 0 <= row < len(self.rows) and 0 <= column < len(self.rows[row])
        return self.rows[row][column] if inside else ""

    def line(self, row: int) -> int:
        return self.first_line + row

    def text(self, row: int) -> str:
        return (self.delimiter or "\t").join(self.rows[row]).strip()

    def refusal(self, cause: str) -> TableError:
        """An error that shows the first line and the first rows of the usual width, under numbered columns."""
        filled = [row for row, cells in enumerate(self.rows) if any(cells)]
        usual = Counter(len(self.rows[row]) for row in filled).most_common(1)
        start = next((i for i, row in enumerate(filled) if len(self.rows[row]) == usual[0][0]), 0)
        rows = sorted({*filled[:1], *filled[max(0, start - 1) :][:_SHOWN_ROWS]})
        places = range(min(_SHOWN_COLUMNS, max((len(self.rows[row]) for row in rows), default=0)))
        shown = [["line", *(f"[{place + 1}]" for place in places)]]
        shown += [[str(self.line(row) or ""), *(_short(self.cell(row, at)) for at in places)] for row in rows]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, cells, widths)).rstrip() for cells in shown]
        where = f"its table {self.name!r:.60}" if self.name else "it"
        return TableError("\n".join([f"{where} begins as follows.", *lines, cause]))


def _short(cell: str) -> str:
    text = cell if len(cell) <= _SHOWN_CHARACTERS else cell[: _SHOWN_CHARACTERS - 1] + "…"
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class Cells(Table):
    """Rows that are all in memory, as of a workbook."""

    def __init__(self, name: str | None, rows: Sequence[Sequence[object]], first_line: int = 1) -> None:
        self.name, self._cells, self.first_line = name, rows, first_line
        self._width = max(map(len, rows), default=0)

    def head(self) -> list[list[str]]:
        return [cells for _, cells in self._rows(0)]

    def chunks(self, wanted: Wanted) -> Iterator[Chunk]:
        for start in range(wanted.skip, len(self._cells), HEAD_LINES + 1):
            end = min(start + HEAD_LINES + 1, len(self._cells))
            yield Chunk(range(self.line(start), self.line(end)), rows=partial(self._rows, start))

    def _rows(self, start: int) -> Rows:
        rows = enumerate(self._cells[start : start + HEAD_LINES + 1], self.line(start))
        return [(line, [*map(as_text, row), *[""] * (self._width - len(row))]) for line, row in rows]
