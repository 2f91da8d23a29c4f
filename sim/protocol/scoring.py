"""Bob's count of how the rounds came out, with what he takes for Alice's bits."""

from typing import Any

import numpy as np

from security.proofs.outcomes import Counts, by_outcome
from sim.basics.bits import BitString


def count_patterns(*planes: BitString) -> Counts:
    """How often each pattern of bits occurs, with one axis for each plane.

    >>> count_patterns(BitString.of([0, 0, 1]), BitString.of([1, 1, 0])).tolist()
    [[0, 2], [1, 0]]
    """
    return np.array(_count_within(~BitString.zeros(planes[0].length), planes), np.int64)


def _count_within(places: BitString, planes: tuple[BitString, ...]) -> Any:
    if not planes:
        return places.ones()
    with_one = places & planes[0]
    return [_count_within(places ^ with_one, planes[1:]), _count_within(with_one, planes[1:])]


def run_counts(rounds: int, key: Counts, tests: Counts) -> Counts:
    """The rounds that are neither are the sifted ones."""
    return by_outcome(tests, key, rounds - key.sum() - tests.sum())
