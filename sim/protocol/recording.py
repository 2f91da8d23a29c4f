"""Write rounds as a log."""

import gzip
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from sim.basics.errors import InputError
from sim.basics.files import LOG_FORMAT_VERSION, PathLike
from sim.basics.writing import Batch, check_writable
from sim.planning.plan import Plan
from sim.protocol.rounds import Rounds


@dataclass(frozen=True)
class Recording:
    """The logs that a run is to write: each file with its columns."""

    files: dict[Path, str]
    plan: Plan

    @classmethod
    def of(cls, plan: Plan, joint: PathLike | None, alice: PathLike | None, bob: PathLike | None) -> "Recording":
        """Refuses, before any work, what could not be written. Bob holds X too where it is pre-shared."""
        options = {
            "--record": (joint, "xyab"),
            "--record-alice": (alice, "xa"),
            "--record-bob": (bob, "xyb" if plan.definition.bob_holds_x else "yb"),
        }
        files: dict[Path, str] = {}
        for option, (path, columns) in options.items():
            if path is None:
                continue
            check_writable(path)
            if needed := [name for inversion in plan.inversions for name in inversion.columns]:
                raise InputError(f"{option} cannot write the column {needed[0]}, which the plan's --invert needs.")
            if Path(path).suffix.lower() not in (".csv", ".gz", ".npz"):
                raise InputError(f"{option} must name a .csv, .csv.gz or .npz file, got {path}.")
            if Path(path).resolve() in map(Path.resolve, files):
                raise InputError(f"{option} names the file of another log, {path}; give each its own.")
            files[Path(path)] = columns
        return cls(files, plan)

    def write(self, rounds: Rounds) -> None:
        """A log holds the raw key, so only its owner may read it."""
        with Batch() as batch:
            for path, columns in self.files.items():
                with batch.open(path, private=True) as file:
                    if path.suffix.lower() == ".npz":
                        self._write_npz(rounds, columns, file)
                    elif path.suffix.lower() == ".gz":
                        with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:
                            self._write_csv(rounds, columns, packed)
                    else:
                        self._write_csv(rounds, columns, file)

    def _write_csv(self, rounds: Rounds, columns: str, file: IO[bytes] | gzip.GzipFile) -> None:
        file.write(",".join(columns).encode() + b"\n")
        row_of_zeros = np.frombuffer(",".join("0" for _ in columns).encode() + b"\n", np.uint8)
        for chunk in rounds.chunks(self.plan):
            text = np.tile(row_of_zeros, (len(chunk["x"]), 1))
            for i, name in enumerate(columns):
                text[:, 2 * i] += chunk[name]
            file.write(text.data)

    def _write_npz(self, rounds: Rounds, columns: str, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            with archive.open("format_version.npy", "w") as member:
                np.save(member, LOG_FORMAT_VERSION)
            for name in columns:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": "|u1", "fortran_order": False, "shape": (len(rounds),)}
                    np.lib.format.write_array_header_1_0(member, header)
                    for chunk in rounds.chunks(self.plan):
                        member.write(chunk[name].data)
