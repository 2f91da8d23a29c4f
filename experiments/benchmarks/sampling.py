"""1e7 rounds with random settings, against a vectorised numpy threshold table."""

import numpy as np

import sim
from experiments.benchmarks.timing import race, use_one_core

use_one_core()
plan = sim.plan(rounds=1e7)
thresholds = plan.device.table[..., :2].reshape(8, 4).cumsum(axis=1).T.astype(np.float32)


def with_numpy() -> None:
    rng, size = np.random.default_rng(1), 100_000  # chunks that stay in the cache suit it best
    for _ in range(plan.rounds // size):
        settings = 4 * rng.integers(2, size=size, dtype=np.uint8) + rng.integers(2, size=size, dtype=np.uint8)
        settings += 2 * (rng.random(size, np.float32) < plan.gamma).view(np.uint8)
        uniform, index = rng.random(size, np.float32), settings.astype(np.intp)
        outcome = sum((uniform >= row.take(index)).view(np.uint8) for row in thresholds[:3])
        _ = outcome >> 1, outcome & 1


sim.sample(plan)
for name, time in race(7, ours=lambda: sim.sample(plan), numpy=with_numpy).items():
    print(f"{name:6} {plan.rounds / time / 1e6:5.0f} million rounds/s")
