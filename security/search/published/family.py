"""The claims of one published theorem among which the planner searches, as points with free coordinates."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import exp
from typing import ClassVar

from security.proofs.counting import CountingClaim
from security.proofs.entropy import Line
from security.search.goal import Goal

Coordinates = Sequence[float]
"""All zeros is a fair guess at any number of rounds."""


@dataclass(frozen=True, kw_only=True)
class EntropyBound:
    """The discrete choice: a flip probability, and the lines for key rounds and for tests if the theorem uses any."""

    flip: float
    key_line: Line | None = None
    test_line: Line | None = None


class Family(ABC):
    dimensions: ClassVar[int]

    @abstractmethod
    def estimate(self, goal: Goal, bound: EntropyBound, coordinates: Coordinates) -> float:
        """A quick and smooth estimate of the net key length, which may be negative."""

    @abstractmethod
    def settle(self, goal: Goal, bound: EntropyBound, coordinates: Coordinates) -> CountingClaim:
        """The exact claim at or beside a point."""


def squash(guess: float, shift: float, low: float = 0, high: float = 1) -> float:
    """A number between `low` and `high`: the share `guess` of the way, with its log-odds moved by `shift`."""
    odds = guess / (1 - guess) * exp(max(-25, min(25, shift)))
    return low + (high - low) * odds / (1 + odds)


def gamma_and_eps_ec(goal: Goal, coordinates: Coordinates) -> tuple[float, float]:
    """The first two coordinates of every search. The best γ falls about as the cube root of the rounds."""
    gamma = goal.gamma or squash(min(0.3, 4 * goal.rounds ** (-1 / 3)), coordinates[0], high=0.99)
    return gamma, goal.completeness * squash(0.1, coordinates[1], *goal.ec_share)
