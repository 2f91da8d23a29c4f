"""What the designer is asked for, and the settings that it chooses beside the score."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log2

from scipy.special import ndtri

from security.design import Goal
from security.score import Floats

Biases = tuple[float, float]
"""P(x = 0), and the chance that Bob takes the basis 0 in a key round."""
EVEN: Biases = (0.5, 0.5)


@dataclass(frozen=True, kw_only=True)
class Settings:
    gamma: float
    beta: float
    flip: float
    biases: Biases = EVEN
    harshest: float = 100
    """The most that an outcome may cost, in bits times the chance of its inputs.

    One that the honest device never gives would else be punished without bound, for little gain and a far longer proof.
    """


@dataclass(frozen=True, kw_only=True)
class ScoreGoal(Goal):
    ec_cost: Callable[..., float]
    """As for any goal, with the biases as a fifth argument."""
    inputs: Callable[[float, Biases], Floats]
    """P(x, y) for a test probability. Only a `biased` protocol heeds the biases."""
    biased: bool
    table: Floats
    """The honest device's P(a, b | x, y)."""
    by_table: bool
    """Every outcome has a score of its own. Otherwise the mean score depends on S alone."""
    expands: bool = False
    """For randomness expansion: both outputs are hashed, and nothing leaks."""
    real_leak: Callable[[float, float, float, Biases], tuple[float, float]] | None = None
    """For a variable length: (rounds, gamma, flip, biases) → the mean and deviation of the leak."""

    @property
    def lengths(self) -> int:
        """K. A variable length may gain any number of bits up to that of the hashed outputs."""
        return 1 if self.real_leak is None else self.rounds * (2 if self.expands else 1)

    @property
    def eps_ec(self) -> float:
        """While searching. The split of the completeness is settled last."""
        return 0 if self.expands else self.completeness * max(self.ec_share[0], 0.1)

    @property
    def deviations(self) -> float:
        """By how many the threshold lies below the honest mean. A variable length has no such margin."""
        return 0 if self.real_leak else max(-float(ndtri(self.completeness - self.eps_ec)), 0.01)

    def leak(self, gamma: float, flip: float, biases: Biases) -> float:
        """What error correction takes from the key."""
        if self.real_leak:
            return self.real_leak(self.rounds, gamma, flip, biases)[0]
        return self.ec_cost(self.rounds, gamma, flip, self.eps_ec, biases)

    def epsilons(self, beta: float) -> tuple[float, float]:
        """ε_h and ε_secret."""
        return (0.0, self.soundness) if self.expands else self.split_soundness(1 + 1 / beta, 2)

    def toll(self, beta: float) -> float:
        """The bits that secrecy, the tag and the choice of a length take."""
        eps_h, eps_secret = self.epsilons(beta)
        return -(1 + 1 / beta) * log2(eps_secret) - log2(eps_h or 1) - 2 + log2(self.lengths)
