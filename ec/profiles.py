"""Degree distributions, and the choice of one for a size of code. experiments/data/design_codes.py makes them."""

import json
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from math import ceil, floor

import numpy as np

Shares = tuple[tuple[int, float], ...]

# Syndrome bits from which a highest column degree pays. In a shorter code it would only add short cycles.
_TIERS = ((12_000, 40), (0, 16))


@dataclass(frozen=True, kw_only=True)
class Profile:
    syndrome_rate: float
    top_degree: int
    columns: Shares
    """Degree and share of the core columns that are not on the ring."""
    leaves: Shares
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
    """A blend of the two designs on either side of this rate. Each alone is good only very near its own."""
    top = next(degree for least, degree in _TIERS if min(syndrome_bits, 2 * (length - syndrome_bits)) >= least)
    rate = syndrome_bits / length
    family = [p for p in _profiles() if p.leaves]
    if rate < family[0].syndrome_rate:
        family = [p for p in _profiles() if p.top_degree == top]
    place = round(float(np.interp(rate, [p.syndrome_rate for p in family], range(len(family)))), 2)
    below, above, weight = family[floor(place)], family[ceil(place)], place % 1

    def blend(first: Shares, second: Shares) -> Shares:
        shares = Counter({degree: (1 - weight) * share for degree, share in first})
        shares.update({degree: weight * share for degree, share in second})
        return tuple(sorted(shares.items()))

    return replace(below, columns=blend(below.columns, above.columns), leaves=blend(below.leaves, above.leaves))
