"""The limits of size that docs/lab-data.md states, and what is left unread."""

from dataclasses import dataclass

from sim.basics.errors import InputError

MAX_FILE_BYTES = 1 << 37
"""Of a file, and of all that it unpacks to."""
MAX_COPIED_BYTES = 1 << 32
"""Of what is unpacked to a temporary file: the arrays of a MAT or HDF5 file, or a container within an archive."""
MAX_LOADED_BYTES = 1 << 29
"""Of what is held in memory at once: a workbook, a MAT file, or an array that is not stored row by row."""
MAX_JSON_BYTES = 1 << 24
MAX_MEMBERS = 1000
"""Files of an archive, arrays, or tables; with those of the containers within."""
MAX_DEPTH = 3
"""Containers within each other, such as a workbook in a zip file in a zip file."""
MAX_CELLS = 50_000_000
MAX_LINE = 1 << 16


@dataclass
class Unread:
    """A file, member or array that cannot be read. It matters only if the data that are sought are nowhere else."""

    name: str | None
    reason: str
    """The rest of a sentence that begins with its name."""

    def __str__(self) -> str:
        return f"{self.name!r:.60} {self.reason}." if self.name else f"it {self.reason}."


def too_large(limit: int) -> InputError:
    size = f"{limit >> 30} GiB" if limit >> 30 else f"{limit >> 20} MiB"
    return InputError(f"it holds more than the limit of {size}; save the data alone, as CSV or .npz.")


def too_many() -> InputError:
    return InputError(f"it has more than the limit of {MAX_MEMBERS:,} members, arrays or tables; save the data alone.")
