"""Write simulated rounds as a log, with a column that says that they are simulated."""

import gzip
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from sim.basics.errors import InputError
from sim.basics.files import LOG_FORMAT_VERSION, SIMULATED, PathLike
from sim.basics.writing import Batch, check_output
from sim.planning.plan import Plan
from sim.protocol.rounds import Rounds


@dataclass(frozen=True)
class Recording:
    """The logs that a run is to write: each file with its columns."""

    files: dict[Path, list[str]]
    plan: Plan

    @classmethod
    def of(
        cls, plan: Plan, joint: PathLike | None, alice: PathLike | None, bob: PathLike | None, *, force: bool
    ) -> "Recording":
        """Refuses, before any work, what could not be written. Bob holds X too where it is pre-shared."""
        options = {
            "--record": (joint, "xyab"),
            "--record-alice": (alice, "xa"),
            "--record-bob": (bob, "xyb" if plan.definition.bob_holds_x else "yb"),
        }
        files: dict[Path, list[str]] = {}
        for option, (path, columns) in options.items():
            if path is None:
                continue
            if needed := [name for inversion in plan.inversions for name in inversion.columns]:
                raise InputError(f"{option} cannot write the column {needed[0]}, which the plan's --invert needs.")
            if Path(path).suffix.lower() not in (".csv", ".gz", ".npz"):
                raise InputError(f"{option} must name a .csv, .csv.gz or .npz file, got {path}.")
            if Path(path).resolve() in map(Path.resolve, files):
                raise InputError(f"{option} names the file of another log, {path}; give each its own.")
            check_output(path, _is_recording, force=force)
            files[Path(path)] = [*columns, SIMULATED]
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

    def _write_csv(self, rounds: Rounds, columns: list[str], file: IO[bytes] | gzip.GzipFile) -> None:
        file.write(",".join(columns).encode() + b"\n")
        row_of_zeros = np.frombuffer(",".join("0" for _ in columns).encode() + b"\n", np.uint8)
        for chunk in rounds.chunks(self.plan):
            text = np.tile(row_of_zeros, (len(chunk["x"]), 1))
            for i, name in enumerate(columns):
                text[:, 2 * i] += chunk[name]
            file.write(text.data)

    def _write_npz(self, rounds: Rounds, columns: list[str], file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            with archive.open("format_version.npy", "w") as member:
                np.save(member, LOG_FORMAT_VERSION)
            for name in columns:
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": "|u1", "fortran_order": False, "shape": (len(rounds),)}
                    np.lib.format.write_array_header_1_0(member, header)
                    for chunk in rounds.chunks(self.plan):
                        member.write(chunk[name].data)


def _is_recording(path: Path) -> bool:
    """Whether a file has just the columns that a run writes. A laboratory's log lacks the column `simulated`."""
    try:
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive:
                names = ",".join(name.removesuffix(".npy") for name in archive.namelist()[1:])
            return bool(re.fullmatch(rf"([xyab],)+{SIMULATED}", names))
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
            return bool(re.match(rf"([xyab],)+{SIMULATED}\n(\d,)+1\n".encode(), file.read(100)))
    except (OSError, EOFError, zipfile.BadZipFile, zlib.error):
        return False
