"""What galois costs: its check on rows of the key, import included, and `--hasher galois` on the default scenario."""

import sys
import time

import numpy as np

import sim
from experiments.benchmarks.timing import child, diqkd, run_to_key


def check_alone(rounds: float) -> None:
    """Prints the seconds of the check, in a process that has not yet imported galois."""
    from sim.basics.bits import BitString
    from sim.protocol.hashing import Hasher

    plan, rng = sim.plan(rounds=rounds), np.random.default_rng(1)
    count, length = int(plan.hashed_bits), plan.key_length
    bits, seed = (
        BitString.from_bytes(rng.integers(256, size=n // 8 + 1, dtype=np.uint8), n) for n in (count, count + length - 1)
    )
    clock = []
    for hasher in (Hasher(), Hasher(), Hasher(checks_rows=True)):  # the first loads the kernels
        start = time.perf_counter()
        hasher.key(bits, seed, length)
        clock.append(time.perf_counter() - start)
    print(clock[2] - clock[1])


if sys.argv[1:]:
    check_alone(float(sys.argv[1]))
else:
    diqkd("run --seed 1")  # compiles the kernels if need be
    for rounds in ("2e6", "1e8", "1e9"):
        seconds = float(child("-m", "experiments.benchmarks.checking", rounds)[2])
        print(f"{rounds} rounds: the check takes {seconds:.2f} s")
    for hasher in ("fast", "galois"):
        run_to_key(f"--hasher {hasher}")
