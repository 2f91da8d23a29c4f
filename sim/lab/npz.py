"""Stream the arrays of an .npz file as a table."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.errors import InputError
from sim.basics.files import LOG_FORMAT_VERSION
from sim.lab.blocks import Block, Column, Sheet
from sim.lab.header import SAMPLE_ROWS, Columns, Header, place_names
from sim.lab.pairing import as_trials

_MOST_ITEM_BYTES = 256


def npz_sheet(archive: zipfile.ZipFile, columns: Columns, wanted: Sequence[str], stack: ExitStack) -> Sheet:
    """Arrays are read as plain numbers or text. Nothing is unpickled."""
    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]

    def open_array(name: str) -> tuple[IO[bytes], np.dtype[Any], tuple[int, ...]]:
        try:
            member = stack.enter_context(archive.open(f"{name}.npy"))
            old = np.lib.format.read_magic(member) == (1, 0)
            shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(
                member
            )
        except (ValueError, RuntimeError) as error:
            raise zipfile.BadZipFile(error) from None
        if dtype.kind not in "biufSU" or not 0 < dtype.itemsize <= _MOST_ITEM_BYTES or len(shape) > 1:
            raise InputError(
                f"the array {name} must be a 1-D array of numbers or short texts, got {dtype} of shape {shape}."
            )
        return member, dtype, shape

    def read(member: IO[bytes], dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        if len(data := member.read(count * dtype.itemsize)) < count * dtype.itemsize:
            raise EOFError("an array ends early")
        if dtype.kind in "SU":
            return np.array(
                [
                    text.decode(errors="replace") if dtype.kind == "S" else text
                    for text in np.frombuffer(data, dtype).tolist()
                ],
                object,
            )
        return np.frombuffer(data, dtype).astype(np.uint8 if dtype.kind == "b" else dtype.newbyteorder("="), copy=False)

    if "format_version" in names and (version := read(*open_array("format_version")[:2], 1)[0]) != LOG_FORMAT_VERSION:
        raise InputError(
            f"its format version is {version}, and this release reads {LOG_FORMAT_VERSION}; upgrade diqkd-sim."
        )
    names = [name for name in names if name != "format_version"]
    if not (places := place_names(names, columns, wanted)):
        raise InputError(
            f"it must hold the arrays {', '.join(wanted)} but holds {names[:10]}; map other names with --columns."
        )
    arrays = {role: open_array(names[place]) for role, place in places.items()}
    if len(shapes := {shape for _, _, shape in arrays.values()}) > 1 or () in shapes:
        raise InputError(
            f"its arrays differ in length: {', '.join(f'{role} {array[2]}' for role, array in arrays.items())}."
        )
    (length,) = shapes.pop()

    def head(name: str, count: int) -> list[str]:
        """The first cells of any array, which are blank unless it is a column of this table."""
        with suppress(InputError):
            member, dtype, shape = open_array(name)
            if shape == (length,):
                return Column.of(read(member, dtype, count)).cells()
        return [""] * count

    first_rows = list(zip(*(head(name, min(length, SAMPLE_ROWS)) for name in names), strict=True))
    header = Header(delimiter="", names=names, places=places, first_rows=first_rows)

    def blocks() -> Iterator[Block]:
        for start in range(0, length, 1 << 20):
            rows = range(start + 1, min(start + (1 << 20), length) + 1)
            cells = {role: read(member, dtype, len(rows)) for role, (member, dtype, _) in arrays.items()}
            trials = cells.pop("trial", None)
            if trials is not None and trials.dtype == object:
                trials = as_trials(trials.tolist())
            others = {}
            if header.weight and start == 0:
                others = {names[at]: Column.of(np.array(head(names[at], len(rows)), object)) for at in header.unused}
            yield Block(rows, {role: Column.of(column) for role, column in cells.items()}, trials, others)

    return Sheet(header, blocks())
