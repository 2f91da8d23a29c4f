"""`diqkd distill` of rounds that pass for real ones: 1e8 of them, and a log that is larger than its memory limit."""

import json
import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

import sim
from experiments.benchmarks.logs import write_csv
from experiments.benchmarks.timing import diqkd

CASES = [(1e8, None), (4e8, None), (4e8, 1.5)]
"""The rounds, and the limit on memory in GB."""


def write_log(plan: sim.Plan, path: Path) -> None:
    """Without the column that marks rounds as simulated."""
    rounds, step = sim.sample(plan, 1), 10**7
    starts = range(0, plan.rounds, step)
    write_csv(path, (np.column_stack([rounds[name][start : start + step] for name in "xyab"]) for start in starts))


with tempfile.TemporaryDirectory() as folder:
    state = Path(folder, "state")
    os.environ["XDG_STATE_HOME"] = str(state)
    for rounds, limit in CASES:
        log, plan_file = Path(folder, f"{rounds:.0f}.csv"), Path(folder, f"{rounds:.0f}.json")
        if not log.exists():
            (plan := sim.plan(rounds=rounds)).save(plan_file)
            write_log(plan, log)
        seconds, memory, output = diqkd(f"distill {log} --plan {plan_file} --out {state}/keys --json", limit)
        run = json.loads(output)
        assert run["keys_equal"]
        size = log.stat().st_size / 1e9
        print(f"{size:.1f} GB of log, limit {limit}: {seconds:.1f} s, {memory:.2f} GB; {run['seconds']}", flush=True)
        shutil.rmtree(state)
        Path(f"{log}.spent").unlink()
