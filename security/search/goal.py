"""What the search is asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import ceil, floor, log2, log10

import numpy as np
from scipy.special import ndtri

from security.forecast.closed_forms import correlators
from security.proofs.allowances import Allowances, corners, planned_coins
from security.proofs.arithmetic import FLOATS, Floats
from security.search.lines import Bounds

LAST_ROUND = 2**50
"""N. A run of variable length may stop at any round up to this one."""

Biases = tuple[float, float]
"""The chances of Alice's input 0, and of Bob's basis 0 in a key round."""
EVEN: Biases = (0.5, 0.5)


def round_up(number: float) -> int:
    """Round up to three significant digits."""
    unit: int = 10 ** max(0, floor(log10(number)) - 2)
    return ceil(number / unit) * unit


@dataclass(frozen=True, kw_only=True)
class Goal:
    """The device, the size and the security that a search must meet. A field that is None is left to the search."""

    protocol: str
    security: str
    rounds: int
    table: Floats
    """The honest device's P(a, b | x, y)."""
    w_exp: float
    soundness: float
    completeness: float
    ec_cost: Callable[[float, float, float, float, Biases], float]
    """(rounds, gamma, flip, eps_ec, biases) → the bits within which error correction fails with probability eps_ec."""
    ec_share: tuple[float, float]
    """The least and the most of the completeness that error correction may be given."""
    bounds: Bounds
    gamma: float | None
    flip: float | None
    ec_max: int | None
    tag_bits: int | None
    rate_tolerance: float | None = None
    """How far a bound on the Rényi rate may fall short, in bits a round. By default it follows the rounds."""

    # The rest is for a score.
    inputs: Callable[[float, Biases], Floats]
    """P(x, y) for a test probability and biases."""
    biased: bool
    """Whether the biases are to be chosen. Otherwise they are `biases`."""
    biases: Biases
    by_table: bool
    """Every outcome has a score of its own. Otherwise the mean score depends on S alone."""
    keeps_bobs_bit: bool
    """Both parties' outputs are hashed, and there is no verification hash."""
    real_leak: Callable[[float, float, float, float, Biases], tuple[float, float]] | None
    """For a variable length: the mean and deviation of the leak, from the arguments of `ec_cost`."""
    assured: bool = False
    """A variable length is to be long in nearly all runs, rather than on average."""
    allow: Allowances = field(default_factory=Allowances)

    def split_soundness(self, weight: float, tag_errors: int) -> tuple[float, float]:
        """ε_h, and what is left for secrecy, when soundness = secrecy + tag_errors·ε_h.

        `weight` is the number of key bits that are lost when the secrecy parameter is halved.
        """
        if self.keeps_bobs_bit:
            return 0.0, self.soundness
        bits = self.tag_bits or ceil(log2(tag_errors * (weight + 2) / self.soundness))
        secrecy = self.soundness - tag_errors * 2.0**-bits
        # A verification hash too short for the goal weakens the soundness and leaves secrecy alone.
        return 2.0**-bits, (secrecy if secrecy >= self.soundness / 4 else self.soundness) * (1 - 1e-12)

    @property
    def is_local(self) -> bool:
        """Whether the tests violate none of the eight CHSH inequalities, and so have a local model (Fine)."""
        means = correlators(self.table)
        return bool(abs(means.sum() - 2 * means).max() <= 2 + 1e-12)

    @property
    def lengths(self) -> int:
        """K. A variable length may gain any number of bits up to that of the hashed outputs."""
        return 1 if self.real_leak is None else self.rounds * (2 if self.keeps_bobs_bit else 1)

    @property
    def eps_ec(self) -> float:
        """ε_EC while a score is designed. The split of the completeness is settled last."""
        return self.completeness * min(max(self.ec_share[0], 0.1), self.ec_share[1])

    @property
    def deviations(self) -> float:
        """The standard deviations by which the threshold lies below the honest mean. A mean length needs none."""
        return 0 if self.real_leak and not self.assured else max(-float(ndtri(self.completeness - self.eps_ec)), 0.01)

    def leak(self, gamma: float, flip: float, biases: Biases) -> float:
        """What error correction takes from the key."""
        if self.real_leak:
            return self.real_leak(self.rounds, gamma, flip, self.eps_ec, biases)[0]
        return self.ec_cost(self.rounds, gamma, flip, self.eps_ec, biases)

    def leakage(self, beta: float) -> float:
        """What the allowed leak to Eve takes from the key."""
        return float(self.rounds * self.allow.kappa(1 + beta, FLOATS))

    def corners(self, gamma: float, biases: Biases) -> list[Floats]:
        """The input distributions under which a score must hold."""
        if not self.allow.bias:
            return [self.inputs(gamma, biases)]
        coins = planned_coins(self.protocol, float(gamma), biases)
        return [np.array(inputs, float) for inputs in corners(self.protocol, coins, self.allow.bias)]

    def epsilons(self, beta: float) -> tuple[float, float]:
        """ε_h and ε_secret of the score theorem."""
        return self.split_soundness(1 + 1 / beta, 2)

    def penalty(self, beta: float) -> float:
        """The score theorem's cost in bits of secrecy, the verification hash, and choosing a length and last round."""
        eps_h, eps_secret = self.epsilons(beta)
        choices = self.lengths * LAST_ROUND if self.real_leak else 1
        return -(1 + 1 / beta) * log2(eps_secret) - log2(eps_h or 1) - 2 + log2(choices)
