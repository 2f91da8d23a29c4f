"""Infinitely many rounds and ideal error correction: what a round gives, and where noise ends the key."""

import math
from collections.abc import Callable

from scipy.optimize import brentq

from security.forecast.closed_forms import flipped, one_basis_entropy
from security.proofs.collective import equipartition
from security.proofs.entropy import Line, binary_entropy, chsh_of_win

LOCAL_NOISE = (2 - math.sqrt(2)) / 4
"""The noise q₂ from which a Werner state's statistics have a local model."""


def key_bit_entropy(win: float, flip: float, line: Line | None) -> float:
    """The entropy of one key bit given Eve: from the `line` for two key bases, or else from the one-basis formula."""
    return float(line.at_win(win)) if line else one_basis_entropy(chsh_of_win(win), flip)


def last_positive(rate: Callable[[float], float]) -> float:
    """The noise at which a falling rate reaches zero; 0 if it is never positive."""
    return float(brentq(rate, 0, 0.5, xtol=1e-12)) if rate(0) > 0 > rate(0.5) else 0.0


def attack_noise_limit(flip: float) -> float:
    """q_att: the noise from which mixing a local model with the ideal state leaves no key, whatever the proof.

    >>> round(attack_noise_limit(0.3), 4), round(attack_noise_limit(0.5), 4)
    (0.0951, 0.0957)
    """
    if flip == 0.5:
        return (1 + 4 * LOCAL_NOISE - math.sqrt(8 * LOCAL_NOISE + 1)) / (8 * LOCAL_NOISE)
    return last_positive(lambda q: 1 - q / LOCAL_NOISE * (1 - binary_entropy(flip)) - binary_entropy(flipped(q, flip)))


def equipartition_weight(rounds: float, eps: float) -> float:
    """The bits by which the term of the asymptotic equipartition property grows when its `eps` is halved."""
    return math.sqrt(rounds) * 2 * math.log2(5) / math.sqrt(1 - 2 * math.log(eps, 2))


def ideal_ec_bits(rounds: float, entropy: float, eps_ec: float) -> float:
    """The cost of the best one-way error correction, as the paper bounds it (Renes and Renner, with equipartition).

    These bits suffice, but with probability `eps_ec`, for `rounds` IID rounds that hold `entropy` bits in all.
    """
    gap = eps_ec * 2 / (2 + equipartition_weight(rounds, eps_ec))
    return float(entropy + equipartition(rounds, eps_ec - gap, math) - 2 * math.log2(gap) + 4)
