"""How large a file may be. docs/lab-data.md states these."""

from sim.basics.errors import InputError

MAX_FILE_BYTES = 1 << 37
"""Of a file; and of text or arrays once unpacked, which are read as a stream."""
MAX_ARCHIVE_BYTES = 1 << 34
"""Of the other members of a zip file, together."""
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


def too_large(limit: int) -> InputError:
    size = f"{limit >> 30} GiB" if limit >> 30 else f"{limit >> 20} MiB"
    return InputError(f"it unpacks to more than the limit of {size}; save the Bell test alone, as CSV or .npz.")


def too_many() -> InputError:
    return InputError(f"it has more than the limit of {MAX_MEMBERS:,} members; give the file with the Bell test alone.")
