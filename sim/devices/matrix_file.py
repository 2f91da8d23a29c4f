"""Read a two-qubit density matrix from .npy, CSV or JSON. Every number in the file must be a part of it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.errors import InputError
from sim.basics.files import parse_json, read_text, reading
from sim.basics.values import quoted
from sim.devices.matrix_text import complex_number, in_standard_order, rows_of
from sim.devices.quantum import as_state

Matrix = NDArray[np.complex128]

MAX_BYTES = 1 << 20
_REAL, _IMAGINARY = (
    re.compile(r"(.*[_ ])?(re|r|real)([_ ].*)?", re.I),
    re.compile(r"(.*[_ ])?(im|i|imag|imaginary)([_ ].*)?", re.I),
)
_NAMES = ("rho", "ρ", "state", "matrix", "density_matrix", "density", "data")
_NOT_TEXT = {
    b"PK": "a zip archive, workbook or .npz",
    b"MATLAB": "a .mat file",
    b"\x89HDF": "HDF5",
    b"\x80": "a pickle",
}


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
        try:
            return cls(name, as_state(_square(_read(path) if path is not None else _from_json(given))))
        except InputError as error:
            cause = str(error)
            raise InputError(cause if cause.startswith(f"{path} ") else f"{path or 'the state'}: {cause}") from None

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "real": self.matrix.real.tolist(), "imaginary": self.matrix.imag.tolist()}

    def __str__(self) -> str:
        return "".join(letter if letter.isprintable() else "?" for letter in self.name)


def _read(path: str) -> Matrix:
    with reading(path) as file:
        data = file.read(MAX_BYTES + 1)
    if data.startswith(b"\x93NUMPY"):
        return _from_npy(data)
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"it is {kind}; save the matrix as .npy, CSV or JSON.")
    text = read_text(path, MAX_BYTES)
    try:
        document = parse_json(text)
    except ValueError as error:
        if re.match(r'\s*\{\s*"', text):
            raise InputError(f"it is not valid JSON: {error}.") from None
        return rows_of(text)
    return _from_json(document)


def _from_npy(data: bytes) -> Matrix:
    stream = BytesIO(data)
    try:
        first = np.lib.format.read_magic(stream) == (1, 0)
        shape, _, kind = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(stream)
        if kind.kind in "iufc" and np.prod(shape, dtype=float) <= 32:
            return np.asarray(np.load(BytesIO(data), allow_pickle=False), complex)
    except (ValueError, EOFError, SyntaxError, TypeError, OverflowError):
        raise InputError("it is a damaged .npy file.") from None
    raise InputError(f"it holds an array of shape {shape} and type {kind}, not a 4 × 4 matrix of numbers.")


def _from_json(data: Any, depth: int = 0) -> Matrix:
    """Nested lists of numbers, with complex ones as text or as their two parts; perhaps in a field of an object."""
    if depth > 8:
        raise InputError("it is nested too deeply for a 4 × 4 matrix.")
    if isinstance(data, Mapping):
        return _from_object(data, depth + 1)
    if isinstance(data, list | tuple | np.ndarray) and np.ndim(data[:1] if isinstance(data, np.ndarray) else [0]):
        parts = [_from_json(own, depth + 1) for own in list(data[:33])]
        if len(data) > 32 or len({own.shape for own in parts}) != 1:
            raise InputError("its lists are not the rows of a 4 × 4 matrix.")
        return np.array(parts)
    if (number := complex_number(str(data))) is None:
        raise InputError(f"{quoted(data)} is not a number.")
    return np.array(number)


def _from_object(data: Mapping[str, Any], depth: int) -> Matrix:
    real, imaginary = ([name for name in data if kind.fullmatch(str(name))] for kind in (_REAL, _IMAGINARY))
    nested = [name for name, own in data.items() if isinstance(own, list | Mapping)]
    named = [name for name in nested if str(name).lower() in _NAMES]
    if len(real) == 1 and len(imaginary) <= 1 and (imaginary or len(nested) <= 1):
        parts = [_from_json(data[name], depth) for name in real + imaginary]
        if parts[0].shape != parts[-1].shape or any(part.imag.any() for part in parts):
            raise InputError("its real and imaginary parts are not real numbers in the same shape.")
        matrix = parts[0] + 1j * parts[1] if imaginary else parts[0]
    elif not imaginary and len(named or nested) == 1:
        matrix = _from_json(data[(named or nested)[0]], depth)
    else:
        raise InputError(
            f"its fields {quoted(list(data))} do not say which is the matrix; name it rho, or give real and imag."
        )
    labels = next((data[name] for name in ("basis", "labels", "columns") if isinstance(data.get(name), list)), None)
    return matrix if labels is None else in_standard_order(_square(matrix), labels, labels)


def _square(array: Matrix) -> Matrix:
    """Real and imaginary parts may stand apart. Of the ways to join them, just one must give a Hermitian matrix."""
    array = np.squeeze(array)
    if array.shape in ((4, 4), (16,)):
        return array.reshape(4, 4)
    if array.shape not in ((4, 8), (8, 4), (16, 2), (4, 4, 2), (2, 4, 4)) or array.imag.any():
        raise InputError(f"it has the shape {array.shape}, and a two-qubit density matrix is 4 × 4.")
    # The two parts alternate by entry, by row, or as wholes.
    readings = [array.reshape(-1, 2, run)[:, 0] + 1j * array.reshape(-1, 2, run)[:, 1] for run in (1, 4, 16)]
    squares = [own.reshape(4, 4) for own in readings]
    fitting = [own for own in squares if abs(own - own.conj().T).max() < 0.02 and abs(np.trace(own) - 1) < 0.05]
    if not fitting or any(abs(own - fitting[0]).max() > 0 for own in fitting):
        raise InputError(
            "its 32 numbers are not clearly the real and imaginary parts of a state; write entries as 0.1+0.2i."
        )
    return fitting[0]
