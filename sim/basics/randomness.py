"""Random bits, from one seed or from the operating system."""

import os
from collections.abc import Callable, Iterator
from math import ceil

import numpy as np
from numpy.typing import NDArray

from sim.basics.bits import BitString, pieces
from sim.basics.workers import Workers

CHUNK = 1 << 18
"""Rounds handled at a time. Each chunk has its own stream, so the order of work does not matter."""
_PURPOSES = (
    *("x", "test", "y", "subset", "device", "strategy"),
    *("flip", "tag-seed", "key-seed", "key-basis", "reconciler"),
)
"""Each has its stream by its place here, so a new one goes at the end."""


def chunks(count: int) -> Iterator[tuple[int, int]]:
    return ((start, min(start + CHUNK, count)) for start in range(0, count, CHUNK))


class Randomness:
    def __init__(self, seed: int | None, workers: Workers) -> None:
        """With a seed of None, `bits` and `biased_bits` come straight from the operating system."""
        self.seed, self._workers = seed, workers

    def generator(self, purpose: str, start: int = 0) -> np.random.Generator:
        sequence = np.random.SeedSequence(self.seed, spawn_key=(_PURPOSES.index(purpose), start // CHUNK))
        return np.random.Generator(np.random.PCG64(sequence))

    def _source(self, purpose: str, start: int = 0) -> Callable[[int], NDArray[np.uint64]]:
        """Gives the next so many words of a stream."""
        if self.seed is None:
            return lambda count: np.frombuffer(os.urandom(8 * count), np.uint64)
        return self.generator(purpose, start).bit_generator.random_raw

    def bits(self, purpose: str, count: int) -> BitString:
        out, words = BitString.zeros(count), self._source(purpose)
        for piece in pieces(count):
            data = out.part(*piece).data
            data[:] = words(-(-len(data) // 8)).astype("<u8", copy=False).view(np.uint8)[: len(data)]
        return BitString.from_bytes(out.data, count)

    def biased_bits(self, purpose: str, count: int, probability: float) -> BitString:
        """Bits that are 1 with this probability, rounded up to a multiple of 2^−64."""
        out, threshold = BitString.zeros(count), ceil(probability * 2**64)  # a Python integer, as it may be 2^64

        def draw(chunk: tuple[int, int]) -> None:
            out.fill(chunk[0], self._source(purpose, chunk[0])(chunk[1] - chunk[0]) < threshold)

        if probability > 0:
            list(self._workers.map(draw, chunks(count)))
        return out
