"""What containers hand to layouts: tables, whose first rows can be looked at as a grid of text."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from sim.lab.blocks import Block, Skipped
from sim.lab.header import Header

HEAD_LINES = 1000
"""A header must be among this many first lines, and any table but a list of outcomes must end within them."""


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

    @abstractmethod
    def grids(self) -> list[Grid]:
        """Its first rows, in each way of cutting them into cells."""

    @abstractmethod
    def blocks(self, header: Header, skipped: Skipped) -> Iterator[Block]:
        """All rows under this header, as a stream. Lines that hold no row are counted in `skipped`."""
