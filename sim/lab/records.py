"""Rows of a log as small integer codes, and the conventions by which a lab wrote its inputs and outputs.

Whether 1 means bit 1 or the value +1 shows only once the whole file is read, so a code keeps the values as written.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim import values
from sim.devices.base import MISSED
from sim.errors import InputError
from sim.lab import cells
from sim.lab.blocks import Block

NO_CLICK = 9
WRITTEN = {"x": (0, 1, 2), "y": (0, 1, 2, 3, 4), "a": (-1, 0, 1, NO_CLICK), "b": (-1, 0, 1, 2, NO_CLICK)}
_SHAPE = tuple(map(len, WRITTEN.values()))
CODES = prod(_SHAPE)
_STRIDES = {role: prod(_SHAPE[i + 1 :]) for i, role in enumerate(WRITTEN)}
AS_WRITTEN = {
    role: np.array(WRITTEN[role])[index]
    for role, index in zip(WRITTEN, np.unravel_index(np.arange(CODES), _SHAPE), strict=True)
}
_EXPECTED = {"x": "0/1 or 1/2", "y": "0 to 3, or 1 to 4", "a": "0/1 or ±1", "b": "0/1 or ±1"}

Codes = NDArray[np.uint16]


def encode(block: Block, roles: Sequence[str], no_click: str | None) -> Codes:
    codes, faults = np.zeros(len(block.lines), np.uint16), []
    for role in roles:
        column = block.columns[role]
        index = [_index(role, token, no_click) for token in column.tokens]
        if -1 in index:
            row = int(np.argmax(np.array(index)[column.codes] < 0))
            faults.append((block.lines[row], role, column.tokens[column.codes[row]]))
        else:
            codes += (np.array(index, np.uint16) * np.uint16(_STRIDES[role])).take(column.codes)
    for line, role, token in sorted(faults):
        remedy = "if it marks a missed detection, name it with --no-click" if role in "ab" else "mend that line"
        what = f"is {values.quoted(token)}, not {_EXPECTED[role]}" if token else "is empty"
        raise InputError(f"line {line}: {role} {what}, and no round may be dropped; {remedy}.")
    return codes


def _index(role: str, token: str, no_click: str | None) -> int:
    value = cells.number({"false": "0", "true": "1"}.get(token.casefold(), token))
    if role in "ab" and no_click is not None:
        mark = no_click.strip()
        if token.casefold() == mark.casefold() or (value is not None and value == cells.number(mark)):
            return WRITTEN[role].index(NO_CLICK)
    return next((i for i, written in enumerate(WRITTEN[role]) if written == value != NO_CLICK), -1)


def regroup(blocks: Iterator[tuple[Codes, Sequence[int]]], size: int) -> Iterator[tuple[Codes, NDArray[np.int64]]]:
    """The same codes and line numbers in pieces of `size`, and a shorter last one."""
    codes, lines = np.zeros(0, np.uint16), np.zeros(0, np.int64)
    for more, numbers in blocks:
        listed = np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else np.array(numbers, np.int64)
        codes, lines = np.concatenate([codes, more]), np.concatenate([lines, listed])
        while len(codes) >= size:
            yield codes[:size], lines[:size]
            codes, lines = codes[size:], lines[size:]
    if len(codes):
        yield codes, lines


@dataclass(frozen=True)
class Meaning:
    """For each code, the round (x, y, a, b) that it stands for. Tests have y = 2 or 3 even in a plain Bell test."""

    columns: dict[str, NDArray[np.uint8]]
    plain: bool
    """Bob has two inputs only."""

    @classmethod
    def infer(cls, first_lines: Mapping[int, int]) -> "Meaning":
        """From the codes that occur, and the line on which each first does."""
        x, y, a, b = AS_WRITTEN.values()

        def first(mask: NDArray[np.bool_]) -> int:
            return min((line for code, line in first_lines.items() if mask[code]), default=0)

        def clash(what: str, one: NDArray[np.bool_], other: NDArray[np.bool_], remedy: str) -> None:
            if first(one) and first(other):
                raise InputError(
                    f"line {max(first(one), first(other))}: {what.format(first(one), first(other))}; {remedy}."
                )

        clash("x is 0 on line {} and 2 on line {}", x == 0, x == 2, "Alice has two inputs, 0/1 or 1/2")
        clash("y is 0 on line {} and 4 on line {}", y == 0, y == 4, "Bob has four inputs, 0 to 3 or 1 to 4")
        clash(
            "outputs are 0 on line {} and -1 on line {}",
            (a == 0) | (b == 0),
            (a == -1) | (b == -1),
            "write both parties' as 0/1 or as ±1, and name the value of a missed detection with --no-click",
        )
        seen = {int(y[code]) for code in first_lines}
        plain = seen <= {0, 1} or seen <= {1, 2}
        y = y - (4 in seen or (plain and 2 in seen)) + 2 * plain
        if line := first((b == MISSED) & (y >= 2)):
            raise InputError(f"line {line}: b is 2 in a test round; if 2 marks a missed detection, say --no-click 2.")
        one = -1 if first((a == -1) | (b == -1)) else 1
        bob = np.where(((b == NO_CLICK) | (b == MISSED)) & (y < 2), MISSED, b == one)
        columns = {"x": np.clip(x - bool(first(x == 2)), 0, 1), "y": np.clip(y, 0, 3), "a": a == one, "b": bob}
        return cls({role: column.astype(np.uint8) for role, column in columns.items()}, plain)

    def table(self, by_code: NDArray[Any]) -> NDArray[Any]:
        """Sum the weights of the codes into [x, y, a, b]."""
        table = np.zeros((2, 4, 2, 3), by_code.dtype)
        np.add.at(table, tuple(self.columns.values()), by_code)
        return table
