"""Reading a round log, against pandas.read_csv; and `diqkd bell` on 1e8 rows, beside the released commit."""

import os
import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmarks.timing import both_trees, diqkd, race, use_one_core


def write_log(path: Path, millions: int) -> None:
    rng = np.random.default_rng(1)
    with path.open("wb") as file:
        file.write(b"x,y,a,b\n")
        for _ in range(millions):
            text = np.tile(np.frombuffer(b"0,0,0,0\n", np.uint8), (10**6, 1))
            text[:, ::2] += rng.integers(2, size=(10**6, 4), dtype=np.uint8)
            file.write(text.data)


with tempfile.TemporaryDirectory() as folder:
    use_one_core()
    write_log(log := Path(folder, "log.csv"), 100)
    trees = both_trees(Path(folder))
    for name, tree in [*trees.items()] * 2:
        os.chdir(tree)
        seconds, memory, _ = diqkd(f"bell {log}")
        print(f"diqkd bell on 1e8 rows, {name}: {seconds:.1f} s, {memory:.2f} GB")

    import pandas as pd

    import sim

    write_log(log, 10)
    for name, time in race(5, ours=lambda: sim.bell(log), pandas=lambda: pd.read_csv(log)).items():
        print(f"{name:7} {10 / time:5.1f} million rows/s")
