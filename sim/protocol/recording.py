"""Write rounds as a log."""

import gzip
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from sim.basics.errors import InputError
from sim.basics.files import LOG_FORMAT_VERSION, Batch, PathLike, check_writable
from sim.devices.labelling import Labelling
from sim.protocol.rounds import Rounds


def check_log_name(path: PathLike) -> None:
    check_writable(path)
    if Path(path).suffix.lower() not in (".csv", ".gz", ".npz"):
        raise InputError(f"--record must name a .csv, .csv.gz or .npz file, got {path}.")


def write_log(rounds: Rounds, labelling: Labelling, path: PathLike) -> None:
    """A log holds the raw key, so only its owner may read it."""
    suffix = Path(path).suffix.lower()
    with Batch() as batch, batch.open(path, private=True) as file:
        if suffix == ".npz":
            _write_npz(rounds, labelling, file)
        elif suffix == ".gz":
            with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
                _write_csv(rounds, labelling, packed)
        else:
            _write_csv(rounds, labelling, file)


def _write_csv(rounds: Rounds, labelling: Labelling, file: IO[bytes] | gzip.GzipFile) -> None:
    file.write(b"x,y,a,b\n")
    for chunk in rounds.chunks(labelling):
        text = np.tile(np.frombuffer(b"0,0,0,0\n", np.uint8), (len(chunk["x"]), 1))
        for i, column in enumerate(chunk.values()):
            text[:, 2 * i] += column
        file.write(text.data)


def _write_npz(rounds: Rounds, labelling: Labelling, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open("format_version.npy", "w") as member:
            np.save(member, LOG_FORMAT_VERSION)
        for name in "xyab":
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(
                    member, {"descr": "|u1", "fortran_order": False, "shape": (len(rounds),)}
                )
                for chunk in rounds.chunks(labelling):
                    member.write(chunk[name].data)
