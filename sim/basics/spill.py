"""Where a long array lives: in memory while there is room, and otherwise in a mapped temporary file.

Only its owner can read such a file. It has no name, and vanishes with its arrays or the process.
"""

import mmap
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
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
_reserves: list["_File"] = []


@contextmanager
def spilling_into(folder: Path | None) -> Iterator[None]:
    """For secrets: meanwhile, files are made only in this folder, or with None not at all."""
    _folders.append(folder)
    try:
        yield
    finally:
        _folders.remove(folder)


@contextmanager
def reserving(size: int, folder: Path) -> Iterator[None]:
    """Occupy so many bytes of the disk now. Meanwhile arrays spill into those, even if others fill up the rest."""
    with ExitStack() as stack:
        with _needing(size, folder):
            reserve = stack.enter_context(closing(_File(folder)))
            reserve.write_zeros(0, size)
        _reserves.append(reserve)
        stack.callback(_reserves.remove, reserve)
        yield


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
    with _needing(size, folder):
        if _reserves:
            return np.frombuffer(_reserves[-1].mapped_zeros(size), dtype)
        with closing(_File(folder)) as file:
            return np.frombuffer(file.mapped_zeros(size), dtype)


@contextmanager
def _needing(size: int, folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"the run does not fit in memory, and {folder} has no room for {size:,} more bytes: {error.strerror}. "
            "Free some space there."
        ) from None


class _File:
    """A temporary file. An array takes its first gap that is wide enough, or else lengthens it."""

    def __init__(self, folder: Path) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        self._ends: dict[int, int] = {}
        """By its start, where each living array ends."""

    def write_zeros(self, start: int, size: int) -> None:
        """They are written out, as a hole in a mapped file would kill the process once the disk is full."""
        self._file.seek(start)
        for done in range(0, size, 1 << 22):
            self._file.write(bytes(min(1 << 22, size - done)))
        self._file.flush()

    def mapped_zeros(self, size: int) -> mmap.mmap:
        with self._lock:
            start = 0
            for first, end in sorted(self._ends.copy().items()):
                if start + size <= first:
                    break
                start = end + -end % mmap.ALLOCATIONGRANULARITY
            self.write_zeros(start, size)
            mapped = mmap.mmap(self._file.fileno(), size, offset=start)
            self._ends[start] = start + size
        weakref.finalize(mapped, self._ends.pop, start)
        return mapped

    def close(self) -> None:
        """Its arrays live on. The space behind the last of them is given back, where the system allows that."""
        with self._lock, suppress(OSError), self._file:
            self._file.truncate(max(self._ends.copy().values(), default=0))
