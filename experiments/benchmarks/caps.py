"""The cost model on channels and lengths that its calibration never saw: how often does a cap for ε_EC = 0.01 fail?

A short case fails the check if its failures are too many at 99% confidence. A long one has too few frames to count
failures. There the mean of a frame must be within what a very long run allows it, or that run would fail for certain.
"""

from concurrent.futures import ProcessPoolExecutor
from math import ceil

import numpy as np
from scipy.stats import binom

from ec.codes.channel import Channel
from ec.reconcile.cost import Leak
from experiments.data.channels import QUBITS, flips, lossy_qubits, mixture, random_pairs
from experiments.data.one_frame import converse

EPS_EC = 0.01
RUNS, FRAMES = 600, 12
SOURCES = {
    **{f"{q:.1%} errors": flips(q) for q in (0.003, 0.018, 0.036, 0.07, 0.13, 0.145, 0.15, 0.16, 0.22, 0.33)},
    **{f"qubits at {efficiency:.0%}": joint for efficiency, joint in QUBITS.items()},
    "qubits at 88%, 5% flips": lossy_qubits(0.88, 0.367, -0.0374, -0.0437, 0.05),
    "erasures": mixture(0.2, 1, 0),
    "erasures and flips": mixture(0.45, 0.5, 0),
}
SHORT = (250, 9000, 700, 3000, 20_000, 1500, 6000)
LONG = (810_000, 1_000_000, 1_190_000)
CASES = [(name, SHORT[(2 * i + j) % len(SHORT)]) for i, name in enumerate(SOURCES) for j in (0, 1)]
CASES += [(name, LONG[i % len(LONG)]) for i, name in enumerate(SOURCES)]


def check(case: tuple[str, int]) -> tuple[str, bool, int | None]:
    """What was found, whether it passes, and the failures of a short case."""
    name, length = case
    channel, rng = Channel.from_joint(SOURCES[name]), np.random.default_rng([1, CASES.index(case)])
    model, runs = Leak.of(channel, length), RUNS if length in SHORT else FRAMES
    cap = ceil(model.cap(EPS_EC)) if length in SHORT else None
    talks = [converse(channel, *random_pairs(SOURCES[name], length, rng), i % 8, cap) for i in range(runs)]
    leaks = np.array([talk.sent for talk in talks])
    found = f"{name}, {length:,} bits: mean {leaks.mean():,.0f}, predicted {model.mean:,.0f}"
    if length in SHORT:
        failures = sum(not talk.solved for talk in talks)
        return f"{found}; {failures} of {runs} fail", binom.sf(failures - 1, runs, EPS_EC) > 0.01, failures
    allowed = model.mean + model.allowance
    return f"{found}, allowed {allowed:,.0f}", leaks.mean() <= allowed, None


if __name__ == "__main__":
    passed, failures = 0, []
    with ProcessPoolExecutor() as pool:
        for text, passes, failed in pool.map(check, CASES):
            print(text + ("" if passes else "  FAILS"), flush=True)
            passed, failures = passed + passes, failures + ([] if failed is None else [failed])
    print(f"{passed} of {len(CASES)} cases pass; {sum(failures)} of {RUNS * len(failures):,} short runs fail", end="")
    print(f", at most {max(failures)} in one case")
