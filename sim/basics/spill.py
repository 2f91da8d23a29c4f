"""Where a long array lives: in memory while there is room, and otherwise in a mapped temporary file.

Only its owner can read such a file. It has no name, and vanishes with the array or the process.
"""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sim.basics.errors import InputError
from sim.basics.memory import available_bytes

LONG_BYTES = 1 << 23
"""A shorter array always lives in memory."""
WORKING_BYTES = 0.5e9
"""What a run needs beside its long arrays: libraries, decoders and pieces of strings."""
_SHARE = 0.6
"""Of the remaining memory, for long arrays. The rest is for messages, and for the pages of the mapped files."""

_lock = threading.RLock()
_held: dict[int, int] = {}
"""The bytes of each long array in memory. They are counted here, as the system counts zeros only once they are used."""
_budget = 0.0
_folders: list[Path | None] = []


@contextmanager
def spilling_into(folder: Path | None) -> Iterator[None]:
    """For secrets: meanwhile, files are made only in this folder, or with None not at all."""
    _folders.append(folder)
    try:
        yield
    finally:
        _folders.remove(folder)


def spill_folder() -> Path | None:
    return _folders[-1] if _folders else Path(tempfile.gettempdir())


def memory_for_arrays() -> float:
    """The bytes that long arrays may take together, if none is held yet."""
    return max(0.0, _SHARE * (available_bytes() - WORKING_BYTES))


def zeros(count: int, dtype: DTypeLike = np.uint8) -> NDArray[Any]:
    """As `numpy.zeros`, but a long array may lie on disk."""
    global _budget
    size = count * np.dtype(dtype).itemsize
    if size < LONG_BYTES or (folder := spill_folder()) is None:
        return np.zeros(count, dtype)
    with _lock:
        held = sum(_held.copy().values())
        _budget = max(memory_for_arrays(), _budget if held else 0)
        if held + size <= _budget:
            array = np.zeros(count, dtype)
            _held[id(array)] = size
            weakref.finalize(array, _held.pop, id(array))
            return array
    return np.frombuffer(_mapped(size, folder), dtype)


def _mapped(size: int, folder: Path) -> mmap.mmap:
    """The zeros are written out, as a hole in a mapped file would kill the process once the disk is full."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            for start in range(0, size, 1 << 22):
                file.write(bytes(min(1 << 22, size - start)))
            file.flush()
            return mmap.mmap(file.fileno(), size)
    except OSError as error:
        raise InputError(
            f"the run does not fit in memory, and {folder} has no room for {size:,} more bytes: {error.strerror}. "
            "Free some space there."
        ) from None
