"""One-way syndrome coding of a string of any length."""

import operator
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ec.codes.construction import build_graph
from ec.codes.decoder import decoded
from ec.codes.graph import Bits, Graph
from ec.codes.matrix import ParityMatrix
from ec.codes.profiles import one_way_profile
from ec.codes.side_by_side import graph_of
from ec.codes.sizes import frame_count

MAX_LENGTH = 1 << 32


class DecodingError(ArithmeticError):
    """No string with the syndrome was found."""


@dataclass(frozen=True)
class Code:
    """An LDPC code. Alice sends `syndrome(bits)`, and Bob recovers her bits with `decode`.

    >>> rng = np.random.default_rng(1)
    >>> alice = rng.integers(2, size=10_000)
    >>> bob = alice ^ (rng.random(10_000) < 0.05)
    >>> code = Code.design(10_000, 3_600)
    >>> guess = code.decode(code.syndrome(alice), np.where(bob, -1, 1) * np.log(0.95 / 0.05), strict=True)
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
        size, checks = -(-length // frames), syndrome_bits // frames
        return cls(length, frames, build_graph(size, checks, one_way_profile(size, checks)))

    @classmethod
    def from_matrix(cls, matrix: Any) -> "Code":
        """The code of a dense or sparse parity-check matrix H of zeros and ones, whose syndrome is H·bits mod 2."""
        parity_checks = ParityMatrix.of(matrix)
        return cls(parity_checks.columns, 1, graph_of(parity_checks, 1))

    @property
    def syndrome_bits(self) -> int:
        return self._frames * self._graph.checks

    def syndrome(self, bits: ArrayLike) -> Bits:
        """The parities of `length` zeros and ones, as a uint8 array of `syndrome_bits` zeros and ones."""
        bits = _checked("bits", bits, self.length)
        return np.concatenate([self._graph.syndrome(bits[f :: self._frames]) for f in range(self._frames)])

    def decode(self, syndrome: ArrayLike, llr: ArrayLike, *, strict: bool = False) -> Bits:
        """Bob's best guess, as a uint8 array of `length` zeros and ones.

        If no guess with the syndrome is found, it gives a RuntimeWarning, and the last guess, which is wrong.
        A guess with the syndrome can still be wrong, rarely; only a hash can tell.

        Args:
            syndrome: the result of `syndrome`.
            llr: ln P(0)/P(1) for each bit; 0 where Bob has no idea, ±inf where he is sure.
            strict: raise DecodingError in place of the warning.
        """
        parts = _checked("syndrome", syndrome, self.syndrome_bits).reshape(self._frames, self._graph.checks)
        llr = np.asarray(llr)
        if llr.shape != (self.length,) or llr.dtype.kind not in "fiu":
            raise ValueError(f"llr must be {self.length} real numbers, got {llr.dtype} of shape {llr.shape}.")
        if np.isnan(llr.max()):
            raise ValueError("llr must not hold NaN; write 0 for a bit about which nothing is known.")
        if self.syndrome_bits == self.length:
            return parts.flatten()
        guess, failed = np.empty(self.length, np.uint8), 0
        for f, part in enumerate(parts):
            likelihoods = llr[f :: self._frames].astype(np.result_type(llr, np.float32))
            guess[f :: self._frames], solved = decoded(self._graph, part, likelihoods)
            failed += not solved
        if failed:
            message = (
                f"decoding failed in {failed} of {self._frames} frames, so the guess is wrong; the syndrome is too "
                "short for these likelihoods, or they are not ln P(0)/P(1) (unsigned integers wrap around in 1 - 2*b)."
            )
            if strict:
                raise DecodingError(message)
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return guess


def _checked(name: str, values: ArrayLike, length: int) -> Bits:
    array = np.asarray(values)
    if array.shape != (length,) or (length and array.dtype.kind not in "biu"):
        raise ValueError(f"{name} must be {length} bools or integers, got {array.dtype} of shape {array.shape}.")
    if length and not 0 <= array.min() <= array.max() <= 1:
        raise ValueError(f"{name} must hold only 0 and 1, got values from {array.min()} to {array.max()}.")
    return array.astype(np.uint8, copy=False)
