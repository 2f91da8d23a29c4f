"""MAT and HDF5 files, by way of a temporary .npz file that a second process writes."""

import os
import subprocess
import sys
from typing import IO

from sim.basics.errors import InputError
from sim.formats.containers import converter
from sim.formats.containers.refusals import MAX_COPIED_BYTES, MAX_LOADED_BYTES, MAX_MEMBERS, too_large, too_many

_SECONDS, _BYTES_A_SECOND = 60, 1e5
"""After which a library is taken to hang on a damaged file."""


def convert(kind: str, file: IO[bytes], target: IO[bytes]) -> None:
    """`kind` is MAT or HDF5. Both files must be real ones."""
    os.lseek(file.fileno(), 0, os.SEEK_SET)
    limits = map(str, (MAX_COPIED_BYTES, MAX_LOADED_BYTES, MAX_MEMBERS))
    try:
        done = subprocess.run(
            [sys.executable, "-P", converter.__file__, kind, *limits],
            stdin=file,
            stdout=target,
            stderr=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            timeout=_SECONDS + os.fstat(file.fileno()).st_size / _BYTES_A_SECOND,
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"it seems to be a damaged {kind} file, as reading it does not end; save it again.") from None
    if done.returncode:
        last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:100] or "its library crashed"
        refusals = {
            converter.TOO_LARGE: too_large(MAX_COPIED_BYTES),
            converter.TOO_LARGE_TO_LOAD: too_large(MAX_LOADED_BYTES),
            converter.TOO_MANY: too_many("arrays"),
            converter.NO_LIBRARY: InputError(
                'it is an HDF5 file, which needs h5py; run pip install ".[lab]" in diqkd-sim.'
            ),
        }
        raise refusals.get(done.returncode) or InputError(
            f"it is a damaged {kind} file, or one that its Python library cannot read ({last}); export it as CSV."
        )
