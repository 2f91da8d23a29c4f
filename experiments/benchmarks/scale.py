"""Time and peak memory of `diqkd run`, start-up included: one thread against two, little memory, and more rounds.

Words after the module's name choose the protocols that contain one of them.
"""

import json
import sys
from statistics import median

from experiments.benchmarks.timing import diqkd, run_to_key

PROTOCOLS = ("sifted", "preshared", "coordinated", "single-basis", "biased", "randomness")

diqkd("run --seed 1")  # compiles the kernels if need be
if not sys.argv[1:]:
    turns = [[run_to_key(f"--rounds 1e8 --threads {threads}") for threads in (1, 2)] for _ in range(3)]
    one, two = map(median, zip(*turns, strict=True))
    print(f"two threads are {one / two:.2f} times as fast as one, by the medians {one:.1f} s and {two:.1f} s")
    print("under a limit of 1.5 GB:")
    run_to_key("--rounds 1e9 --threads 2", limit=1.5)
for protocol in (name for name in PROTOCOLS if any(word in name for word in sys.argv[1:] or [""])):
    hashing = []
    for rounds in ("1e8", "1e9"):
        seconds, memory, output = diqkd(f"run --protocol {protocol} --rounds {rounds} --seed 1 --threads 2 --json")
        run = json.loads(output)
        assert run["keys_equal"]
        hashing.append(run["seconds"]["amplify"])
        print(f"{protocol}, {rounds}: {seconds:.1f} s, {memory:.2f} GB, {run['key_length']:,} bits; {run['seconds']}")
    print(f"{protocol}: ten times the rounds take {hashing[1] / hashing[0]:.1f} times as long to hash", flush=True)
