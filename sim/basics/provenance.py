"""What is known of a key's secrecy. A key that rests on others is no better than they are."""

from dataclasses import dataclass, replace

from sim.basics.rounding import decimal_sum

ATTACKS = ("general", "collective")
"""The classes of attack, strongest guarantee first."""


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """A key's soundness, its class of attacks, and whether it is a test key. The defaults describe a perfect key.

    >>> Provenance(soundness=1e-6, security="collective") + Provenance(soundness=2e-6, test_key=True)
    Provenance(soundness=3e-06, security='collective', test_key=True)
    """

    soundness: float = 0.0
    security: str = ATTACKS[0]
    test_key: bool = False
    """Anyone who knows a seed can make the key again."""

    def __add__(self, other: "Provenance") -> "Provenance":
        return Provenance(
            soundness=min(1.0, decimal_sum([self.soundness, other.soundness])),
            security=max(self.security, other.security, key=ATTACKS.index),
            test_key=self.test_key or other.test_key,
        )

    def __or__(self, other: "Provenance") -> "Provenance":
        """Of one key, from two accounts of it: the weaker of each figure."""
        return replace(self + other, soundness=max(self.soundness, other.soundness))
