"""Frames of 1e6 bits that `ec.Code` decodes one way at a given distance from the Shannon limit; and plans' caps."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import ec
import sim
from security import binary_entropy

LENGTH, FRAMES = 10**6, 100
SYNDROME_OVER_ENTROPY = {0.01: 1.10, 0.02: 1.08, 0.05: 1.065, 0.1: 1.055}
SHARE_OF_CAPACITY = {0.25: 0.94, 0.35: 0.93}


def decodes(code: ec.Code, error_rate: float, seed: int) -> bool:
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=LENGTH, dtype=np.uint8)
    bob = bits ^ (rng.random(LENGTH) < error_rate)
    return np.array_equal(code.decode(code.syndrome(bits), (1 - 2.0 * bob) * np.log(1 / error_rate - 1)), bits)


for error_rate, figure in (SYNDROME_OVER_ENTROPY | SHARE_OF_CAPACITY).items():
    h, high_rate = binary_entropy(error_rate), error_rate in SYNDROME_OVER_ENTROPY
    code = ec.Code.design(LENGTH, int(LENGTH * (figure * h if high_rate else 1 - figure * (1 - h))))
    with ThreadPoolExecutor(2) as pool:
        decoded = sum(pool.map(partial(decodes, code, error_rate), range(FRAMES)))
    print(
        f"{error_rate:4.0%} errors, "
        f"{'syndrome/(n·h)' if high_rate else 'share of capacity'} {figure}: {decoded} of {FRAMES}",
        flush=True,
    )

for options in (
    {"rounds": 1e7},
    {"protocol": "single-basis", "device": "oxford-2022", "rounds": 1.5e6, "soundness": 1e-10},
):
    plan = sim.plan(**options)
    print(f"{options}: ec_max/(n·h_hon) {plan.ec_max / plan.rounds / plan.h_hon:.3f}, key {plan.key_length:,}")
