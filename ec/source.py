"""What Bob knows about one of Alice's bits."""

from dataclasses import dataclass
from math import log2

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, kw_only=True)
class Source:
    """The statistics of a bit given Bob's symbol.

    >>> round(Source.symmetric(0.11).entropy, 4)
    0.4999
    """

    llr: tuple[float, ...]
    """ln P(0)/P(1) for each symbol."""
    entropy: float
    """H(bit | symbol)."""
    variance: float
    """The variance of −log₂ P(bit | symbol)."""
    erasure_likeness: float
    """0 for bit flips, 1 for erasures: where the mean of 4·P(0)·P(1) lies between those two at equal entropy."""

    @classmethod
    def from_joint(cls, joint: ArrayLike) -> "Source":
        """From weights of shape (symbols, 2) in proportion to P(symbol, bit)."""
        weights = np.asarray(joint, float)
        if weights.ndim != 2 or weights.shape[1] != 2 or not (weights >= 0).all() or not weights.sum() > 0:
            raise ValueError(f"joint must be non-negative weights of shape (symbols, 2), got {weights!r}.")
        weights = np.maximum(weights / weights.sum(), 1e-300)
        given = weights / weights.sum(axis=1, keepdims=True)
        surprise = -np.log2(given)
        entropy = float(np.sum(weights * surprise))
        doubt = float(np.sum(weights.sum(axis=1) * 4 * given.prod(axis=1)))
        flips = _error_rate(entropy)
        least = 4 * flips * (1 - flips)
        return cls(
            llr=tuple(np.log(given[:, 0]) - np.log(given[:, 1])),
            entropy=entropy,
            variance=float(np.sum(weights * (surprise - entropy) ** 2)),
            erasure_likeness=min(1.0, max(0.0, (doubt - least) / (entropy - least + 1e-9))),
        )

    @classmethod
    def symmetric(cls, error_rate: float) -> "Source":
        """Bob's symbol is the bit, flipped with this probability."""
        return cls.from_joint([[1 - error_rate, error_rate], [error_rate, 1 - error_rate]])

    def spread(self, length: float) -> float:
        """The scale, in bits, on which the syndrome that a frame needs varies from one frame to the next."""
        return float((length * self.variance) ** 0.5 + log2(2 + length))


def _error_rate(entropy: float) -> float:
    """The inverse of the binary entropy."""
    low, high = 0.0, 0.5
    for _ in range(50):
        q = (low + high) / 2
        low, high = (q, high) if -q * log2(q) - (1 - q) * log2(1 - q) < entropy else (low, q)
    return low
