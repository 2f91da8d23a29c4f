"""How a laboratory's file was read, so that its owner can see a misreading."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from sim.basics.values import quoted


@dataclass(frozen=True, kw_only=True)
class ReadAs:
    layout: str
    rows: int
    sheet: str | None
    columns: dict[str, str]
    """For each role, the file's own name of its column."""
    values: list[str]
    """What the numbers were taken to mean."""
    ignored: list[str]
    added_up: list[str]
    caveat: str | None = None
    """Why these data cannot support a key, if they cannot."""

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if name != "caveat" or value}

    def lines(self, indent: int) -> Iterator[str]:
        """For a report whose second column starts at `indent`."""
        sheet = "" if self.sheet is None else f" on the sheet {quoted(self.sheet)}"
        columns = [role if name == role else f"{role} = {quoted(name)}" for role, name in self.columns.items()]
        yield f"{'Read as':<{indent}}{self.layout}; {self.rows:,} rows{sheet}; columns {', '.join(columns)}"
        for label, notes in (("", self.values), ("ignored: ", self.ignored), ("added up: ", self.added_up)):
            if notes:
                yield " " * indent + label + "; ".join(notes)
        if self.caveat:
            yield f"{'Caution':<{indent}}{self.caveat}"
