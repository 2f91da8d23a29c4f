import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

NAMES = ["designing", "real_keys", "aborts", "finite_size", "secrecy", "efficiency", "lines", "key_growth", "noise"]
NAMES += ["paper_numbers", "score", "distance", "budget", "allowances"]


def make(name: str) -> None:
    subprocess.run(
        [sys.executable, "-m", f"experiments.figures.{name}"], check=True, env=os.environ | {"OMP_NUM_THREADS": "1"}
    )
    print(name, "done", flush=True)


with ThreadPoolExecutor(os.cpu_count()) as pool:
    list(pool.map(make, sys.argv[1:] or NAMES))
