"""The cells of a table, a block of rows at a time. What they mean is decided elsewhere."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.lab.cells import as_text
from sim.lab.header import Header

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
    """In a table of counts, the unused columns by name."""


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

    def ignored(self, read: Collection[str | None] = ()) -> list[str]:
        """`read` names the sheets that were read for the other party."""
        sheets = [name for name in self.other_sheets if name not in read]
        columns = [self.header.names[place] for place in self.header.unused]
        notes = []
        for kind, names in (("sheet", sheets), ("column", columns)):
            if names:
                listed = ", ".join(map(values.quoted, names[:10])) + (", …" if len(names) > 10 else "")
                notes.append(f"the {kind}{_plural(len(names))} {listed}")
        return notes + [kind.format(count, _plural(count)) for kind, count in self.skipped.items() if count]


def _plural(count: int) -> str:
    return "" if count == 1 else "s"
