"""Rows of a log as small integer codes.

Whether 1 means bit 1 or the value +1 shows only once the whole file is read, so a code keeps the values as written.
"""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.lab import cells
from sim.lab.blocks import Block

NO_CLICK = 9
WRITTEN = {"x": (0, 1, 2), "y": (0, 1, 2, 3, 4), "a": (-1, 0, 1, NO_CLICK), "b": (-1, 0, 1, 2, 3, NO_CLICK)}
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
    _check_formulas(block)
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
        if role in "xy" and cells.number(token) == -1:
            remedy = "if x and y are the outputs here, say --columns x=a,y=b,a=x,b=y"
        what = f"is {values.quoted(token)}, not {_EXPECTED[role]}" if token else "is empty"
        raise InputError(f"line {line}: {role} {what}, and no round may be dropped; {remedy}.")
    return codes


def blank_code(roles: set[str]) -> np.uint16:
    """Stands for the columns that one party's log lacks, by values that fit every convention."""
    blanks = {"x": 0, "y": 0, "a": 1, "b": 1}
    return np.uint16(sum(WRITTEN[role].index(blanks[role]) * _STRIDES[role] for role in roles))


def _check_formulas(block: Block) -> None:
    for column in block.columns.values():
        if cells.UNCALCULATED in column.tokens:
            raise InputError(
                f"line {block.lines[column.cells().index(cells.UNCALCULATED)]} has formulas without stored values; "
                "open the workbook in a spreadsheet program, calculate it and save it again."
            )


def _index(role: str, token: str, no_click: str | None) -> int:
    value = cells.number({"false": "0", "true": "1"}.get(token.casefold(), token))
    if role in "ab" and no_click is not None:
        mark = no_click.strip()
        if token.casefold() == mark.casefold() or (value is not None and value == cells.number(mark)):
            return WRITTEN[role].index(NO_CLICK)
    return next((i for i, written in enumerate(WRITTEN[role]) if written == value != NO_CLICK), -1)
