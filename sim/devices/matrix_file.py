"""Read a two-qubit density matrix from any container. Every number in the matrix's rows must be a part of it."""

import io
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.errors import InputError
from sim.basics.files import parse_json
from sim.basics.values import quoted
from sim.containers.arrays import Array
from sim.containers.limits import Unread, too_large
from sim.containers.opening import about, members_of
from sim.containers.table import Cells, Table
from sim.containers.text import Text
from sim.devices.quantum import as_state

Matrix = NDArray[np.complex128]

MAX_BYTES = 1 << 20
_MOST_NUMBERS, _MOST_LINES = 32, 200
_REAL = re.compile(r"(.*[_ /])?(re|r|real)([_ ].*)?", re.IGNORECASE)
_IMAGINARY = re.compile(r"(.*[_ /])?(im|i|imag|imaginary)([_ ].*)?", re.IGNORECASE)
_NAMES = ("rho", "ρ", "state", "matrix", "density_matrix", "density", "data")
_BASES = [[first + second for first in basis for second in basis] for basis in ("01", "HV", "↑↓", "UD", "GE")]
_BASES += [["0", "1", "10", "11"], list("0123"), list("1234")]
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TERM = re.compile(rf"([-+]?)([ij]\*?)?({_DECIMAL})?(\*?[ij]|im)?(?:/({_DECIMAL}))?")
_BEFORE_IMAGINARY = re.compile(rf"(?<=[\d.]) *([-+]) *(?=[ij]\*?[\d.]|{_DECIMAL} ?\*?[ij]\b)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class StateFile:
    name: str
    matrix: Matrix

    @classmethod
    def of(cls, given: Any) -> "StateFile":
        """From a path, an array, or the form that a plan keeps."""
        if isinstance(given, cls):
            return given
        path = os.fspath(given) if isinstance(given, str | os.PathLike) else None
        name = str(given.get("name", "an array")) if isinstance(given, Mapping) else Path(path or "an array").name
        with about(path or "the state"):
            return cls(name, as_state(_square(_from_data(given if path is None else _read(path)))))

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "real": self.matrix.real.tolist(), "imaginary": self.matrix.imag.tolist()}

    def __str__(self) -> str:
        return "".join(letter if letter.isprintable() else "?" for letter in self.name)


def _read(path: str) -> Any:
    """What the file holds, as JSON would have it. Several members are fields under their names."""
    found = {}
    for member in (members := members_of(path, MAX_BYTES)):
        if isinstance(member, Array) and np.prod(member.shape, dtype=float) <= _MOST_NUMBERS:
            found[member.name] = member.whole().tolist()
        elif isinstance(member, Table):
            found[member.name] = _from_text(member) if isinstance(member, Text) else _from_table(member)
    if not found:
        raise InputError(str(members[0]) if members and isinstance(members[0], Unread) else "it holds no 4 × 4 matrix.")
    return found if len(found) > 1 else found.popitem()[1]


def _from_text(file: Text) -> Any:
    """JSON, or a table, or what a program prints: that is put into lines of entries, and is then a table too."""
    if len(text := file.read(MAX_BYTES + 1)) > MAX_BYTES:
        raise too_large(MAX_BYTES)
    try:
        return parse_json(text)
    except ValueError as error:
        if re.match(r'\s*\{\s*"', text):
            raise InputError(f"it is not valid JSON: {error}.") from None
    if text.count("\n") > _MOST_LINES or len(text) > 500 * _MOST_LINES:
        raise InputError("it is far too long for a 4 × 4 matrix.")
    text = re.sub(r"(?m)^(\s*(%|//|sep=|# |#\w+ )|Quantum object:).*", "", text)  # comments, and QuTiP's title
    text = re.sub(r" (?=[iI]\b)", "", _BEFORE_IMAGINARY.sub(r"\1", re.sub(" +", " ", _plain(text))))
    before, *inside = re.split(r"[\[\]{}]", text)
    if len(re.findall(r"[\d.]+", " ".join(inside[:-1]))) >= 16:  # the entries are within brackets
        if re.search(r"(?<![\w.])[\d.]", before + inside[-1]):
            raise InputError(
                "it has numbers outside its brackets; write the matrix alone, with any factor multiplied in."
            )
        rows = inside[:-1] if inside[2:] else re.split(r"[;\n]", inside[0])
        return _from_table(Cells(None, [row.replace(",", " ").split() for row in rows]))
    return _from_table(Text(lambda: io.BytesIO(text.encode())))


def _from_table(table: Table) -> list[list[complex]] | Matrix:
    """Lines with fewer than two numbers are titles. MATLAB's "Columns 3 through 4" goes on to the right."""
    rows: list[list[complex]] = []
    labels, columns, going_on = [], None, None
    for number, row in enumerate(table.rows):
        cells = row[: max((i + 1 for i, cell in enumerate(row) if cell), default=0)]
        if wrapped := re.fullmatch(r"Columns? (\d+)( \w+ \d+)?", " ".join(filter(None, cells))):
            going_on = iter(rows.copy()) if wrapped[1] != "1" else None
        elif not rows and (top := next((own for own in (cells[-4:], cells[1:5], cells[:4]) if _order(own)), None)):
            columns = top
        elif sum(complex_number(cell) is not None for cell in cells) > (going_on is None):
            cells = cells[next(i for i, cell in enumerate(cells) if cell) :]
            while sum(complex_number(cell) is not None for cell in cells) >= 4 and _is_word(cells[-1]):
                last = cells.pop()  # a remark, or the row's label
                cells[:0] = [last] if any(last.upper() in basis for basis in _BASES) else []
            if len(cells) % 4 and (len(cells) > 4 or complex_number(cells[0]) is None) and cells[0][:1] != "#":
                labels.append(cells.pop(0))
            rows += [] if going_on else [[]]
            (next(going_on, []) if going_on else rows[-1]).extend(_entry(cell, table, number) for cell in cells)
    if len({len(row) for row in rows}) != 1 or len(labels) not in (0, len(rows)):
        found = f"rows of {', '.join(str(len(row)) for row in rows[:9])} entries" if rows else "no row of numbers"
        raise table.refusal(f"It has {found}, and a two-qubit density matrix has 4 rows of 4.")
    order = labels[:4] or columns
    return rows if order is None else _in_standard_order(_square(np.array(rows)), order, columns or order)


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not re.search(r"\d", cell) and complex_number(cell) is None


def _entry(cell: str, table: Table, row: int) -> complex:
    if (number := complex_number(cell)) is None:
        remedy = "if it is negative, write a minus sign" if cell[:1] == "(" else "write entries as 0.1+0.2i, alone"
        place = table.rows[row].index(cell) + 1
        raise table.refusal(f"{quoted(cell)} in line {table.line(row)}, column {place} is not a number; {remedy}.")
    return number


def _plain(text: str) -> str:
    return text.replace("−", "-").replace("–", "-").replace("*^", "e").replace("ⅈ", "i").replace("\xa0", " ")


def complex_number(text: str) -> complex | None:
    """Brackets may hold a complex number, as in Python. Around a real one they may mean a minus sign, so it is none.

    >>> [complex_number(text) for text in ("(5e-1-0.25j)", "0,5 + 0,1 I", "−i/2", "1/4", "0.1+-0.2i", "1+2", "(0.1)")]
    [(0.5-0.25j), (0.5+0.1j), -0.5j, (0.25+0j), (0.1-0.2j), None, None]
    """
    if len(text) > 200 or re.search(r"[\d.]\s+[\d.]", text) or re.fullmatch(r"\s*\([^ijIJ]*\)\s*", text):
        return None
    text = re.sub(r"[\s()']", "", _plain(text).lower()).replace("+-", "-").replace(",", ".")
    parts: dict[bool, float] = {}
    for term in re.split(r"(?<=[^e])(?=[-+])", text):
        if not (found := _TERM.fullmatch(term)):
            return None
        sign, before, size, after, divisor = found.groups()
        imaginary = bool(before or after)
        if imaginary in parts or (before and after) or not (size or imaginary) or not float(divisor or 1):
            return None
        parts[imaginary] = float(sign + (size or "1")) / float(divisor or 1)
    return complex(parts.get(False, 0), parts.get(True, 0))


def _from_data(data: Any, depth: int = 0) -> Matrix:
    """Nested lists of numbers, with complex ones as text or as their two parts; perhaps in a field of an object."""
    data = data.tolist() if isinstance(data, np.ndarray) and data.size <= _MOST_NUMBERS else data  # masked is None
    if depth > 8:
        raise InputError("it is nested too deeply for a 4 × 4 matrix.")
    if isinstance(data, Mapping):
        return _from_fields(data, depth + 1)
    if isinstance(data, list | tuple | np.ndarray):
        parts = [_from_data(part, depth + 1) for part in data] if len(data) <= _MOST_NUMBERS else []
        if len({part.shape for part in parts}) != 1:
            raise InputError("its lists are not the rows of a 4 × 4 matrix.")
        return np.array(parts)
    if (number := complex_number(str(data))) is None:
        raise InputError(f"{'a masked or empty entry' if data is None else quoted(data)} is not a number.")
    return np.array(number)


def _from_fields(data: Mapping[str, Any], depth: int) -> Matrix:
    real, imaginary = ([name for name in data if kind.fullmatch(str(name))] for kind in (_REAL, _IMAGINARY))
    nested = [name for name, value in data.items() if isinstance(value, list | Mapping | np.ndarray)]
    named = [name for name in nested if str(name).lower() in _NAMES]
    if len(real) == 1 and len(imaginary) <= 1 and (imaginary or len(nested) <= 1):
        parts = [_from_data(data[name], depth) for name in real + imaginary]
        if parts[0].shape != parts[-1].shape or any(part.imag.any() for part in parts):
            raise InputError("its real and imaginary parts are not real numbers in the same shape.")
        matrix = parts[0] + 1j * parts[1] if imaginary else parts[0]
    elif not imaginary and len(named or nested) == 1:
        matrix = _from_data(data[(named or nested)[0]], depth)
    else:
        raise InputError(
            f"its parts {quoted(list(data))} do not say which is the matrix; name it rho, or real and imag."
        )
    labels = next((data[name] for name in ("basis", "labels", "columns") if isinstance(data.get(name), list)), None)
    return matrix if labels is None else _in_standard_order(_square(matrix), labels, labels)


def _order(labels: Sequence[object]) -> list[int]:
    """For each label its place in the order 00, 01, 10, 11; empty if they are not those of a basis."""
    words = [re.sub(r"[|<>⟨⟩\s]", "", str(label)).upper() for label in labels]
    return next(([basis.index(word) for word in words] for basis in _BASES if sorted(words) == sorted(basis)), [])


def _in_standard_order(matrix: Matrix, rows: Sequence[object], columns: Sequence[object]) -> Matrix:
    if not (_order(rows) and _order(columns)):
        raise InputError(f"its labels {quoted(list(rows))} cannot be followed; give the basis 00, 01, 10, 11.")
    return matrix[np.ix_(np.argsort(_order(rows)), np.argsort(_order(columns)))]


def _square(array: Matrix) -> Matrix:
    """Real and imaginary parts may stand apart. Of the ways to join them, just one must give a Hermitian matrix."""
    array = np.squeeze(array)
    if not (np.maximum(abs(array.real), abs(array.imag)) < 1e100).all():
        raise InputError("it has entries that are huge or not finite, and none of a density matrix is above 1.")
    if array.shape in ((4, 4), (16,)):
        return array.reshape(4, 4)
    if array.shape not in ((4, 8), (8, 4), (16, 2), (4, 4, 2), (2, 4, 4)) or array.imag.any():
        raise InputError(f"it has the shape {array.shape}, and a two-qubit density matrix is 4 × 4.")
    # The two parts alternate by entry, by row, or as wholes.
    joined = [
        (array.reshape(-1, 2, run)[:, 0] + 1j * array.reshape(-1, 2, run)[:, 1]).reshape(4, 4) for run in (1, 4, 16)
    ]
    fitting = [rho for rho in joined if abs(rho - rho.conj().T).max() < 0.02 and abs(np.trace(rho) - 1) < 0.05]
    if not fitting or any(abs(rho - fitting[0]).max() > 0 for rho in fitting):
        raise InputError("its 32 numbers are not clearly the two parts of a state; write entries as 0.1+0.2i.")
    return fitting[0]
