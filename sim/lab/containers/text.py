"""Stream the cells of a delimited text file."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from sim.basics.errors import InputError
from sim.lab.blocks import Block, Skipped
from sim.lab.cells import as_text
from sim.lab.containers.fast_parser import parse_fast
from sim.lab.containers.limits import MAX_CELLS
from sim.lab.containers.plain_parser import PlainParser, split_line
from sim.lab.grid import HEAD_LINES, Grid, Table
from sim.lab.header import Header

DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD_SIZE = 1 << 18


class TextTable(Table):
    def __init__(self, name: str | None, open_text: Callable[[], Iterator[str]]) -> None:
        """`open_text` gives the text anew, in blocks of whole lines."""
        self.name, self._open_text = name, open_text
        blocks, lines = open_text(), list[str]()
        while (
            len(lines) <= HEAD_LINES and sum(map(len, lines)) < _HEAD_SIZE and (block := next(blocks, None)) is not None
        ):
            lines += block.split("\n", HEAD_LINES + 1)[:-1]
        self._head = lines[:HEAD_LINES]
        self._complete = len(lines) <= HEAD_LINES and next(blocks, None) is None
        self._grids: list[Grid] = []

    @classmethod
    def of_cells(cls, name: str | None, rows: Iterable[Sequence[Any]]) -> "TextTable":
        cells = [
            ["" if cell is None else " ".join(as_text(cell).replace('"', "'").split()) for cell in row] for row in rows
        ]
        width = max(map(len, cells), default=0)
        if width * len(cells) > MAX_CELLS:
            raise InputError(f"a table spans more than the limit of {MAX_CELLS:,} cells; save its data as CSV.")
        text = "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in cells)
        return cls(name, lambda: iter([text]))

    def is_blank(self) -> bool:
        return self._complete and not any(line.strip() for line in self._head)

    def grids(self) -> list[Grid]:
        self._grids = self._grids or [
            Grid(rows=[split_line(line, mark) for line in self._head], delimiter=mark, complete=self._complete)
            for mark in DELIMITERS
        ]
        return self._grids

    def blocks(self, header: Header, skipped: Skipped) -> Iterator[Block]:
        line, plain = 1, PlainParser(header, skipped)
        for text in self._open_text():
            if (above := min(header.lines + 1 - line, text.count("\n"))) > 0:
                text, line = text.split("\n", above)[-1], line + above
            count = text.count("\n")
            # pandas may read 1.000 as 1, which is right for an output but perhaps not for a count.
            fast = None if header.weight or plain.note_below else parse_fast(text, line, count, header)
            plain.has_rows |= fast is not None
            yield fast or plain.parse(text, line)
            line += count
