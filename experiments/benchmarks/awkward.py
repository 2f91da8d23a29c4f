"""Files that take the slow paths of the reader, at two sizes. Time must grow in proportion, or end in a refusal."""

import gzip
import json
import tempfile
import time
from pathlib import Path

import numpy as np

import sim


def rounds(count: int) -> list[list[int]]:
    return np.random.default_rng(1).integers(2, size=(count, 4)).tolist()


def quoted_breaks(count: int) -> bytes:
    rows = (f'{x},{y},{a},{b},"relocked\nthe laser"\n# checked\n' for x, y, a, b in rounds(count))
    return ("x,y,a,b,note\n" + "".join(rows)).encode()


def json_records(count: int) -> bytes:
    return json.dumps([dict(zip("xyab", row, strict=True)) for row in rounds(count)]).encode()


def blank_lines(count: int) -> bytes:
    return gzip.compress(b"x,y,a,b\n0,0,0,0\n") + gzip.compress(b"\n" * 10**7) * (count // 10**7)


CASES = {
    "rows with quoted line breaks and comments": (quoted_breaks, 100_000),
    "JSON records": (json_records, 40_000),
    "gzipped blank lines": (blank_lines, 220_000_000),
}

with tempfile.TemporaryDirectory() as folder:
    (path := Path(folder, "data")).write_bytes(json_records(100))
    sim.bell(path)  # so that no import is timed
    for name, (make, size) in CASES.items():
        for count in (size, 10 * size):
            path.write_bytes(make(count))
            start = time.perf_counter()
            try:
                result = f"{sim.bell(path).rounds:,} rounds"
            except sim.InputError as error:
                result = f"refused: {str(error).partition(': ')[2]}"
            print(f"{count:,} {name}: {time.perf_counter() - start:.1f} s, {result}", flush=True)
