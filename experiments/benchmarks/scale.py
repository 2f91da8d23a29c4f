"""Time and peak memory of `diqkd run` at 2% noise, start-up included."""

import json

from experiments.benchmarks.timing import diqkd

diqkd("run --seed 1")  # compiles the kernels if need be
for rounds, threads in (("1e7", 2), ("1e8", 1), ("1e8", 2), ("1e9", 2)):
    seconds, memory, output = diqkd(f"run --rounds {rounds} --threads {threads} --seed 1 --json")
    run = json.loads(output)
    assert run["keys_equal"]
    print(
        f"{rounds} rounds, {threads} threads: {seconds:.1f} s, {memory:.2f} GB, "
        f"{run['key_length']:,} bits; {run['seconds']}",
        flush=True,
    )
