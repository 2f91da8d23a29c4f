"""Degree distributions, and the choice of one for a size of code. experiments/data/design_codes.py makes them."""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

# Syndrome bits from which a highest column degree pays. In a shorter code it would only add short cycles.
_TIERS = ((12_000, 40), (0, 16))


@dataclass(frozen=True, kw_only=True)
class Profile:
    syndrome_rate: float
    top_degree: int
    columns: tuple[tuple[int, float], ...]
    """Degree and share of the core columns that are not on the ring."""
    leaves: tuple[tuple[int, float], ...]
    """Core degree and share of the rows that end in a leaf. Empty in the high-rate family."""
    core_rate: float


@cache
def _profiles() -> list[Profile]:
    return [
        Profile(
            syndrome_rate=entry["syndrome_rate"],
            top_degree=entry.get("top_degree", 3),
            columns=tuple((int(degree), share) for degree, share in entry["columns"].items()),
            leaves=tuple((int(degree), share) for degree, share in entry.get("leaves", {}).items()),
            core_rate=entry.get("core_rate", 0.0),
        )
        for entry in json.loads((files("ec") / "data" / "profiles.json").read_text())["profiles"]
    ]


def choose_profile(length: int, syndrome_bits: int) -> Profile:
    top = next(degree for least, degree in _TIERS if min(syndrome_bits, 2 * (length - syndrome_bits)) >= least)
    fitting = (p for p in _profiles() if p.leaves or p.top_degree == top)
    return min(fitting, key=lambda p: abs(p.syndrome_rate - syndrome_bits / length))
