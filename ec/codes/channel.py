"""What Bob knows about one of Alice's bits: the channel from her bit to his symbol."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import log, log1p, log2, sqrt

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import entr

_ROUNDING = 1e-12


@dataclass(frozen=True, kw_only=True)
class Channel:
    """The statistics of a bit given Bob's symbol.

    >>> round(Channel.symmetric(0.11).entropy, 4)
    0.4999
    """

    joint: tuple[tuple[float, float], ...]
    """P(symbol, bit)."""
    llr: tuple[float, ...]
    """ln P(0)/P(1) for each symbol."""
    entropy: float
    """H(bit | symbol)."""
    variance: float
    """The variance of −log₂ P(bit | symbol)."""
    bhattacharyya: float
    """The mean of 2·√(P(0)·P(1))."""
    erasure_likeness: float
    """0 for bit flips, 1 for erasures: where the mean of 4·P(0)·P(1) lies between those two at equal entropy."""
    sureness: float
    """Given those two, 0 for erasures among equally noisy bits and 1 for sure bits among them."""

    def __hash__(self) -> int:
        return hash(self.entropy)  # channels are the keys of many caches

    @classmethod
    def from_joint(cls, joint: ArrayLike) -> "Channel":
        """From weights of shape (symbols, 2) in proportion to P(symbol, bit)."""
        weights = np.asarray(joint, float)
        if weights.ndim != 2 or weights.shape[1] != 2 or not (weights >= 0).all() or not weights.sum() > 0:
            raise ValueError(f"joint must be non-negative weights of shape (symbols, 2), got {weights!r}.")
        weights = np.maximum(weights / weights.sum(), 1e-300)
        given = weights / weights.sum(axis=1, keepdims=True)
        surprise = -np.log2(given)
        entropy = float(np.sum(weights * surprise))
        doubt, root = (float(weights.sum(axis=1) @ (4 * given.prod(axis=1)) ** power) for power in (1, 0.5))
        least = _crossing(lambda d: _entropy(d) < entropy)
        likeness = min(1.0, (doubt - least) / (entropy - least + 1e-9))
        uneven = doubt - least > _ROUNDING
        return cls(
            joint=tuple((zero, one) for zero, one in weights.tolist()),
            llr=tuple(np.log(given[:, 0]) - np.log(given[:, 1])),
            entropy=entropy,
            variance=float(np.sum(weights * (surprise - entropy) ** 2)),
            bhattacharyya=root,
            erasure_likeness=likeness if uneven else 0.0,
            sureness=_sureness(entropy, doubt, root) if uneven else 0.0,
        )

    @classmethod
    def symmetric(cls, error_rate: float) -> "Channel":
        """Bob's symbol is the bit, flipped with this probability."""
        return cls.from_joint([[1 - error_rate, error_rate], [error_rate, 1 - error_rate]])

    @cached_property
    def error_rate(self) -> float:
        """Of Bob's best guess."""
        return sum(map(min, self.joint))

    def noisier(self, entropy: float) -> "Channel":
        """With as many further flips as raise its entropy to this."""
        joint = np.array(self.joint)

        def flipped(chance: float) -> NDArray[np.float64]:
            return np.array((1 - chance / 2) * joint + chance / 2 * joint[:, ::-1])

        of_symbols = entr(joint.sum(axis=1)).sum()
        return self.from_joint(flipped(_crossing(lambda c: entr(flipped(c)).sum() - of_symbols < entropy * log(2))))

    def size(self, length: float) -> float:
        """The bits that Bob lacks of a frame, or those that he has if they are fewer. Codes improve as it grows."""
        return length * max(0, min(self.entropy, 1 - self.entropy))

    def spread(self, length: float) -> float:
        """The scale, in bits, on which the syndrome that a frame needs varies from one frame to the next."""
        return float((length * self.variance) ** 0.5 + log2(2 + length))


def _sureness(entropy: float, doubt: float, bhattacharyya: float) -> float:
    """Where the mean root of the doubt 4·P(0)·P(1) lies between its two extremes at this entropy and mean doubt."""
    beside_erasures = _crossing(lambda d: (1 - _entropy(d)) * (1 - doubt) > (1 - entropy) * (1 - d))
    beside_sure_bits = _crossing(lambda d: _entropy(d) * doubt > entropy * d)
    most = 1 - (1 - doubt) / (1 + sqrt(beside_erasures))
    least = doubt / sqrt(max(beside_sure_bits, 1e-300))
    return min(1.0, max(0.0, (most - bhattacharyya) / (most - least))) if most > least else 1.0


def _entropy(doubt: float) -> float:
    """Of a bit with this value of 4·P(0)·P(1)."""
    q = doubt / (2 + 2 * sqrt(1 - doubt))
    return -q * log2(q) - (1 - q) * log1p(-q) / log(2)


def _crossing(holds: Callable[[float], bool]) -> float:
    """The point between 0 and 1 up to which a condition holds."""
    low, high = 0.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
