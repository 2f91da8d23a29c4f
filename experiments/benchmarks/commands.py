"""Seconds from the shell to the answer of the everyday commands, as the median of three."""

import tempfile
from pathlib import Path
from statistics import median

from experiments.benchmarks.timing import diqkd

COMMANDS = (
    "plan",
    "compare",
    "run --seed 1",
    "bell {folder}/log.csv",
    "collect --trials 1000 --protocol coordinated --rounds 5e4 --noise 1.3% --store {folder}/store.db",
    "collect --trials 60 --workers 1 --store {folder}/store.db",
    "collect --trials 60 --store {folder}/store.db",
    "collect --trials 1e8 --engine counts --store {folder}/store.db",
)

with tempfile.TemporaryDirectory() as folder:
    diqkd(f"run --seed 1 --record {folder}/log.csv")  # which also compiles the kernels
    for command in COMMANDS:
        seconds = []
        for _ in range(3):
            Path(folder, "store.db").unlink(missing_ok=True)
            seconds.append(diqkd(command.format(folder=folder))[0])
        print(f"{command.partition(' --store')[0]}: {median(seconds):.1f} s", flush=True)
