"""Reading a round log, against pandas.read_csv; and `diqkd bell` on 1e7 and 1e8 rows, and on 1e7 in 1,000 files."""

import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmarks.logs import write_csv
from experiments.benchmarks.timing import diqkd, race, use_one_core


def random_log(path: Path, rows: int, rng: np.random.Generator) -> Path:
    sizes = (min(10**6, rows - start) for start in range(0, rows, 10**6))
    return write_csv(path, (rng.integers(2, size=(size, 4), dtype=np.uint8) for size in sizes))


with tempfile.TemporaryDirectory() as folder:
    use_one_core()
    rng = np.random.default_rng(1)
    log = random_log(Path(folder, "log.csv"), 10**7, rng)
    jobs = {
        "1e7 rows": [log],
        "1e8 rows": [random_log(Path(folder, "long.csv"), 10**8, rng)],
        "1e7 rows in 1,000 files": [random_log(Path(folder, f"{i}.csv"), 10**4, rng) for i in range(1000)],
    }
    for name, files in [*jobs.items()] * 2:
        seconds, memory, _ = diqkd(f"bell {' '.join(map(str, files))}")
        print(f"diqkd bell on {name}: {seconds:.1f} s, {memory:.2f} GB")

    import pandas as pd

    import sim

    for name, time in race(5, ours=lambda: sim.bell(log), pandas=lambda: pd.read_csv(log)).items():
        print(f"{name:7} {10 / time:5.1f} million rows/s")
