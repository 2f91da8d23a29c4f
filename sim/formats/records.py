"""Rows of a log as small integer codes.

Whether 1 means bit 1 or the value +1 shows only once the whole file is read, so a code keeps the values as written.
"""

from collections.abc import Sequence
from decimal import Decimal
from math import prod

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.containers.table import Column
from sim.formats import cells
from sim.formats.jitter import Angles, jitter_notes
from sim.formats.labels import Labels, Legend, in_order, key, natural_legends
from sim.formats.sheet import Block

NO_CLICK = 9
WRITTEN = {"x": (0, 1, 2), "y": (0, 1, 2, 3, 4), "a": (-1, 0, 1, NO_CLICK), "b": (-1, 0, 1, 2, 3, NO_CLICK)}
_SHAPE = tuple(map(len, WRITTEN.values()))
CODES = prod(_SHAPE)
_STRIDES = {role: prod(_SHAPE[i + 1 :]) for i, role in enumerate(WRITTEN)}
AS_WRITTEN = {
    role: np.array(WRITTEN[role])[index]
    for role, index in zip(WRITTEN, np.unravel_index(np.arange(CODES), _SHAPE), strict=True)
}
MARKED_BITS = (
    AS_WRITTEN["x"] % 2 + 2 * (AS_WRITTEN["y"] % 2) + 4 * (AS_WRITTEN["a"] == 1) + 8 * (AS_WRITTEN["b"] == 1)
).astype(np.uint8)
"""For each code, the bits from which marks are taken: whether each input is odd, and whether each output is 1."""
_EXPECTED = {"x": "0/1 or 1/2", "y": "0 to 3, or 1 to 4", "a": "0/1 or ±1", "b": "0/1 or ±1"}
_MOST_LABELS = 10
_LARGEST_INDEX = 7
"""Inputs beyond it may be angles in degrees. Smaller ones are never rounded, since 0.99 is no input 1."""

Codes = NDArray[np.uint16]


class Encoder:
    """Labels of another kind get their order from the first block, or from `--values`."""

    def __init__(self, roles: Sequence[str], no_click: str | None, given: Labels, *, listed: bool = False) -> None:
        self._roles, self._no_click, self._listed = roles, no_click, listed
        self._given = {role: in_order(labels) for role, labels in given.items() if role in roles}
        self._legends: dict[str, Legend] | None = None
        self._seen: dict[str, list[str]] = {}
        self._angles: dict[str, Angles] = {}

    def encode(self, block: Block) -> Codes:
        _check_formulas(block)
        if self._legends is None and len(block.lines):
            self._settle(block)
        codes, faults = np.zeros(len(block.lines), np.uint16), []
        for role in self._roles:
            column = self.steady(role, block.columns[role])
            index = [self._index(role, token) for token in column.tokens]
            if -1 in index:
                row = int(np.argmax(np.array(index)[column.codes] < 0))
                faults.append((block.lines[row], role, column.tokens[column.codes[row]]))
            else:
                codes += (np.array(index, np.uint16) * np.uint16(_STRIDES[role])).take(column.codes)
        if faults:
            line, role, token = min(faults)
            raise InputError(f"line {line}: {self._fault(role, token, len(block.columns[role].tokens))}.")
        return codes

    def steady(self, role: str, column: Column) -> Column:
        """A column of inputs, with angles that differ by jitter made one."""
        if role not in self._angles:
            return column
        settings = Column.of([self._angles[role].setting(token) for token in column.tokens])
        return Column(settings.codes.take(column.codes), settings.tokens)

    def label(self, role: str, value: int) -> str:
        """The file's own word for an input."""
        legend = (self._legends or {}).get(role, {})
        return next((label for label in self._seen.get(role, []) if legend.get(key(label)) == value), str(value))

    def notes(self) -> list[str]:
        notes = jitter_notes(*(angles.largest_miss for angles in self._angles.values()))
        for role, legend in (self._legends or {}).items():
            own = sorted((legend[key(label)], label) for label in self._seen[role] if key(label) in legend)
            notes.append(f"{role}: " + ", ".join(f"{values.quoted(label)} is {value}" for value, label in own))
        return notes

    def _settle(self, block: Block) -> None:
        for role in self._roles:
            tokens = block.columns[role].tokens
            if role in "xy" and max((abs(cells.angle(token) or 0) for token in tokens), default=0) > _LARGEST_INDEX:
                self._angles[role] = Angles(tokens)
            column = self.steady(role, block.columns[role])
            codes, firsts, counts = np.unique(column.codes, return_index=True, return_counts=True)
            if role == "x" and np.count_nonzero(counts > max(1, len(column.codes) / 20)) == 3:
                _check_two_inputs(column)
            if len(codes) > 2 and len(column.codes) > 10:  # a label that occurs once is then a slip
                firsts = firsts[counts > 1]
            tokens = [column.tokens[code] for code in column.codes[np.sort(firsts)[:_MOST_LABELS]].tolist()]
            self._seen[role] = list({key(token): token for token in tokens if not self._is_miss(role, token)}.values())
        strange = [role for role in self._roles if role not in self._given and self._is_strange(role)]
        self._legends = natural_legends(self._seen, strange, listed=self._listed) | self._given
        for role, other in ("ab", "ba"):  # beside labels that are now 0 and 1, ±1 would seem a clash
            if other in self._legends and role in self._roles and "-1.0" in map(key, self._seen[role]):
                self._legends.setdefault(role, in_order(["1", "-1"]))

    def _is_strange(self, role: str) -> bool:
        numbers = {_number(label) for label in self._seen[role]}
        if role in "xy" and numbers == {-1, 1}:  # more likely outputs under the names of inputs
            return False
        return not numbers <= set(WRITTEN[role]) - {NO_CLICK} or (role == "b" and numbers in ({1, 2}, {2, 3}))

    def _is_miss(self, role: str, token: str) -> bool:
        return (
            role in "ab"
            and self._no_click is not None
            and key(self._no_click.strip()) in (key(token), key(as_digits(token)))
        )

    def _index(self, role: str, token: str) -> int:
        if self._is_miss(role, token):
            return WRITTEN[role].index(NO_CLICK)
        legend = (self._legends or {}).get(role)
        value = legend.get(key(token)) if legend else _number(token)
        if value is None or value == NO_CLICK or value not in WRITTEN[role]:
            return -1
        return WRITTEN[role].index(int(value))

    def _fault(self, role: str, token: str, kinds: int) -> str:
        """`kinds` is the number of different cells in its column."""
        if kinds > _MOST_LABELS and role in "ab":
            return (
                f"{role} is {values.quoted(token)}, and its column has {kinds:,} different values, so it holds no "
                f"outputs. If they are click times, {cells.MAKE_ROUNDS}"
            )
        seen, legend = self._seen[role], (self._legends or {}).get(role)
        unknown = not legend and all(seen) and all(self._index(role, label) < 0 or label == "0" for label in seen)
        if unknown and len(seen) in ((2, 3, 4) if role == "y" else (2,)):
            return (
                f"{role} has the labels {' and '.join(map(values.quoted, seen))}, which have no natural order; give "
                f"theirs from 0 on, as in --values {role}={':'.join(sorted(label[:30] for label in seen))}"
            )
        remedy = "if it marks a missed detection, name it with --no-click" if role in "ab" else "mend that line"
        if role in "xy" and cells.number(token) == -1:
            remedy = "if x and y are the outputs here, say --columns x=a,y=b,a=x,b=y"
        expected = "one of its labels" if legend else _EXPECTED[role]
        what = f"is {values.quoted(token)}, not {expected}" if token else "is empty"
        return f"{role} {what}, and no round may be dropped; {remedy}"


def blank_code(roles: set[str]) -> np.uint16:
    """Stands for the columns that one party's log lacks, by values that fit every convention."""
    blanks = {"x": 0, "y": 0, "a": 1, "b": 1}
    return np.uint16(sum(WRITTEN[role].index(blanks[role]) * _STRIDES[role] for role in roles))


def _check_two_inputs(x: Column) -> None:
    labels = sorted({key(token): token for token in x.tokens}.values())
    if len(labels) == 3 and not set(map(_number, labels)) <= {-1, 0, 1} and all(labels):
        raise InputError(
            f"Alice has three inputs, {', '.join(map(values.quoted, labels))}, as in the E91 protocol, and only tests "
            "with two are covered; save the rows of the two inputs a party that were chosen beforehand for CHSH."
        )


def _check_formulas(block: Block) -> None:
    for column in block.columns.values():
        if cells.UNCALCULATED in column.tokens:
            line = block.lines[column.cells().index(cells.UNCALCULATED)]
            raise InputError(f"line {line} has {cells.NEVER_CALCULATED}")


def as_digits(token: str) -> str:
    return {"false": "0", "true": "1"}.get(token.casefold(), token)


def _number(token: str) -> Decimal | None:
    return cells.number(as_digits(token))
