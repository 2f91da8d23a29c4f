"""The cost of the best one-way error correction, as the paper bounds it (Renes and Renner, with equipartition)."""

import math

from security.theorems.base import equipartition, equipartition_weight


def ideal_ec_bits(rounds: float, entropy: float, eps_ec: float) -> float:
    """Bits that suffice, but with probability `eps_ec`, for `rounds` IID rounds that hold `entropy` bits in all."""
    gap = eps_ec * 2 / (2 + equipartition_weight(rounds, eps_ec))
    return float(entropy + equipartition(rounds, eps_ec - gap, math) - 2 * math.log2(gap) + 4)
