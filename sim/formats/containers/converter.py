"""A program that copies the arrays of a MAT or HDF5 file on its input into an .npz file on its output.

The libraries for those formats can crash on a damaged file, so they run in a process of their own.
Its arguments are the format, and the limits on bytes in all, on bytes in memory and on arrays.

Named columns, as of a pandas frame or a struct array, become one array of records. What cannot be read becomes a
placeholder, and the comment of its member says why: JSON that maps each field, or "" for the whole array, to a reason.
"""

import json
import pickletools
import re
import struct
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import IO, Any

import numpy as np

TOO_LARGE, TOO_MANY, NO_LIBRARY, TOO_LARGE_TO_LOAD = 10, 11, 12, 13
"""Exit statuses."""
_COMPRESSED = 15
_DEEPEST = 8
_TEXT = np.dtype("S32")
"""For texts of any length. Labels are short, and longer texts are notes."""
_PLACEHOLDER = np.dtype("V1")
_NOT_PLAIN = "holds neither numbers nor short texts"


@dataclass(frozen=True)
class Found:
    """An array of the file. `read` gives a slice of its rows."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[slice], Any]
    reasons: dict[str, str] = field(default_factory=dict)


def _plain(array: Any, part: Callable[[Any], Any] = lambda rows: rows) -> Found:
    """An array or data set, or the `part` that is taken of each slice of its rows."""
    sample = part(array[:1])
    shape = (array.shape[0], *sample.shape[1:])
    if sample.dtype.names and prod(shape) == max(shape):
        fields = {name: _plain(array, lambda rows, name=name: part(rows)[name]) for name in sample.dtype.names}  # type: ignore[misc]
        return _records(fields)
    if sample.dtype.kind in "biufSU":
        return Found(shape, sample.dtype, lambda rows: part(array[rows]))
    if sample.size and all(isinstance(cell, str | bytes) for cell in sample.flat):
        encoded = np.vectorize(lambda cell: cell if isinstance(cell, bytes) else str(cell).encode(), [object])
        return Found(shape, _TEXT, lambda rows: encoded(part(array[rows])).astype(_TEXT))
    return _unreadable(_NOT_PLAIN)


def _unreadable(reason: str) -> Found:
    return Found((1,), _PLACEHOLDER, lambda rows: np.zeros(1, _PLACEHOLDER), {"": reason})


def _records(columns: dict[str, Found]) -> Found:
    length = max(column.shape[0] for column in columns.values())
    reasons = {
        name: column.reasons.get("", _NOT_PLAIN)
        for name, column in columns.items()
        if column.reasons or column.dtype.names or prod(column.shape) != length
    }
    dtype = np.dtype(
        [(name, _PLACEHOLDER if name in reasons else column.dtype.str) for name, column in columns.items()]
    )

    def read(rows: slice) -> Any:
        records = np.zeros(len(range(length)[rows]), dtype)
        for name in columns.keys() - reasons.keys():
            records[name] = columns[name].read(rows).ravel()
        return records

    return Found((length,), dtype, read, reasons)


def _matlab_object(kind: str) -> Found:
    return _unreadable(f"is a MATLAB {kind}, which only MATLAB can read; export it there with writetable, as CSV")


def mat_arrays(file: IO[bytes], most_bytes: int) -> Iterator[tuple[str, Found]]:
    from scipy.io import loadmat, matlab

    def within(name: str, value: Any, depth: int) -> Iterator[tuple[str, Found]]:
        if isinstance(value, matlab.MatlabOpaque):
            words = [word.decode() if isinstance(word, bytes) else word for word in value.ravel()[0].tolist()[:3]]
            own, kind = (words[0] or name, words[2]) if isinstance(words[2], str) else (name, words[1])
            yield own, _matlab_object(kind)
        elif isinstance(value, dict) and depth < _DEEPEST:
            for key, inner in value.items():
                if not key.startswith("__"):
                    yield from within(f"{name}/{key}".lstrip("/"), inner, depth + 1)
        elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):  # a struct array
            if all(np.ndim(cell) for cell in value[0].values()):  # each entry is a run of its own
                yield from within(name, {str(i): entry for i, entry in enumerate(value, 1)}, depth + 1)
            else:
                yield name, _records({key: _cells([entry.get(key) for entry in value]) for key in value[0]})
        elif isinstance(value, np.ndarray) and value.ndim:
            yield name, _plain(value)

    if file.read(6) == b"MATLAB":
        _check_unpacked_size(file, most_bytes)
    elif file.seek(0, 2) > most_bytes:  # version 4 is never compressed
        sys.exit(TOO_LARGE_TO_LOAD)
    file.seek(0)
    yield from within("", loadmat(file, simplify_cells=True), 0)


def _cells(cells: list[Any]) -> Found:
    """One field of a struct array. An entry that is empty, or no single value, becomes a cell that says so."""
    if all(isinstance(cell, int | float) for cell in cells):
        return _plain(np.array(cells))
    return _plain(np.array([str(cell) if np.isscalar(cell) else "null" for cell in cells], object))


def _check_unpacked_size(file: IO[bytes], most_bytes: int) -> None:
    """Each variable states its size in its first bytes, even if it is compressed."""
    file.seek(0)
    order, total = "<" if file.read(128)[126:] == b"IM" else ">", 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(min(size, 4096)), 8))[1]
        if (total := total + size) > most_bytes:
            sys.exit(TOO_LARGE_TO_LOAD)
        file.seek(end)


def hdf5_arrays(file: IO[bytes]) -> Iterator[tuple[str, Found]]:
    try:
        import h5py
    except ImportError:
        sys.exit(NO_LIBRARY)
    from_matlab, names = file.read(6) == b"MATLAB", list[str]()
    root = h5py.File(file)
    root.visit(names.append)
    handled = ["#refs#/", "#subsystem#/"]  # MATLAB's own storage, and then the parts of each pandas frame
    for name in names:
        item = root[name]
        if name.startswith(tuple(handled)):
            continue
        if _attribute(item, "pandas_type") in ("frame", "frame_table"):
            handled.append(f"{name}/")
            yield name, _pandas_frame(item)
        elif "MATLAB_object_decode" in item.attrs:
            yield name, _matlab_object(_attribute(item, "MATLAB_class"))
        elif isinstance(item, h5py.Dataset) and item.shape:
            transposed = from_matlab and sum(length > 1 for length in item.shape) > 1 and item.size < 1 << 20
            yield name, _plain(item[()].T) if transposed else _data_set(item)  # MATLAB stores its axes in reverse
            yield from _names_among_attributes(name, item)


def _data_set(item: Any, part: Callable[[Any], Any] = lambda rows: rows) -> Found:
    import h5py

    if item.is_virtual or item.external:
        return _unreadable("is stored in other files; copy it into this one with h5repack")
    properties = item.id.get_create_plist()
    for number, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            return _unreadable(
                f"is compressed with the HDF5 filter {number} ({name.decode(errors='replace')[:30] or 'unnamed'}), "
                "which h5py lacks here; save it with gzip compression, or none"
            )
    try:
        return _plain(_Rows(item, item.shape), part)
    except TypeError:  # numpy has no such type
        return _unreadable(_NOT_PLAIN)


@dataclass(frozen=True)
class _Rows:
    """A data set, read by slices of rows. h5py's own slicing fails on the one-bit Booleans of PyTables and pandas."""

    item: Any
    shape: tuple[int, ...]

    def __getitem__(self, rows: slice) -> Any:
        from h5py import h5s

        start, stop, _ = rows.indices(self.shape[0])
        shape, stored = (stop - start, *self.shape[1:]), self.item.id
        values = np.zeros(shape, stored.dtype)
        if values.size:
            chosen = stored.get_space()
            chosen.select_hyperslab((start, *[0] * len(shape[1:])), shape)
            stored.read(h5s.create_simple(shape), chosen, values, _type_in_memory(stored.get_type(), stored.dtype))
        return values


def _type_in_memory(stored: Any, dtype: np.dtype[Any]) -> Any:
    """The HDF5 type of `dtype`, in which short bit fields stay bit fields and fill a byte."""
    from h5py import h5t

    if dtype.fields:
        record = h5t.create(h5t.COMPOUND, dtype.itemsize)
        for i, (member, offset, *_) in enumerate(dtype.fields.values()):
            record.insert(stored.get_member_name(i), offset, _type_in_memory(stored.get_member_type(i), member))
        return record
    if dtype.subdtype:
        return h5t.array_create(_type_in_memory(stored.get_super(), dtype.base), dtype.shape)
    return h5t.NATIVE_B8 if stored.get_class() == h5t.BITFIELD and dtype.itemsize == 1 else h5t.py_create(dtype)


def _attribute(item: Any, name: str) -> Any:
    """With bytes as text; None if it is absent or cannot be read."""
    with suppress(OSError, TypeError):
        value = item.attrs.get(name)
        return value.decode(errors="replace") if isinstance(value, bytes) else value
    return None


def _names_among_attributes(name: str, item: Any) -> Iterator[tuple[str, Found]]:
    """Attributes that could name the columns of a data set, as arrays of texts beside it."""
    if len(item.shape) <= 1:
        return
    for key in item.attrs:
        value = _attribute(item, key)
        texts = np.array(re.findall(r"[^\s,;\[\]'\"]+", value), object) if isinstance(value, str) else value
        is_list = isinstance(texts, np.ndarray) and texts.dtype.kind in "OSU" and texts.ndim == 1 < texts.size
        if is_list and texts.size in (*item.shape, len(item.shape)):
            yield f"{name}/{key}", _plain(texts)


def _pandas_frame(group: Any) -> Found:
    """What `DataFrame.to_hdf` wrote, in its fixed format or as a table. Its columns are stored in blocks by type."""
    columns: dict[str, Found] = {}
    if "table" in group:
        table = group["table"]
        for block in table.dtype.names:
            names = _pickled_names(table, f"{block}_kind") if block.startswith("values_block") else [block]
            for i, name in enumerate(names):
                columns[name] = _data_set(table, partial(_in_block, block, i))
                if _attribute(table, f"{block}_meta") == "category":
                    columns[name] = _unreadable("is a pandas category; save its values, as with astype(int)")
        return _records(columns)
    if group.attrs["nblocks"] == 1 and group["block0_items"].dtype.kind == "i":  # its columns have no names
        return _data_set(group["block0_values"])
    if "axis1" in group:
        index = _attribute(group["axis1"], "name")
        columns[index if isinstance(index, str) and index != "N." else "index"] = _data_set(group["axis1"])
    for block in range(group.attrs["nblocks"]):
        values = group[f"block{block}_values"]
        for i, label in enumerate(group[f"block{block}_items"][()].tolist()):
            name = label.decode(errors="replace") if isinstance(label, bytes) else str(label)
            if len(values.shape) == 2:
                columns[name] = _data_set(values, lambda rows, i=i: rows[:, i])  # type: ignore[misc]
            else:
                columns[name] = _unreadable('is stored as a pickle, which could run code; save with format="table"')
    return _records(columns)


def _in_block(block: str, column: int, rows: Any) -> Any:
    return rows[block].reshape(len(rows), -1)[:, column]


def _pickled_names(item: Any, attribute: str) -> list[str]:
    """The literals in a pickled list of names. `genops` only takes the bytes apart, and runs nothing."""
    literals = pickletools.genops(bytes(item.attrs[attribute]))
    return [str(literal) for code, literal, _ in literals if code.name in ("UNICODE", "STRING", "INT", "LONG")]


def convert(arrays: Iterator[tuple[str, Found]], target: IO[bytes], most_bytes: int, most_arrays: int) -> None:
    found = {}
    for name, array in arrays:
        found[name] = array
        if len(found) > most_arrays:
            sys.exit(TOO_MANY)
    if sum(prod(array.shape) * array.dtype.itemsize for array in found.values()) > most_bytes:
        sys.exit(TOO_LARGE)
    with zipfile.ZipFile(target, "w") as archive:
        for name, array in found.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.comment = json.dumps(dict(list(array.reasons.items())[:200])).encode()
            with archive.open(entry, "w", force_zip64=True) as member:
                description = array.dtype.descr if array.dtype.names else array.dtype.str
                header = ascii({"descr": description, "fortran_order": False, "shape": array.shape}).encode()
                member.write(b"\x93NUMPY\x02\x00" + struct.pack("<I", len(header)) + header)
                rows = max(1, (1 << 22) // max(1, prod(array.shape[1:]) * array.dtype.itemsize))
                for start in range(0, array.shape[0] if prod(array.shape) else 0, rows):
                    member.write(array.read(slice(start, start + rows)).tobytes())


if __name__ == "__main__":
    copied, loaded, members = map(int, sys.argv[2:])
    with suppress(ImportError, ValueError, OSError):  # a damaged file may claim any size
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (6 * loaded, 6 * loaded))
    in_file = mat_arrays(sys.stdin.buffer, loaded) if sys.argv[1] == "MAT" else hdf5_arrays(sys.stdin.buffer)
    convert(in_file, sys.stdout.buffer, copied, members)
