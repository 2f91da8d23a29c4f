"""The arrays that we take from an HDF5 file, against those that were written into it."""

import io

import h5py
import numpy as np
import pytest

from sim.containers.foreign import hdf5_arrays

NUMBERS = np.arange(24)
PADDED = np.dtype({"names": ["b", "θ"], "formats": [">i2", "<f8"], "offsets": [10, 0], "itemsize": 16})
ARRAYS = {
    "big-endian": NUMBERS.astype(">i4"),
    "half floats": NUMBERS.astype("f2"),
    "Booleans": NUMBERS % 3 == 0,
    "texts": NUMBERS.astype("S2"),
    "three axes": NUMBERS.reshape(4, 3, 2),
    "an enumeration": (NUMBERS % 2).astype(h5py.enum_dtype({"H": 0, "V": 1}, basetype="i1")),
    "padded records": np.array([(i, i / 2) for i in NUMBERS], PADDED),
    "no rows": np.zeros((0, 4)),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_an_array_is_read_as_written(name):
    with h5py.File(file := io.BytesIO(), "w") as root:
        root.create_dataset("data", data=ARRAYS[name], compression="gzip")
    found, fields = dict(hdf5_arrays(file, 1 << 20)), ARRAYS[name].dtype.names
    expected = {f"data/{field}": ARRAYS[name][field] for field in fields} if fields else {"data": ARRAYS[name]}
    assert {key: array.tolist() for key, array in found.items()} == {key: own.tolist() for key, own in expected.items()}
