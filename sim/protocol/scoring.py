"""Bob's count of how the rounds came out, with what he takes for Alice's bits."""

import numpy as np

from security.proofs.outcomes import Counts, by_outcome
from sim.basics.bits import BitString, pieces


def count_patterns(*planes: BitString) -> Counts:
    """How often each pattern of bits occurs, with one axis for each plane.

    >>> count_patterns(BitString.of([0, 0, 1]), BitString.of([1, 1, 0])).tolist()
    [[0, 2], [1, 0]]
    """
    counts = np.zeros(2 ** len(planes), np.int64)
    for start, stop in pieces(planes[0].length):
        places = (~BitString.zeros(stop - start)).data[None]  # a row for each pattern so far
        for plane in planes:
            with_one = places & plane.part(start, stop).data
            places = np.stack([places ^ with_one, with_one], axis=1).reshape(2 * len(places), -1)
        counts += np.bitwise_count(places).sum(axis=1, dtype=np.uint32)
    return counts.reshape([2] * len(planes))


def run_counts(rounds: int, key: Counts, tests: Counts) -> Counts:
    """A run's counts by outcome. Rounds that are neither key rounds nor tests were sifted out."""
    return by_outcome(tests, key, rounds - key.sum() - tests.sum())
