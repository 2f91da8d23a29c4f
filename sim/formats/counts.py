"""Read a table of counts or probabilities, and notice what is odd about it."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.records import AS_WRITTEN, CODES, Encoder
from sim.formats.tables import Sheet

MAX_TABLE_ROWS = 100_000


@dataclass(frozen=True)
class Row:
    line: int
    code: int
    weight: str
    others: dict[str, str]
    """The cells of the unused columns, by name."""


def read_rows(sheet: Sheet, kind: str, encoder: Encoder) -> list[Row]:
    rows: list[Row] = []
    for block in sheet.blocks:
        weights, others = block.columns[kind].cells(), {name: column.cells() for name, column in block.others.items()}
        for i, (line, code) in enumerate(zip(block.lines, encoder.encode(block).tolist(), strict=True)):
            rows.append(Row(line, code, weights[i], {name: column[i] for name, column in others.items()}))
            if len(rows) > MAX_TABLE_ROWS:
                raise InputError(f"a table may have at most {MAX_TABLE_ROWS:,} rows.")
    return rows


def are_shares(rows: list[Row]) -> bool:
    """Whether what are called counts add up to 1 for each pair of inputs."""
    totals: defaultdict[tuple[int, int], Decimal] = defaultdict(Decimal)
    for row in rows:
        totals[int(AS_WRITTEN["x"][row.code]), int(AS_WRITTEN["y"][row.code])] += cells.number(row.weight) or 0
    fractions = any(0 < (cells.number(row.weight) or 0) < 1 for row in rows)
    return fractions and all(abs(total - 1) < 0.01 for total in totals.values())


def probabilities(rows: list[Row]) -> NDArray[np.float64]:
    """By code."""
    weights, lines = np.zeros(CODES), dict[int, int]()
    for row in rows:
        if lines.setdefault(row.code, row.line) != row.line:
            raise InputError(f"line {row.line} repeats the entry of line {lines[row.code]}; remove one.")
        try:
            weights[row.code] = cells.probability(row.weight)
        except ValueError as error:
            raise InputError(f"line {row.line}: the probability {values.quoted(row.weight)} {error}.") from None
    return weights


def counts(rows: list[Row], numbers: cells.CountFormat) -> NDArray[Any]:
    """By code: integers, or floats if any count is not whole."""
    totals, whole = [0] * CODES, True
    for row in rows:
        try:
            count: Any = numbers.read(row.weight)
        except ValueError as error:
            raise InputError(f"line {row.line}: the count {values.quoted(row.weight)} {error}.") from None
        totals[row.code] += count
        whole = whole and count % 1 == 0
        if totals[row.code] > cells.MAX_COUNT:
            raise InputError(f"line {row.line}: the counts of one outcome add up to more than {cells.MAX_COUNT:.0e}.")
    return np.array([int(total) if whole else float(total) for total in totals])


def pooling(rows: list[Row]) -> str | None:
    """Which rows were added up, and what tells them apart."""
    first: dict[int, Row] = {}
    repeats = [row for row in rows if first.setdefault(row.code, row) is not row]
    if not repeats:
        return None
    differing = [
        name for name in rows[0].others if any(row.others[name] != first[row.code].others[name] for row in repeats)
    ]
    apart = f", across the column {' and '.join(map(values.quoted, differing))}" if differing else ""
    example = f"line {repeats[0].line} repeats the outcome of line {first[repeats[0].code].line}"
    return f"{len(rows):,} rows into {len(first)} outcomes{apart} ({example})"


def missing_outcomes(rows: list[Row], one: int) -> list[str]:
    """The outcomes that have no row though their inputs have, in the file's own labels."""
    listed = {tuple(int(column[row.code]) for column in AS_WRITTEN.values()) for row in rows}
    outputs = (0, 1) if one == 1 else (1, -1)
    return [
        f"x={x}, y={y}, a={a}, b={b}"
        for (x, y), a, b in product(sorted({outcome[:2] for outcome in listed}), outputs, outputs)
        if (x, y, a, b) not in listed
    ]
