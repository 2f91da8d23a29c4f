"""Any bytes give a result or a clear refusal, and files that claim to be huge are refused in little memory."""

import gzip
import io
import re
import struct
import subprocess
import sys
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest

import sim
from tests.sim.formats.samples import LOG, SAMPLES, workbook, written, zipped

PIECES = [
    b"",
    b",",
    b";",
    b"\t",
    b'"',
    b"\n",
    b"\r",
    b"#",
    b"-",
    b"=",
    b":",
    b"{",
    b"]",
    b"0",
    b"2",
    b"00",
    b"1e999",
    b"nan",
]
PIECES += [b"9" * 30, b".", b"\0", b"\xff\xff\xff\x7f", "°".encode(), b"x,y,a,b\n"]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at = int(rng.integers(min(len(data), 300) + 1 if rng.random() < 0.5 else len(data) + 1))
        piece = PIECES[rng.integers(len(PIECES))] if rng.random() < 0.8 else rng.bytes(rng.integers(1, 5))
        cut = [0, len(piece), len(piece), int(rng.integers(40)), len(data)][
            rng.integers(5 if rng.random() < 0.3 else 4)
        ]
        data[at : at + cut] = piece
    return bytes(data)


def mutated_within(data, rng):
    """A zip file's checksums would keep most changes from the parsers inside."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    name = list(members)[rng.integers(len(members))]
    return zipped(members | {name: mutated(members[name], rng)})


def plainly_read(data):
    """The rounds and the wins of a text log, as a plain parser finds them in its whole lines."""
    rounds = [tuple(map(int, found)) for found in re.findall(rb"(?m)^([01]),([01]),([01]),([01])$", data)]
    return len(rounds), sum(a ^ b == x & y for x, y, a, b in rounds)


def fuzz(name, cases, seed):
    data, rng = SAMPLES[name].encode() if isinstance(SAMPLES[name], str) else SAMPLES[name], np.random.default_rng(seed)
    has_checksums = data.startswith((b"PK", b"BZh", b"\xfd7zXZ"))
    for case in range(max(1, cases // 5) if name.startswith(("MAT", "HDF5")) else cases):
        within = data[:2] == b"PK" and case % 2
        Path("data").write_bytes((mutated_within if within else mutated)(data, rng))
        try:
            result = sim.bell("data")
        except sim.InputError as error:
            assert str(error).count("\n") < 20 and len(str(error)) < 4000
        else:
            assert abs(result.chsh) <= 4 and result.rounds >= 0
            if has_checksums and not within:
                assert (result.rounds, result.wins) == plainly_read(LOG.encode()), case


pytestmark = pytest.mark.usefixtures("no_planning")


@pytest.mark.parametrize("name", SAMPLES)
def test_any_bytes_give_a_result_or_a_refusal(name):
    fuzz(name, 6, seed=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_many_more_bytes(name):
    fuzz(name, 60, seed=1)


def test_a_mutated_log_is_refused_or_read_as_a_plain_parser_reads_it(no_planning):
    rng, read = np.random.default_rng(2), 0
    header, body = LOG.encode().split(b"\n", 1)
    for _ in range(300):
        at = 8 * int(rng.integers(len(body) // 8)) + rng.choice([0, 0, 2, 6, 7, 7])  # a line has eight bytes
        changed = body[:at] + PIECES[rng.integers(len(PIECES))] + body[at + rng.choice([0, 0, 1, 8]) :]
        Path("data").write_bytes(data := header + b"\n" + changed)
        with suppress(sim.InputError):
            result = sim.bell("data")
            rows = [line.split(",") for line in re.split("[\r\n]", data.decode("latin-1").replace('"', ""))]
            rows = [row for row in rows if "".join(row).strip()]
            rounds = [
                [float(cell) for cell in row[:4]] for row in rows[1:] if re.fullmatch(r"[\s\d.+-]+", "".join(row[:4]))
            ]
            wins = sum((a != b) == (x == y == 1) for x, y, a, b in rounds if y < 2)
            assert result.rounds == len(rounds) and (result.wins == wins or any(row[1] >= 2 for row in rounds)), data
            read += 1
    assert read > 20


def claiming(size):
    """A zip file whose directory gives one member this size."""

    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("log.csv", LOG)
            archive.getinfo("log.csv").file_size = size

    return written(write)


def array_claiming(shape):
    header = {"descr": "<f8", "fortran_order": True, "shape": shape}
    return written(lambda file: np.lib.format.write_array_header_1_0(file, header)) + bytes(1000)


def empty_hdf5(file):
    with h5py.File(file, "w") as root:
        for name in "xyab":
            root.create_dataset(name, (10**12,), "u1", chunks=(10**6,))


def mat_claiming(size):
    packed = zlib.compress(struct.pack("<II", 14, size) + bytes(1000))
    return SAMPLES["MAT"][:128] + struct.pack("<II", 15, len(packed)) + packed


def far_cell():
    with zipfile.ZipFile(io.BytesIO(workbook(s="1\n2"))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    sheet = "xl/worksheets/sheet2.xml"
    return zipped(
        members | {sheet: members[sheet].replace(b'r="A2"', b'r="XFD1000000"').replace(b'r="2"', b'r="1000000"')}
    )


BOMBS = {
    "zip": (lambda: claiming(1 << 40), "limit of 128 GiB"),
    "members": (lambda: zipped({f"{i}": "" for i in range(30_000)}), "limit of 1,000 members"),
    "npy": (lambda: array_claiming((10**11, 4)), "limit of 512 MiB"),
    "HDF5": (lambda: written(empty_hdf5), "limit of 4 GiB"),
    "MAT": (lambda: mat_claiming(2**32 - 8), "damaged MAT file"),
    "workbook": (far_cell, "limit of 50,000,000 cells"),
    "JSON": (lambda: zipped({"a.json": "[[" + "0," * 10**7 + "0]]"}), "limit of 16 MiB"),
    "blank lines": (lambda: gzip.compress(b"x,y,a,b\n0,0,0,0\n" + b"\n" * 10**8, 1), "limit of 1,000,000 blank lines"),
    "nested JSON": (lambda: b'{"a":' * 10**5, "nested too deeply"),
}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
@pytest.mark.parametrize("name", BOMBS)
def test_huge_claims_are_refused_under_a_cap_on_memory(name):
    Path("data").write_bytes(BOMBS[name][0]())
    script = "import resource as r; r.setrlimit(r.RLIMIT_AS, (1 << 30,) * 2); from sim.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", script, "bell", "data"], capture_output=True, text=True, timeout=120)
    assert done.returncode == 2 and BOMBS[name][1] in done.stderr, done.stderr
