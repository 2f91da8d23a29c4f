"""The columns of a list of rounds or outcomes, and what `--columns` says of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats.cells import is_numeric

WEIGHTS = ("count", "probability")
ROLES = ("x", "y", "a", "b", *WEIGHTS)
"""Columns with these names are found by them. `--columns` can also name the `trial` numbers."""
_ALIASES = {"counts": "count", "prob": "probability", "probabilities": "probability"}
SAMPLE_ROWS = 50
MOST_KINDS = 8

Columns = dict[str, str | int | None]
"""For each role, a name in the header or a position counted from 0; or None, if the file has no such column."""


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What is sought in a file, and the options that bear on how it is found."""

    roles: str
    columns: Columns
    bit_order: str | None = None
    sheet: str | None = None
    table: int | None = None
    """Which of several tables of counts on one sheet is meant, from 1."""
    further: Sequence[str] = ()
    """The names of columns of a log that are needed beside its inputs and outputs."""
    watch: bool = False
    """Read a log's other columns too, where they have few values."""


@dataclass(frozen=True, kw_only=True)
class Header:
    delimiter: str
    names: Sequence[str]
    places: dict[str, int]
    lines: int = 0
    """Lines before the first row of data."""
    titles: int = 0
    """Those of them that are neither blank nor the names."""
    first_rows: Sequence[Sequence[str]] = ()
    further: Sequence[int] = ()
    """The places of the unused columns whose cells are read all the same."""

    @property
    def width(self) -> int:
        return len(self.names)

    @property
    def unused(self) -> list[int]:
        return [place for place in range(self.width) if place not in self.places.values()]

    @property
    def labelled(self) -> dict[str, int]:
        """The places of the columns that hold few distinct values."""
        return {role: place for role, place in self.places.items() if role != "trial"}

    def sample(self, place: int) -> list[str]:
        """The first cells of a column."""
        return [row[place] for row in self.first_rows]

    def few_values(self, place: int) -> bool:
        """Whether a column begins with so few distinct cells that it could sort the rows into kinds."""
        return len(set(self.sample(place))) <= MOST_KINDS

    @cached_property
    def numeric(self) -> set[int]:
        """The places of the columns that mostly hold numbers."""
        samples = {place: self.sample(place) for place in range(self.width)}
        return {place for place, own in samples.items() if 2 * sum(map(is_numeric, own)) > len(own)}

    @property
    def weight(self) -> str | None:
        """The column that makes this a table of counts or probabilities. None for a round log."""
        return next((role for role in WEIGHTS if role in self.places), None)

    @cached_property
    def labels(self) -> dict[str, set[str]]:
        """For each input and output, the cells that occur more than once among the first."""
        samples = {role: Counter(self.sample(place)) for role, place in self.places.items() if role in tuple("xyab")}
        return {role: {cell for cell, count in seen.items() if cell and count > 1} for role, seen in samples.items()}


def parse_columns(text: str | None, roles: Sequence[str] = ROLES) -> Columns:
    """What `--columns` says of a file with these roles.

    >>> parse_columns("x=Alice setting, a=3, count=none"), parse_columns("3,4,1,2")
    ({'x': 'Alice setting', 'a': 2, 'count': None}, {'x': 2, 'y': 3, 'a': 0, 'b': 1})
    """
    parts = [part.strip() for part in text.split(",")] if text else []
    pairs = [part.partition("=")[::2] if "=" in part else (ROLES[min(i, 4)], part) for i, part in enumerate(parts)]
    given = {role.strip().casefold(): name.strip() for role, name in pairs}
    columns: Columns = {}
    for role, name in given.items():
        if role in roles:
            declined = name.casefold() == "none" and role not in tuple("xyab")
            columns[role] = None if declined else int(name) - 1 if name.isdecimal() else name
    named = [at for at in columns.values() if at is not None]
    distinct = len(set(named)) == len(named) and len(given) == len(pairs)
    if (
        not distinct
        or not set(given) <= {*ROLES, "trial", "unlabelled"}
        or {"", -1} & set(named)
        or columns.get("unlabelled")
    ):
        raise InputError(
            f"--columns must give each of {', '.join(ROLES)}, trial at most one column of its own, by name or by "
            f"position from 1, as in x=setting_a,y=setting_b,a=3,b=4; got {values.quoted(text)}."
        )
    return columns


def mapped(columns: Columns) -> dict[str, str | int]:
    return {role: at for role, at in columns.items() if at is not None}


def place_of(at: str | int, names: Sequence[str]) -> int | None:
    """The column with this position or name. Case counts only where it tells two names apart."""
    if isinstance(at, int):
        return at if at < len(names) else None
    wanted, bare = _bare(at), list(map(_bare, names))
    places = [i for i, name in enumerate(bare) if name == wanted]
    places = places or [i for i, name in enumerate(bare) if name.casefold() == wanted.casefold()]
    if len(places) > 1:
        raise InputError(f"two columns are named {values.quoted(at)}; rename one, or give positions in --columns.")
    is_path = not places and "/" in wanted  # an array goes by its own name, without its group, if no other has it
    return place_of(wanted.rpartition("/")[2], names) if is_path else next(iter(places), None)


def _bare(name: str) -> str:
    """Without the mark of a comment, or the slash before a path."""
    return name.lstrip("#%/ ")


def places_in(names: Sequence[str], hints: Hints) -> dict[str, int] | None:
    """The position of each role under these names; None if one that is sought or mapped is not there."""
    plain = [_ALIASES.get(name, name) for name in (_bare(name).casefold() for name in names)]
    if not {role for role in hints.roles if role not in hints.columns} <= set(plain):
        return None
    given = {role: place_of(at, names) for role, at in mapped(hints.columns).items()}
    if None in given.values() or len(set(given.values())) < len(given):
        return None
    free = ["" if i in given.values() else name for i, name in enumerate(plain)]
    named = {role: place_of(role, free) for role in (*hints.roles, *WEIGHTS) if role not in hints.columns}
    places = {role: place for role, place in (given | named).items() if place is not None}
    return places if set(hints.roles) <= set(places) else None
