"""The table that holds a Bell test, once it is understood; and its rows."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from sim.basics import values
from sim.containers.table import Column
from sim.formats.header import Header, place_of


@dataclass(frozen=True)
class Block:
    """Consecutive rounds, or outcomes with their counts."""

    lines: Sequence[int]
    columns: dict[str, Column]
    """By role."""
    trials: NDArray[Any] | None = None
    others: dict[str, Column] = field(default_factory=dict)
    """The cells of the header's `further` columns, by name."""


@dataclass(frozen=True)
class Layout:
    """The kind of a table, and what follows from that."""

    name: str | None = None
    """None for a list of rounds or outcomes."""
    notes: Sequence[str] = ()
    """What its values were taken to mean."""
    warnings: dict[str, str] = field(default_factory=dict)
    if_swapped: str | None = None
    """For a layout that could mistake the outputs for inputs: what to do if it has."""
    post_selected: bool = False
    by_angle: bool = False
    """The file does not say which of a setting's two outcomes is 0."""
    has_bit_order: bool = False
    """Both parties' outcomes share a cell."""


@dataclass(frozen=True)
class Sheet:
    header: Header
    layout: Layout
    skipped: Counter[str]
    """What held no row, by a template for its number and its plural. It fills as the rows are read."""
    block: Block | None = None
    """All its rows, unless it is a list. Those are read as a stream."""
    number: int = 0
    """Its place among the tables of its file."""
    name: str | None = None
    unused: Sequence[str] = ()
    """The names of the file's other tables, and of what could not be read."""

    def ignored(self, read: Collection[str | None], needed: Collection[str]) -> list[str]:
        """`read` names the sheets that were read for the other party, and `needed` the columns that `--invert` uses."""
        used = [place_of(name, self.header.names) for name in needed]
        columns = [self.header.names[place] for place in self.header.unused if place not in used]
        notes = []
        for kind, names in (("sheet", [name for name in self.unused if name not in read]), ("column", columns)):
            listed = ", ".join(map(values.quoted, names[:10])) + (", …" if names[10:] else "")
            notes += [f"the {kind}{'s' if names[1:] else ''} {listed}"] if names else []
        return notes + [kind.format(count, "s" if count > 1 else "") for kind, count in self.skipped.items() if count]
