"""A program that copies the arrays of a MAT or HDF5 file on its input into an .npz file on its output.

The libraries for those formats can crash on a damaged file, so they run in a process of their own.
Its arguments are the format, and the limits on bytes in all, on bytes in memory and on arrays.
"""

import struct
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from typing import IO, Any

import numpy as np

TOO_LARGE, TOO_MANY, NO_LIBRARY, TOO_LARGE_TO_LOAD = 10, 11, 12, 13
"""Exit statuses."""
_COMPRESSED = 15
_DEEPEST = 8


def mat_arrays(file: IO[bytes], most_bytes: int) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    def within(name: str, value: Any, depth: int) -> Iterator[tuple[str, Any]]:
        if isinstance(value, dict) and depth < _DEEPEST:
            for field, inner in value.items():
                yield from within(f"{name}/{field}".lstrip("/"), inner, depth + 1)
        elif isinstance(value, np.ndarray) and not name.startswith("__"):
            yield name, value

    _check_unpacked_size(file, most_bytes)
    file.seek(0)
    yield from within("", loadmat(file, simplify_cells=True), 0)


def _check_unpacked_size(file: IO[bytes], most_bytes: int) -> None:
    """Each variable states its size in its first bytes, even if it is compressed."""
    order, total = "<" if file.read(128)[126:] == b"IM" else ">", 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(min(size, 4096)), 8))[1]
        if (total := total + size) > most_bytes:
            sys.exit(TOO_LARGE_TO_LOAD)
        file.seek(end)


def hdf5_arrays(file: IO[bytes]) -> Iterator[tuple[str, Any]]:
    """Data sets that live in other files are left out."""
    try:
        import h5py
    except ImportError:
        sys.exit(NO_LIBRARY)
    from_matlab, names = file.read(6) == b"MATLAB", list[str]()
    root = h5py.File(file)
    root.visit(names.append)
    for name in names:
        item = root[name]
        if isinstance(item, h5py.Dataset) and item.shape and not item.is_virtual and not item.external:
            if from_matlab and sum(length > 1 for length in item.shape) > 1 and item.size < 1 << 20:
                yield name, item[()].T  # MATLAB stores its axes in reverse
            else:
                yield name, item


def convert(arrays: Iterator[tuple[str, Any]], target: IO[bytes], most_bytes: int, most_arrays: int) -> None:
    plain = []
    for name, array in arrays:
        if not array.dtype.hasobject and array.shape:
            plain.append((name, array))
        if len(plain) > most_arrays:
            sys.exit(TOO_MANY)
    if sum(prod(array.shape) * array.dtype.itemsize for _, array in plain) > most_bytes:
        sys.exit(TOO_LARGE)
    with zipfile.ZipFile(target, "w") as archive:
        for name, array in plain:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                description = np.lib.format.dtype_to_descr(array.dtype)
                np.lib.format.write_array_header_2_0(
                    member, {"descr": description, "fortran_order": False, "shape": array.shape}
                )
                rows = max(1, (1 << 22) // max(1, prod(array.shape[1:])))
                for start in range(0, array.shape[0] if prod(array.shape) else 0, rows):
                    member.write(array[start : start + rows].tobytes())


if __name__ == "__main__":
    copied, loaded, members = map(int, sys.argv[2:])
    with suppress(ImportError, ValueError, OSError):  # a damaged file may claim any size
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (6 * loaded, 6 * loaded))
    found = mat_arrays(sys.stdin.buffer, loaded) if sys.argv[1] == "MAT" else hdf5_arrays(sys.stdin.buffer)
    convert(found, sys.stdout.buffer, copied, members)
