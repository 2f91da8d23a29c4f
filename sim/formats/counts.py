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
from sim.formats.files import LabFiles
from sim.formats.header import MOST_KINDS
from sim.formats.records import AS_WRITTEN, CODES
from sim.formats.sheet import Sheet

MAX_TABLE_ROWS = 100_000


@dataclass(frozen=True)
class Row:
    line: int
    code: int
    """With the inversions that apply to it."""
    weight: str
    others: dict[str, str]
    """The cells of the unused columns, by name."""

    @property
    def written(self) -> tuple[int, ...]:
        """Its x, y, a and b, as the file has them."""
        return tuple(int(column[self.code % CODES]) for column in AS_WRITTEN.values())


def read_rows(sheet: Sheet, kind: str, files: LabFiles) -> list[Row]:
    rows: list[Row] = []
    for block in files.blocks(files.paths[0], sheet):
        weights, others = block.columns[kind].cells(), {name: column.cells() for name, column in block.others.items()}
        for i, (line, code) in enumerate(
            zip(block.lines, files.encode(block, sheet.header, "xyab").tolist(), strict=True)
        ):
            rows.append(Row(line, code, weights[i], {name: column[i] for name, column in others.items()}))
            if len(rows) > MAX_TABLE_ROWS:
                raise InputError(f"a table may have at most {MAX_TABLE_ROWS:,} rows.")
    return rows


def are_shares(rows: list[Row]) -> bool:
    """Whether what are called counts add up to 1 for each pair of inputs."""
    totals: defaultdict[tuple[int, ...], Decimal] = defaultdict(Decimal)
    for row in rows:
        totals[row.written[:2]] += cells.number(row.weight) or 0
    fractions = any(0 < (cells.number(row.weight) or 0) < 1 for row in rows)
    return fractions and all(abs(total - 1) < 0.01 for total in totals.values())


def probabilities(rows: list[Row], code_count: int) -> NDArray[np.float64]:
    """By code."""
    weights, lines = np.zeros(code_count), dict[int, int]()
    for row in rows:
        if lines.setdefault(row.code, row.line) != row.line:
            raise InputError(f"line {row.line} repeats the entry of line {lines[row.code]}; remove one.")
        try:
            weights[row.code] = cells.probability(row.weight)
        except ValueError as error:
            raise InputError(f"line {row.line}: the probability {values.quoted(row.weight)} {error}.") from None
    return weights


def counts(rows: list[Row], numbers: cells.CountFormat, code_count: int) -> NDArray[Any]:
    """By code: integers, or floats if any count is not whole."""
    totals, whole = [0] * code_count, True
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
    listed = {row.written for row in rows}
    outputs = (0, 1) if one == 1 else (1, -1)
    return [
        f"x={x}, y={y}, a={a}, b={b}"
        for (x, y), a, b in product(sorted({outcome[:2] for outcome in listed}), outputs, outputs)
        if (x, y, a, b) not in listed
    ]


def kinds_of(rows: list[Row]) -> dict[str, dict[str, list[Row]]]:
    """For each unused column with few values, the rows with each value."""
    kinds: dict[str, dict[str, list[Row]]] = {name: {} for name in rows[0].others}
    for row, name in product(rows, kinds):
        kinds[name].setdefault(row.others[name], []).append(row)
    return {name: groups for name, groups in kinds.items() if len(groups) <= MOST_KINDS}
