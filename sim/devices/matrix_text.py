"""A complex matrix as text, the way numpy, MATLAB, Mathematica, spreadsheets and people write it."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sim.basics.errors import InputError
from sim.basics.values import quoted

Matrix = NDArray[np.complex128]

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_TERM = re.compile(rf"([-+]?)([ijIJ]\*?)?({_DECIMAL})?(\*?[ijIJ]|im)?(?:/({_DECIMAL}))?")
_BASES = ("01", "HV", "↑↓", "UD", "GE")
_MOST_LINES = 200


def complex_number(text: str) -> complex | None:
    """
    >>> [complex_number(text) for text in ("(5e-1-0.25j)", "0.5 + 0.1 I", "−i/2", "1/4", "0.1+-0.2i", "1+2")]
    [(0.5-0.25j), (0.5+0.1j), -0.5j, (0.25+0j), (0.1-0.2j), None]
    """
    if len(text) > 200 or re.search(r"[\d.]\s+[\d.]", text):
        return None
    text = re.sub(r"[\s()]", "", _plain(text)).replace("+-", "-")
    parts: dict[bool, float] = {}
    for term in re.split(r"(?<=[^eE])(?=[-+])", text):
        if not (found := _TERM.fullmatch(term)):
            return None
        sign, before, size, after, divisor = found.groups()
        imaginary = bool(before or after)
        if imaginary in parts or (before and after) or not (size or imaginary) or not float(divisor or 1):
            return None
        parts[imaginary] = float(sign + (size or "1")) / float(divisor or 1)
    return complex(parts.get(False, 0), parts.get(True, 0))


def _plain(text: str) -> str:
    return text.replace("−", "-").replace("–", "-").replace("*^", "e").replace("ⅈ", "i").replace("\xa0", " ")


def rows_of(text: str) -> Matrix:
    """The numbers of a table. Comments and titles are passed over, and labels of rows and columns are followed."""
    lines = [line for line in _lines(text) if line.strip(" \t,;")]
    if len(lines) > _MOST_LINES:
        raise InputError(f"it has over {_MOST_LINES} lines, and a two-qubit density matrix has 4 rows.")
    rows = [cells for line in lines if not _is_title(cells := _cells(line))]
    columns = rows.pop(0)[-4:] if len(rows) == 5 and _are_labels(rows[0][-4:]) else None
    labels = [row[0] for row in rows]
    if labelled := len(rows) == 4 and all(len(row) in (5, 9) for row in rows) and _are_labels(labels):
        rows = [row[1:] for row in rows]
    if not rows or len({len(row) for row in rows}) != 1:
        found = f"rows of {', '.join(str(len(row)) for row in rows[:9])} entries" if rows else "no row of numbers"
        raise InputError(f"it has {found}, and a two-qubit density matrix has 4 rows of 4.")
    if bad := [(number, cell) for number, row in enumerate(rows) for cell in row if complex_number(cell) is None]:
        raise InputError(f"{quoted(bad[0][1])} in row {bad[0][0] + 1} is not a number; write entries as 0.1+0.2i.")
    matrix = np.array([[complex_number(cell) for cell in row] for row in rows])
    order = labels if labelled else columns
    if order and _places(order) + _places(columns or order) != [0, 1, 2, 3] * 2:
        return in_standard_order(matrix, order, columns or order)
    return matrix


def _lines(text: str) -> list[str]:
    """One for each row. Within brackets a row may go over several lines, or share one."""
    text = re.sub(r"(?m)^\s*(%|//|sep=).*|#.*", "", _plain(text))
    if found := re.search(r"[\[{].*[\]}]", text, re.S):
        if re.search(r"(?<![\w.])[\d.]", text[: found.start()] + text[found.end() :]):
            raise InputError(
                "it has numbers outside its brackets; write the matrix alone, with any factor multiplied in."
            )
        inner = found[0][1:-1]
        if re.match(r"\s*[\[{]", inner):
            return [" ".join(row.strip(", \n[{").split()) for row in re.split(r"[\]}]", inner)]
        return re.split(r"[;\n]", re.sub(r"[\[\]{}]", "", inner))
    return text.split("\n")


def _cells(line: str) -> list[str]:
    """A comma is a decimal mark if something else parts the entries."""
    line = line.strip(" ").rstrip(" \t;,")
    if '"' in line and ";" not in line and "\t" not in line:
        line = re.sub(r'("[^"]*")|,', lambda found: found[1] or ";", line)
    mark = next((mark for mark in (";", "\t", ",") if mark in line), None)
    # Between blanks, a sign with a blank after it joins the two parts of an entry.
    by_blanks = re.sub(r"\s+(?=[ijIJ]\b)", "", re.sub(r"\s*([-+])\s+", r"\1", line)).split()
    if len(by_blanks) == 8 and all(re.fullmatch(r"[-+].*[ij]", cell) for cell in by_blanks[1::2]):  # as numpy pads
        by_blanks = [real + imaginary for real, imaginary in zip(by_blanks[::2], by_blanks[1::2], strict=True)]
    elif len(by_blanks) > 4:
        by_blanks = re.sub(r"(?<=[\d.])\s+(?=[-+][\d.]+(?:e[-+]\d+)?\s*j)", "", " ".join(by_blanks)).split()
    decimal_commas = mark == "," and len(by_blanks) >= 4 and not re.search(r",\s|\s,|\.", line)
    cells = by_blanks if mark is None or decimal_commas else line.split(mark)
    return [cell.strip(" \t\"'").replace(",", ".") for cell in cells]


def _is_title(cells: list[str]) -> bool:
    """Words, such as "rho =" or "Real part". A line with several numbers is never one."""
    numbers = sum(complex_number(cell) is not None for cell in cells)
    return numbers < min(2, len(cells)) and not _are_labels(cells[-4:]) and not re.search(r"\d\.\d", " ".join(cells))


def _places(labels: Sequence[object]) -> list[int]:
    """For each label its place in the order 00, 01, 10, 11; empty if they are not those of a basis."""
    words = [re.sub(r"[|<>⟨⟩\s]", "", str(label)).upper() for label in labels]
    known = [[first + second for first in basis for second in basis] for basis in _BASES]
    known += [["0", "1", "10", "11"], list("0123"), list("1234")]
    return next(([order.index(word) for word in words] for order in known if sorted(words) == sorted(order)), [])


def _are_labels(cells: Sequence[str]) -> bool:
    return bool(_places(cells))


def in_standard_order(matrix: Matrix, rows: Sequence[object], columns: Sequence[object]) -> Matrix:
    if not (_places(rows) and _places(columns)) or matrix.shape != (4, 4):
        raise InputError(
            f"its labels {quoted(list(rows))} cannot be followed; give the basis 00, 01, 10, 11 in this order."
        )
    return matrix[np.ix_(np.argsort(_places(rows)), np.argsort(_places(columns)))]
