"""A program that copies the arrays of a MAT or HDF5 file on its input into an .npz file on its output.

The libraries for those formats can crash on a damaged file, so they run in this process of their own. Its arguments
are the format, and the limits on bytes in all, on bytes in memory and on arrays. What cannot be read becomes an empty
member, whose comment says why.
"""

import pickletools
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from math import prod
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

TOO_LARGE, TOO_MANY, NO_LIBRARY, TOO_LARGE_TO_LOAD = 10, 11, 12, 13
"""Exit statuses."""
_MATLAB_OBJECT = "is a MATLAB table or other object, which only MATLAB can read; export it with writetable, as CSV"

Found = Iterator[tuple[str, NDArray[Any] | str]]
"""Each array's name, and the array or why it cannot be read."""


class _UnreadableError(Exception):
    """Of one data set. Its text is the rest of a sentence that begins with the name."""


def _plain(name: str, array: NDArray[Any]) -> Found:
    """Records become an array for each field, and objects become text."""
    if array.dtype.names:
        for field in array.dtype.names:
            yield from _plain(f"{name}/{field}", array[field])
    elif not array.dtype.hasobject:
        yield name, array.view(array.dtype.str)  # without h5py's notes on the type
    elif all(isinstance(cell, str | bytes) for cell in array.flat):
        texts = [cell if isinstance(cell, bytes) else cell.encode() for cell in array.flat]
        yield name, np.array(texts, "S32").reshape(array.shape)  # labels are short, and longer texts are notes
    else:
        yield name, "holds neither numbers nor short texts"


def mat_arrays(name: str, value: Any) -> Found:
    """Within what `scipy.io.loadmat` gives."""
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        yield name, _MATLAB_OBJECT
    elif isinstance(value, dict):
        for key in (key for key in value if not key.startswith("__")):
            yield from mat_arrays(f"{name}/{key}".lstrip("/"), value[key])
    elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):  # a struct array
        if all(np.ndim(cell) for cell in value[0].values()):  # each entry is a run of its own
            yield from mat_arrays(name, {str(i): entry for i, entry in enumerate(value, 1)})
        else:
            for key in value[0]:
                yield f"{name}/{key}", np.array([own[key] if np.isscalar(own[key]) else "null" for own in value])
    elif isinstance(value, np.ndarray) and value.ndim:
        yield from _plain(name, value)


def hdf5_arrays(file: IO[bytes], most_bytes: int) -> Found:
    try:
        import h5py
    except ImportError:
        sys.exit(NO_LIBRARY)
    from_matlab, names = file.read(6) == b"MATLAB", list[str]()
    root = h5py.File(file)
    root.visit(names.append)
    if sum(root[name].nbytes for name in names if isinstance(root[name], h5py.Dataset)) > most_bytes:
        sys.exit(TOO_LARGE)
    handled = ["#refs#/", "#subsystem#/"]  # MATLAB's own storage, and then the parts of each pandas frame
    for name in (name for name in names if not name.startswith(tuple(handled))):
        item = root[name]
        try:
            if _attribute(item, "pandas_type") in ("frame", "frame_table"):
                handled.append(f"{name}/")
                yield from _pandas_table(name, item["table"]) if "table" in item else _pandas_frame(name, item)
            elif "MATLAB_object_decode" in item.attrs:
                yield name, _MATLAB_OBJECT
            elif isinstance(item, h5py.Dataset) and item.shape:
                yield from _plain(name, _read(item).T if from_matlab else _read(item))  # MATLAB reverses its axes
                yield from _names_among_attributes(name, item)
        except _UnreadableError as error:
            yield name, str(error)


def _read(item: Any) -> NDArray[Any]:
    import h5py

    if item.is_virtual or item.external:
        raise _UnreadableError("is stored in other files; copy it into this one with h5repack")
    properties = item.id.get_create_plist()
    for number, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise _UnreadableError(
                f"is compressed with the HDF5 filter {number} ({name.decode(errors='replace')[:30] or 'unnamed'}), "
                "which h5py lacks here; save it with zlib or gzip compression, or none"
            )
    if missing := item.size - _entries_written(item):
        raise _UnreadableError(
            f"has {item.size:,} entries, of which {missing:,} were never written, as when a run ends before its last "
            "rounds; resize it to the rounds that were recorded"
        )
    try:
        if item.dtype.hasobject or "CLASS" not in item.attrs:
            return np.asarray(item[()])
    except TypeError:  # numpy has no such type
        raise _UnreadableError("holds neither numbers nor short texts") from None
    values = np.zeros(item.shape, item.dtype)  # h5py cannot convert the Booleans of PyTables, so take them as stored
    if item.size and item.id.get_type().get_size() == item.dtype.itemsize:
        item.id.read(h5py.h5s.ALL, h5py.h5s.ALL, values, item.id.get_type())
        return values
    return np.asarray(item[()])


def _entries_written(item: Any) -> int:
    """HDF5 reads the others as zeros, which would pass for won rounds."""
    if item.chunks is None:
        return int(item.size if item.id.get_storage_size() else 0)
    corners: list[tuple[int, ...]] = []
    item.id.chunk_iter(lambda chunk: corners.append(chunk.chunk_offset))
    return sum(prod(np.clip(np.subtract(item.shape, corner), 0, item.chunks).tolist()) for corner in corners)


def _attribute(item: Any, name: str) -> Any:
    """With bytes as text; None if it is absent or cannot be read."""
    with suppress(OSError, TypeError):
        value = item.attrs.get(name)
        return value.decode(errors="replace") if isinstance(value, bytes) else value
    return None


def _names_among_attributes(name: str, item: Any) -> Found:
    """Attributes that could name the columns of a data set, as arrays of texts beside it."""
    for key in item.attrs if item.ndim > 1 else ():
        value = _attribute(item, key)
        texts = np.array(re.findall(r"[^\s,;\[\]'\"]+", value), object) if isinstance(value, str) else value
        if isinstance(texts, np.ndarray) and texts.dtype.kind in "OSU" and texts.size in (*item.shape, item.ndim):
            yield from _plain(f"{name}/{key}", texts)


def _pandas_frame(name: str, group: Any) -> Found:
    """What `DataFrame.to_hdf` writes: the columns in blocks by type. `pandas.read_hdf` would unpickle."""
    if group.attrs["nblocks"] == 1 and group["block0_items"].dtype.kind == "i":  # its columns have no names
        yield name, _read(group["block0_values"])
        return
    if "axis1" in group and (index := _attribute(group["axis1"], "name")) != "N.":
        yield f"{name}/{index}", _read(group["axis1"])
    for block in range(group.attrs["nblocks"]):
        values = group[f"block{block}_values"]
        columns = _read(values).T if values.ndim == 2 else None
        for i, label in enumerate(_read(group[f"block{block}_items"]).astype("S").tolist()):
            pickled = 'is stored as a pickle, which could run code; save it with format="table"'
            yield f"{name}/{label.decode(errors='replace')}", pickled if columns is None else columns[i]


def _pandas_table(name: str, table: Any) -> Found:
    """What `to_hdf` writes with format="table". The names are in pickles, which `genops` takes apart and never runs."""
    records = _read(table)
    for block in table.dtype.names:
        labels = [block]
        if block.startswith("values_block"):
            parts = pickletools.genops(bytes(table.attrs[f"{block}_kind"]))
            labels = [str(value) for code, value, _ in parts if code.name in ("UNICODE", "STRING", "INT", "LONG")]
        is_category = _attribute(table, f"{block}_meta") == "category"
        for label, column in zip(labels, records[block].reshape(len(records), -1).T, strict=True):
            yield f"{name}/{label}", "is a pandas category; save its values instead" if is_category else column


def _convert(kind: str, most_bytes: int, most_loaded: int, most_arrays: int) -> None:
    with suppress(ImportError, ValueError, OSError):  # a damaged file may claim any size
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (3 * (most_loaded if kind == "MAT" else most_bytes),) * 2)
    if kind == "MAT":
        from scipy.io import loadmat

        found = mat_arrays("", loadmat(sys.stdin.buffer, simplify_cells=True))
    else:
        found = hdf5_arrays(sys.stdin.buffer, most_bytes)
    with zipfile.ZipFile(sys.stdout.buffer, "w") as archive:
        for count, (name, array) in enumerate(found, 1):
            if count > most_arrays:
                sys.exit(TOO_MANY)
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.comment = array.encode() if isinstance(array, str) else b""
            with archive.open(entry, "w", force_zip64=True) as member:
                if not isinstance(array, str):
                    np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)


if __name__ == "__main__":
    try:
        _convert(sys.argv[1], *map(int, sys.argv[2:]))
    except MemoryError:
        sys.exit(TOO_LARGE_TO_LOAD)
