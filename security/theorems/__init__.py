"""The finite-size theorems, by protocol and class of attacks."""

from security.theorems.base import Theorem
from security.theorems.collective import Collective, Coordinated
from security.theorems.general import General
from security.theorems.renyi import Renyi

THEOREMS: dict[tuple[str, str], Theorem] = {
    ("sifted", "general"): General(key_share=0.5, recycled=0),
    ("sifted", "collective"): Collective(key_share=0.5),
    ("preshared", "general"): General(key_share=1, recycled=1),
    ("coordinated", "collective"): Coordinated(key_share=1),
    ("single-basis", "general"): Renyi(key_share=1),
}

__all__ = ["THEOREMS", "Theorem"]
