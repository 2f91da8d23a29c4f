"""`diqkd distill` of 1e8 rounds that pass for real ones, beside the released commit, taking turns. It needs git."""

import json
import os
import shutil
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from experiments.benchmarks.timing import both_trees, diqkd

with tempfile.TemporaryDirectory() as folder:
    trees, state = both_trees(Path(folder)), Path(folder, "state")
    os.environ["XDG_STATE_HOME"] = str(state)
    os.chdir(trees["released"])  # whose logs have no mark of their origin
    Path(folder, "plan.json").write_text(diqkd("plan --rounds 1e8 --json")[2])
    for log in ("log.csv", "log.npz"):
        os.chdir(trees["released"])
        diqkd(f"run --plan {folder}/plan.json --seed 1 --record {folder}/{log}")
        seconds: dict[str, list[float]] = {name: [] for name in trees}
        for name, tree in [*trees.items()] * 5:
            os.chdir(tree)
            shutil.rmtree(state, ignore_errors=True)
            Path(folder, f"{log}.spent").unlink(missing_ok=True)
            total, memory, output = diqkd(f"distill {folder}/{log} --plan {folder}/plan.json --out {state}/k --json")
            stages = json.loads(output)["seconds"]
            seconds[name].append(total - stages.get("prove", 0))
        released, now = (median(times) for times in seconds.values())
        print(
            f"{log}: {now:.1f} s and {memory:.2f} GB without the ball check, {now / released:.2f} times the release's"
        )
        print(f"  {stages}; all times: {np.round(list(seconds.values()), 1).tolist()}", flush=True)
