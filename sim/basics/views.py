"""How results are shown: as lines for a person, in a notebook, and as a table."""

import html
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sim.basics.read_as import ReadAs
from sim.basics.rounding import up

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Shown(ABC):
    """A result that prints as the command prints it, in a terminal and in a notebook."""

    @abstractmethod
    def lines(self) -> Iterable[str]:
        """The report that `print` and the command show, line by line."""

    @abstractmethod
    def table(self) -> "pd.DataFrame": ...

    @abstractmethod
    def plot(self) -> "Figure": ...

    def __str__(self) -> str:
        return text_of(self.lines()).removesuffix("\n")

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        """Notebooks look for no formulas in a <pre>, so escaping keeps users' text as text."""
        return f'<pre style="white-space: pre; overflow-x: auto">{html.escape(str(self))}</pre>'


def text_of(lines: Iterable[str]) -> str:
    return "".join(printable(line).rstrip() + "\n" for line in lines)


def data_frame(rows: Iterable[Mapping[str, object]]) -> "pd.DataFrame":
    """The rows as a table, without the fields that hold lists or further fields."""
    import pandas as pd

    return pd.DataFrame({name: cell for name, cell in row.items() if not isinstance(cell, list | dict)} for row in rows)


def printable(text: str) -> str:
    """Users' text without control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def read_as_lines(read_as: Mapping[str, Any] | None, indent: int = 11) -> Iterable[str]:
    return ReadAs(**read_as).lines(indent) if read_as else ()


def labelled(label: str, text: str) -> list[str]:
    """A long text as lines of a report, beside its label."""
    return textwrap.wrap(text, 120, initial_indent=f"{label:<11}", subsequent_indent=" " * 11)


def proof_text(row: Mapping[str, object]) -> str:
    return f"{row['proof']}, estimated" if row.get("estimated") else str(row["proof"])


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """Rows as lines, each column flush to its side, "<" or ">"."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)) for row in rows
    ]


def rounds_text(rounds: int | None) -> str:
    """
    >>> rounds_text(123_000), rounds_text(4_560_000_000), rounds_text(None)
    ('123,000', '4.56e9', 'never')
    """
    if rounds is None:
        return "never"
    return f"{rounds:,}" if rounds < 1e7 else up(rounds).replace("e+0", "e").replace("e+", "e")
