"""Read the parity-check matrix of `--code`: MacKay's alist format, or a sparse matrix that scipy has saved."""

import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ec.codes.matrix import ParityMatrix
from sim.basics.errors import InputError
from sim.basics.files import note_read, read_text
from sim.basics.values import quoted

MAX_BYTES = 1 << 26
_BLANKS = re.compile(r"[\s,;\"]+")


def matrix_of(given: Any) -> ParityMatrix:
    """From a file's name, or a dense or sparse matrix."""
    if isinstance(given, ParityMatrix):
        return given
    is_file = isinstance(given, str | os.PathLike)
    try:
        return ParityMatrix.of(_read(Path(given)) if is_file else given)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"--code {given if is_file else 'is refused'}: {str(error).rstrip('.')}.") from None


def _read(path: Path) -> Any:
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return _from_alist(read_text(path, MAX_BYTES))
    note_read(path)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise InputError(f"{path} unpacks to more than {MAX_BYTES >> 20} MB.")
        return sparse.load_npz(path)
    except (ValueError, LookupError, TypeError, OSError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        raise ValueError("it is an archive, but not a whole matrix from scipy.sparse.save_npz") from None


def _from_alist(text: str) -> Any:
    """The two sizes, the two largest weights, all weights, and the places of the ones by column and again by row.

    Places count from 1, so a 0 among them is padding. Some files give the rows first, and the longer side is the bits.
    """
    numbers = _numbers_in(text)
    if len(numbers) < 4 or len(numbers) < 4 + (sides := int(numbers[0] + numbers[1])):
        raise ValueError("it ends before the sizes and the weights of an alist file are complete")
    (columns, rows), weights, places = numbers[:2], numbers[4 : 4 + sides], numbers[4 + sides :]
    places, ones = places[places > 0], weights[:columns].sum()
    if len(places) != weights.sum() or len(places) != 2 * ones:
        raise ValueError(
            f"its weights count {ones:,} ones by column and {weights[columns:].sum():,} by row, but it lists "
            f"{len(places):,} places in all"
        )
    owners = np.repeat(np.concatenate([np.arange(columns), np.arange(rows)]), weights)
    if places[:ones].max(initial=0) > rows or places[ones:].max(initial=0) > columns:
        raise ValueError(f"it lists a place outside its {rows:,} rows and {columns:,} columns")
    by_column = sparse.csr_array((np.ones(ones), (places[:ones] - 1, owners[:ones])), (rows, columns))
    by_row = sparse.csr_array((np.ones(ones), (owners[ones:], places[ones:] - 1)), (rows, columns))
    if (by_column != by_row).nnz:
        raise ValueError("its lists by column and by row are not those of one matrix")
    return by_row if rows < columns else by_row.T


def _numbers_in(text: str) -> Any:
    """All numbers of the file. Comments after # are passed over, as are lines of words before the first number."""
    numbers: list[int] = []
    for number, line in enumerate(text.splitlines(), 1):
        words = _BLANKS.sub(" ", line.partition("#")[0]).split()
        wrong = [word for word in words if not (word.isdecimal() and len(word) < 10)]
        if wrong and numbers:
            raise ValueError(f"line {number:,} has {quoted(wrong[0])}, and an alist file has only whole numbers")
        if not wrong:
            numbers += map(int, words)
    return np.array(numbers, np.int64)
