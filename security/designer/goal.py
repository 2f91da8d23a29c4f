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

    @property
    def eps_ec(self) -> float:
        """While searching. The split of the completeness is settled last."""
        return self.completeness * max(self.ec_share[0], 0.1)

    @property
    def deviations(self) -> float:
        """By how many the threshold lies below the honest mean."""
        return max(-float(ndtri(self.completeness - self.eps_ec)), 0.01)

    def toll(self, beta: float) -> float:
        """The bits that secrecy and the tag take."""
        eps_h, eps_secret = self.split_soundness(1 + 1 / beta, 2)
        return -(1 + 1 / beta) * log2(eps_secret) - log2(eps_h) - 2
