"""One-way syndrome coding of a string of any length."""

import operator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ec.construction import build_graph
from ec.cost import frame_count
from ec.decoder import Decoder
from ec.graph import Bits, Graph

MAX_LENGTH = 1 << 32
_PATIENCE = 30


@dataclass(frozen=True)
class Code:
    """An LDPC code. Alice sends `syndrome(bits)`, and Bob recovers her bits with `decode`.

    >>> rng = np.random.default_rng(1)
    >>> alice = rng.integers(2, size=10_000)
    >>> bob = alice ^ (rng.random(10_000) < 0.05)
    >>> code = Code.design(10_000, 3_600)
    >>> guess = code.decode(code.syndrome(alice), (1 - 2 * bob) * np.log(0.95 / 0.05))
    >>> bool((guess == alice).all())
    True
    """

    length: int
    _frames: int
    _graph: Graph
    """Frame f holds the bits f, f + frames, f + 2·frames, …, and every frame uses this graph."""

    @classmethod
    def design(cls, length: int, syndrome_bits: int) -> "Code":
        """A code for `length` bits whose syndrome has at most `syndrome_bits`. Equal arguments give equal codes."""
        length, syndrome_bits = operator.index(length), operator.index(syndrome_bits)
        if not 1 <= length <= MAX_LENGTH:
            raise ValueError(f"length must be between 1 and {MAX_LENGTH}, got {length}.")
        if syndrome_bits < 0:
            raise ValueError(f"syndrome_bits must be 0 or more, got {syndrome_bits}.")
        frames = 1 if syndrome_bits >= length else frame_count(length)
        return cls(length, frames, build_graph(-(-length // frames), syndrome_bits // frames))

    @property
    def syndrome_bits(self) -> int:
        return self._frames * self._graph.checks

    def syndrome(self, bits: ArrayLike) -> Bits:
        """The parities of `length` zeros and ones, as a uint8 array of `syndrome_bits` zeros and ones."""
        bits = _checked("bits", bits, self.length)
        return np.concatenate([self._graph.syndrome(bits[f :: self._frames]) for f in range(self._frames)])

    def decode(self, syndrome: ArrayLike, llr: ArrayLike) -> Bits:
        """Bob's best guess, as a uint8 array of `length` zeros and ones. It has the syndrome if decoding converged.

        Args:
            syndrome: the result of `syndrome`.
            llr: ln P(0)/P(1) for each bit; 0 where Bob has no idea, ±inf where he is sure.
        """
        parts = _checked("syndrome", syndrome, self.syndrome_bits).reshape(self._frames, self._graph.checks)
        llr = np.asarray(llr)
        if llr.shape != (self.length,) or llr.dtype.kind not in "fiu":
            raise ValueError(f"llr must be {self.length} real numbers, got {llr.dtype} of shape {llr.shape}.")
        if np.isnan(llr.max()):
            raise ValueError("llr must not hold NaN; write 0 for a bit about which nothing is known.")
        if self.syndrome_bits == self.length:
            return parts.flatten()
        guess = np.empty(self.length, np.uint8)
        for f, part in enumerate(parts):
            decoder = Decoder(self._graph, part, llr[f :: self._frames].astype(np.result_type(llr, np.float32)))
            decoder.run(_PATIENCE)
            guess[f :: self._frames] = decoder.guess()
        return guess


def _checked(name: str, values: ArrayLike, length: int) -> Bits:
    array = np.asarray(values)
    if array.shape != (length,) or (length and array.dtype.kind not in "biu"):
        raise ValueError(f"{name} must be {length} bools or integers, got {array.dtype} of shape {array.shape}.")
    if length and not 0 <= array.min() <= array.max() <= 1:
        raise ValueError(f"{name} must hold only 0 and 1, got values from {array.min()} to {array.max()}.")
    return array.astype(np.uint8, copy=False)
