"""What every theorem offers: a key length for a design, and a family of designs for the planner to search."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from math import exp, log, log2, sqrt
from typing import Any, ClassVar

from security.box import Box
from security.design import Design, EntropyBound, Goal, KeyBudget

Coordinates = Sequence[float]
"""Free coordinates of a design. All zeros is a fair guess at any number of rounds."""


@dataclass(frozen=True, kw_only=True)
class Theorem(ABC):
    key_share: float
    """The share of untested rounds that give a key bit."""
    recycled: int = 0
    """Bits of pre-shared key that each round consumes and hashes back in."""

    dimensions: ClassVar[int]
    uses_lines: ClassVar[bool] = True
    hashes: ClassVar[int] = 2
    """How often ε_h counts in the soundness."""
    parameter_names: ClassVar[tuple[str, ...]]

    @abstractmethod
    def budget(self, design: Design) -> KeyBudget:
        """The key length, term by term, with rounding errors far below one bit."""

    @abstractmethod
    def secrecy(self, design: Design) -> float:
        """The soundness less the hash's part."""

    @abstractmethod
    def eps_pe(self, design: Design) -> float:
        """The theorem's bound on the chance that the honest device fails the Bell check."""

    @abstractmethod
    def conditions(self, design: Design) -> dict[str, bool]:
        """The theorem's own conditions on its parameters, and whether each is met."""

    @abstractmethod
    def round_entropy(self, entropy_bound: EntropyBound, win: float) -> float:
        """What Eve lacks of one key bit, asymptotically."""

    @abstractmethod
    def estimate(self, goal: Goal, entropy_bound: EntropyBound, coordinates: Coordinates) -> float:
        """A quick and smooth estimate of the net key length, which may be negative."""

    @abstractmethod
    def settle(self, goal: Goal, entropy_bound: EntropyBound, coordinates: Coordinates) -> Design:
        """The exact design at or beside a point."""

    def soundness(self, design: Design) -> float:
        return self.secrecy(design) + self.hashes * design.parameters["eps_h"]

    def abort_probability(self, accept: Box, rounds: int, gamma: float, win: float) -> float:
        """The exact chance that a memoryless device fails the Bell check."""
        return accept.abort_probability(rounds, gamma, win)

    def violations(self, design: Design) -> list[str]:
        """The conditions that a design breaks. The theorem says nothing of a design that breaks one."""
        if set(design.parameters) != set(self.parameter_names):
            return [f"the parameters are {', '.join(self.parameter_names)}"]
        basics = {f"0 < {name} ≤ 1": 0 < value <= 1 for name, value in design.parameters.items() if "eps" in name}
        basics["0 < gamma < 1"] = 0 < design.gamma < 1
        basics["0 ≤ flip ≤ 0.5"] = 0 <= design.entropy_bound.flip <= 0.5
        basics["0 < w_exp < 1"] = 0 < design.w_exp < 1
        basics["ec_max ≥ 0"] = design.ec_max >= 0
        conditions = self.conditions(design) if all(basics.values()) else basics
        return [text for text, met in conditions.items() if not met]


def squash(guess: float, shift: float, low: float = 0, high: float = 1) -> float:
    """A number between `low` and `high`: the share `guess` of the way, with its log-odds moved by `shift`."""
    odds = guess / (1 - guess) * exp(max(-25, min(25, shift)))
    return low + (high - low) * odds / (1 + odds)


def gamma_and_eps_ec(goal: Goal, coordinates: Coordinates) -> tuple[float, float]:
    """The first two coordinates of every search. The best γ falls about as the cube root of the rounds."""
    gamma = goal.gamma or squash(min(0.3, 4 * goal.rounds ** (-1 / 3)), coordinates[0], high=0.99)
    return gamma, goal.completeness * squash(0.1, coordinates[1], *goal.ec_share)


@cache
def precise() -> Any:
    """Arithmetic at 40 digits, with the functions of `math`."""
    import mpmath

    context = mpmath.mp.clone()
    context.dps = 40
    return context


def equipartition(rounds: Any, eps: Any, math: Any) -> Any:
    """The gap between a smooth entropy of `rounds` IID bits and their von Neumann entropy (Dupuis, Fawzi, Renner)."""
    return math.sqrt(rounds) * 2 * math.log(5, 2) * math.sqrt(1 - 2 * math.log(eps, 2))


def equipartition_weight(rounds: float, eps: float) -> float:
    """The bits by which that gap grows when `eps` is halved."""
    return sqrt(rounds) * 2 * log2(5) / sqrt(1 - 2 * log(eps, 2))
