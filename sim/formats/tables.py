"""What containers hand to layouts: a table's first rows as a grid of text, and all its cells block by block."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.formats.cells import as_text
from sim.formats.header import Header, place_of

HEAD_LINES = 1000
"""A header must be among this many first lines, and any table but a list of outcomes must end within them."""

Skipped = Counter[str]
"""What held no row, by a template for its number and its plural."""


@dataclass(frozen=True)
class Column:
    """Row i holds `tokens[codes[i]]`."""

    codes: NDArray[np.integer]
    tokens: list[str]

    @classmethod
    def of(cls, cells: NDArray[Any]) -> "Column":
        import pandas as pd

        codes, tokens = pd.factorize(cells, use_na_sentinel=False)
        return cls(codes, [as_text(token) for token in tokens.tolist()])

    def cells(self) -> list[str]:
        return [self.tokens[code] for code in self.codes.tolist()]


@dataclass(frozen=True)
class Block:
    lines: Sequence[int]
    columns: dict[str, Column]
    """By role."""
    trials: NDArray[Any] | None = None
    others: dict[str, Column] = field(default_factory=dict)
    """The cells of the header's `further` columns, by name."""


@dataclass(frozen=True)
class Sheet:
    header: Header
    blocks: Iterator[Block]
    skipped: Skipped = field(default_factory=Counter)
    """It fills as the blocks are read."""
    name: str | None = None
    other_sheets: Sequence[str] = ()
    layout: str | None = None
    """None for a list of rounds or outcomes."""
    notes: list[str] = field(default_factory=list)
    """What its values were taken to mean."""
    warnings: dict[str, str] = field(default_factory=dict)
    if_swapped: str | None = None
    """For a layout that could mistake the outputs for inputs: what to do if it has."""
    post_selected: bool = False
    turnable: bool = False
    """The file does not say which of a setting's two outcomes is 0."""
    has_bit_order: bool = False
    """Both parties' outcomes share a cell."""

    def ignored(self, read: Collection[str | None], needed: Collection[str]) -> list[str]:
        """`read` names the sheets that were read for the other party, and `needed` the columns that `--invert` uses."""
        sheets = [name for name in self.other_sheets if name not in read]
        used = [place_of(name, self.header.names) for name in needed]
        columns = [self.header.names[place] for place in self.header.unused if place not in used]
        notes = []
        for kind, names in (("sheet", sheets), ("column", columns)):
            if names:
                listed = ", ".join(map(values.quoted, names[:10])) + (", …" if len(names) > 10 else "")
                notes.append(f"the {kind}{_plural(len(names))} {listed}")
        return notes + [kind.format(count, _plural(count)) for kind, count in self.skipped.items() if count]


def _plural(count: int) -> str:
    return "" if count == 1 else "s"


@dataclass(frozen=True, kw_only=True)
class Grid:
    rows: list[list[str]]
    """Trimmed cells. Rows may differ in length."""
    delimiter: str
    complete: bool
    """No further rows follow."""
    first_line: int = 1

    @property
    def width(self) -> int:
        return max(map(len, self.rows), default=0)

    def cell(self, row: int, column: int) -> str:
        inside = 0 <= row < len(self.rows) and 0 <= column < len(self.rows[row])
        return self.rows[row][column] if inside else ""

    def line(self, row: int) -> int:
        return self.first_line + row

    def text(self, row: int) -> str:
        return self.delimiter.join(self.rows[row]).strip()


class Table(ABC):
    name: str | None
    """Of its sheet, member or array, where the file may hold several."""
    unreadable: Sequence[str] = ()
    """A sentence on each of its columns that cannot be read."""

    @abstractmethod
    def grids(self) -> list[Grid]:
        """Its first rows, in each way of cutting them into cells."""

    @abstractmethod
    def blocks(self, header: Header, skipped: Skipped) -> Iterator[Block]:
        """All rows under this header, as a stream. Lines that hold no row are counted in `skipped`."""
