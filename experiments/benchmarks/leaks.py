"""What reconciliation really leaks, over the Shannon limit, with no cap to speak of."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from ec.codes.channel import Channel
from ec.codes.sizes import frame_count
from experiments.data.channels import QUBITS, flips, random_pairs
from experiments.data.one_frame import converse

CASES = {
    **{f"qubits at {efficiency:.0%} efficiency": (joint, joint, 4_000_000, 5) for efficiency, joint in QUBITS.items()},
    **{f"{q:.0%} errors": (flips(q), flips(q), 4_000_000, 5) for q in (0.02, 0.05, 0.1, 0.15, 0.25)},
    "3.6% errors": (flips(0.036), flips(0.036), 105_976, 200),
    "1.8% errors": (flips(0.018), flips(0.018), 30_000, 500),
    "3.6% errors, 1.8% planned": (flips(0.018), flips(0.036), 30_000, 50),
    "4% errors, 2% planned": (flips(0.02), flips(0.04), 1_000_000, 3),
}
"""The planned channel, the real one, the bits of a string, and how many strings."""


def measure(name: str) -> str:
    planned, real, length, runs = CASES[name]
    channel, frames, rng = Channel.from_joint(planned), frame_count(length), np.random.default_rng(1)
    talks = [converse(channel, *random_pairs(real, length // frames, rng), i % 8) for i in range(runs * frames)]
    ratio = sum(talk.sent for talk in talks) / (runs * length * Channel.from_joint(real).entropy)
    return f"{name}, {length:,} bits: {ratio:.4f}, the mean of {runs} strings"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for line in pool.map(measure, CASES):
            print(line, flush=True)
