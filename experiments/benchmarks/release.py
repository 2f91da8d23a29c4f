"""This checkout beside the released commit, taking turns: whole runs, and trials of a campaign. It needs git.

Words after the module's name choose the jobs that contain one of them.
"""

import json
import os
import sys
import tempfile
from pathlib import Path
from statistics import median

from experiments.benchmarks.timing import both_trees, diqkd

JOBS = {
    "run --rounds 1e8 --seed 1 --json": 3,
    "collect --trials 300 --store {store}": 3,
    "collect --trials 1500 --protocol coordinated --rounds 5e4 --noise 0.013 --store {store}": 1,
    "run --rounds 1e9 --seed 1 --json": 1,
}

with tempfile.TemporaryDirectory() as scratch:
    trees = both_trees(Path(scratch))
    store = Path(scratch, "store.db")
    chosen = {job: count for job, count in JOBS.items() if any(word in job for word in sys.argv[1:] or [""])}
    for job, repeats in {"collect --trials 12 --store {store}": 1, **chosen}.items():  # the first compiles the kernels
        results: dict[str, list[tuple[float, float, str]]] = {name: [] for name in trees}
        for _ in range(repeats):
            for name, tree in trees.items():
                os.chdir(tree)  # `python -m sim` takes the packages of its folder
                results[name].append(diqkd(job.format(store=store)))
                store.unlink(missing_ok=True)
        for name, runs in results.items():
            seconds, memory = (median(run[i] for run in runs) for i in (0, 1))
            report = json.loads(runs[0][2]) if "--json" in job else {}
            figures = {field: report[field] for field in ("ec_leak", "key_length", "seconds") if field in report}
            print(f"{job}: {name} {seconds:.1f} s, {memory:.2f} GB {figures or ''}", flush=True)
