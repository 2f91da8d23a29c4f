"""What a theorem is applied to, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import ceil, log2

from security.box import Box
from security.entropy import Line, Real

EcCost = Callable[[float, float, float, float], float]
"""(rounds, gamma, flip, eps_ec) → the bits with which error correction fails with probability eps_ec at most."""


@dataclass(frozen=True, kw_only=True)
class Goal:
    """What the user asks of the planner. `None` leaves a choice to it."""

    rounds: int
    w_exp: float
    soundness: float
    completeness: float
    ec_cost: EcCost
    ec_share: tuple[float, float] = (1e-6, 1 - 1e-6)
    """The least and the most of the completeness that error correction may be given."""
    bounds: str = "certified"
    gamma: float | None = None
    flip: float | None = None
    ec_max: int | None = None
    tag_bits: int | None = None

    def split_soundness(self, weight: float, hashes: int) -> tuple[float, float]:
        """ε_h, and what is left for secrecy, when soundness = secrecy + hashes·ε_h.

        Args:
            weight: the key bits lost when the secrecy parameter is halved.
        """
        bits = self.tag_bits or ceil(log2(hashes * (weight + 2) / self.soundness))
        secrecy = self.soundness - hashes * 2.0**-bits
        # A tag too short for the goal weakens the soundness and leaves secrecy alone.
        return 2.0**-bits, (secrecy if secrecy >= self.soundness / 4 else self.soundness) * (1 - 1e-12)


@dataclass(frozen=True, kw_only=True)
class EntropyBound:
    """What bounds the entropy of one round: a flip probability, and the lines for key rounds and for tests."""

    flip: float
    key_line: Line | None = None
    test_line: Line | None = None


@dataclass(frozen=True, kw_only=True)
class Design:
    """Every number that a theorem needs, in the paper's names."""

    rounds: int
    gamma: float
    entropy_bound: EntropyBound
    w_exp: float
    delta_tol: float
    ec_max: float
    parameters: Mapping[str, float]
    accept: Box = field(default_factory=lambda: Box(low=(0, 0, 0), high=(0, 0, 0)))

    @property
    def flip(self) -> float:
        return self.entropy_bound.flip

    @property
    def tag_bits(self) -> int:
        return ceil(-log2(self.parameters["eps_h"]))


@dataclass(frozen=True, kw_only=True)
class KeyBudget:
    """Where a run's entropy goes, in bits."""

    entropy: Real
    """What Eve lacks, to first order, if the device is as expected."""
    tolerance: Real
    """Lost because a somewhat worse device would pass the Bell check too."""
    finite_size: Real
    test_outputs: Real
    """Bob's test outputs, which entropy accumulation must count and then give up."""
    error_correction: Real
    hashing: Real
    """The equality tag, and the leftover hashing lemma's toll."""

    @property
    def bound(self) -> Real:
        costs = self.tolerance + self.finite_size + self.test_outputs + self.error_correction + self.hashing
        return self.entropy - costs

    @property
    def key_length(self) -> int:
        return int(self.bound) if self.bound > 0 else 0

    def terms(self) -> dict[str, float]:
        return {name: float(bits) for name, bits in vars(self).items()}
