"""Bob's count of how the rounds came out, with what he takes for Alice's bits."""

from itertools import product

import numpy as np

from security.score import by_outcome
from sim.basics.bits import BitString
from sim.planning.guarantees import Counts


def count_patterns(*planes: BitString) -> Counts:
    """How often each pattern of bits occurs, with one axis for each plane.

    >>> count_patterns(BitString.of([0, 0, 1]), BitString.of([1, 1, 0])).tolist()
    [[0, 2], [1, 0]]
    """
    counts = np.zeros((2,) * len(planes), np.int64)
    for pattern in product((0, 1), repeat=len(planes)):
        matching = ~BitString.zeros(planes[0].length)
        for plane, bit in zip(planes, pattern, strict=True):
            matching &= plane if bit else ~plane
        counts[pattern] = matching.ones()
    return counts


def run_counts(rounds: int, key: Counts, tests: Counts) -> Counts:
    """The rounds that are neither are the sifted ones."""
    return by_outcome(tests, key, rounds - key.sum() - tests.sum())
