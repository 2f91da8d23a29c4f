"""Clocks for the benchmarks."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def race(repeats: int, **rivals: Callable[[], object]) -> dict[str, float]:
    """Median seconds of each. They take turns, so that a busy moment slows them alike."""
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(repeats):
        for name, rival in rivals.items():
            start = time.perf_counter()
            rival()
            seconds[name].append(time.perf_counter() - start)
    return {name: median(times) for name, times in seconds.items()}


def child(*arguments: str, limit: float | None = None) -> tuple[float, float, str]:
    """Seconds, peak memory in GB, and stdout of a fresh Python process.

    `limit` is for its anonymous memory, in GB, as by `ulimit -d`. The peak also counts the pages of mapped files.
    """
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}  # an installed package has its bytecode
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=environment,
        preexec_fn=limit and partial(resource.setrlimit, resource.RLIMIT_DATA, (round(limit * 1e9),) * 2),
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(arguments)} failed: {output}")
    return time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, output


def diqkd(words: str, limit: float | None = None) -> tuple[float, float, str]:
    return child("-m", "sim", *words.split(), limit=limit)


def run_to_key(words: str, seed: int = 1, limit: float | None = None) -> float:
    """Seconds of `diqkd run` with these options, which must end in equal keys. Prints what it measured."""
    seconds, memory, output = diqkd(f"run {words} --seed {seed} --json", limit)
    run = json.loads(output)
    assert run["keys_equal"]
    print(f"{words}: {seconds:.1f} s, {memory:.2f} GB, {run['key_length']:,} bits; {run['seconds']}", flush=True)
    return seconds
