"""Reading a round log, against pandas.read_csv; and `diqkd bell` on 1e7 and 1e8 rows, and on 1e7 in 1,000 files."""

import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmarks.timing import diqkd, race, use_one_core


def write_log(path: Path, rows: int, rng: np.random.Generator) -> Path:
    with path.open("wb") as file:
        file.write(b"x,y,a,b\n")
        for start in range(0, rows, 10**6):
            text = np.tile(np.frombuffer(b"0,0,0,0\n", np.uint8), (min(10**6, rows - start), 1))
            text[:, ::2] += rng.integers(2, size=(len(text), 4), dtype=np.uint8)
            file.write(text.data)
    return path


with tempfile.TemporaryDirectory() as folder:
    use_one_core()
    rng = np.random.default_rng(1)
    log = write_log(Path(folder, "log.csv"), 10**7, rng)
    jobs = {
        "1e7 rows": [log],
        "1e8 rows": [write_log(Path(folder, "long.csv"), 10**8, rng)],
        "1e7 rows in 1,000 files": [write_log(Path(folder, f"{i}.csv"), 10**4, rng) for i in range(1000)],
    }
    for name, files in [*jobs.items()] * 2:
        seconds, memory, _ = diqkd(f"bell {' '.join(map(str, files))}")
        print(f"diqkd bell on {name}: {seconds:.1f} s, {memory:.2f} GB")

    import pandas as pd

    import sim

    for name, time in race(5, ours=lambda: sim.bell(log), pandas=lambda: pd.read_csv(log)).items():
        print(f"{name:7} {10 / time:5.1f} million rows/s")
