"""This checkout beside the released commit, taking turns: whole commands, from the shell. It needs git.

Words after the module's name choose the jobs that contain one of them.
"""

import json
import os
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from statistics import mean, median, stdev
from unittest.mock import patch

from experiments.benchmarks.timing import both_trees, child, diqkd

FIRST_RUN = "run --seed 2"
"""With an empty cache of kernels."""
JOBS = {
    "plan": 5,
    "compare": 5,
    "compare --plot {scratch}/rates.png": 3,
    "bell {scratch}/log.csv": 5,
    "plan --protocol randomness --chsh 2.0 --rounds 1e5": 1,
    "plan --proof score --noise 0.2": 1,
    FIRST_RUN: 3,
    "collect --trials 2000 --protocol coordinated --rounds 5e4 --noise 0.013 --store {store}": 3,
    "collect --trials 200 --store {store}": 3,
    "run --rounds 1e9 --seed 1 --json": 1,
}
LEAKS = {
    "leak of short trials": ({"protocol": "coordinated", "rounds": 5e4, "noise": 0.013}, 2000),
    "leak of default trials": ({}, 200),
}
"""The options of the plan, and the number of seeds. A seed gives the same rounds in both trees."""
LEAK_OF_EACH_SEED = """
import sim
from sim.basics.workers import Workers
from sim.protocol.hashing import Hasher
from sim.simulation import simulate
plan = sim.plan(**{options})
hasher = Hasher.of("fast", plan, check=False)
print([simulate(plan, plan.device, seed, Workers(), hasher).ec_leak for seed in range({seeds})])
"""


def measure(job: str, scratch: Path) -> tuple[float, float, str]:
    """Seconds, gigabytes, and a word on the leak."""
    store = scratch / "store.db"
    with patch.dict(os.environ, {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=scratch)} if job == FIRST_RUN else {}):
        seconds, memory, output = diqkd(job.format(store=store, scratch=scratch))
    store.unlink(missing_ok=True)
    return (
        seconds,
        memory,
        f", leak {json.loads(output)['ec_leak']:,} {json.loads(output)['seconds']}" if "--json" in job else "",
    )


def compare_leaks(job: str, trees: dict[str, Path]) -> str:
    (options, seeds), leaks = LEAKS[job], {}
    for name, tree in trees.items():
        os.chdir(tree)
        leaks[name] = json.loads(child("-c", LEAK_OF_EACH_SEED.format(options=options, seeds=seeds))[2])
    more = [now - released for now, released in zip(leaks["now"], leaks["released"], strict=True)]
    means = "; ".join(f"{name} {mean(own):,.1f}" for name, own in leaks.items())
    return f"{job}: {mean(more):+.1f} ± {stdev(more) / seeds**0.5:.1f} bits; {means}"


def chosen(jobs: Iterable[str]) -> list[str]:
    return [job for job in jobs if any(word in job for word in sys.argv[1:] or [""])]


with tempfile.TemporaryDirectory() as folder:
    trees = both_trees(Path(folder))
    for tree in trees.values():
        os.chdir(tree)  # `python -m sim` takes the packages of its folder
        diqkd(f"run --seed 1 --record {folder}/log.csv")  # which compiles the kernels
    for job in chosen(JOBS):
        results: dict[str, list[tuple[float, float, str]]] = {name: [] for name in trees}
        for _ in range(JOBS[job]):
            for name, tree in trees.items():
                os.chdir(tree)
                results[name].append(measure(job, Path(folder)))
        seconds = {name: median(run[0] for run in runs) for name, runs in results.items()}
        shown = (f"{name} {seconds[name]:.2f} s, {runs[0][1]:.2f} GB{runs[0][2]}" for name, runs in results.items())
        print(f"{job}: {seconds['released'] / seconds['now']:.2f} times as fast; {'; '.join(shown)}", flush=True)
    for job in chosen(LEAKS):
        print(compare_leaks(job, trees), flush=True)
