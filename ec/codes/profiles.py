"""Degree distributions, and the choice of one for a channel. experiments/data/design_codes.py makes them."""

import json
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from importlib.resources import files
from math import ceil, floor, log
from typing import Any

import numpy as np

from ec.codes.channel import Channel

Shares = tuple[tuple[int, float], ...]


@dataclass(frozen=True, kw_only=True)
class Profile:
    least_rows: int = 0
    """Of the base matrix of a high-rate code, which its columns of highest degree need to spread over."""
    lanes: int = 32
    """The lift is to be near a multiple of this, for the decoder's vectors."""
    turns_columns: bool = True
    """Each by its own number of lanes. A burst of errors would otherwise lie along the ring."""
    pairs: float = 2
    """The edges of a core row that lead to columns of degree 2. Two of them are on the ring."""
    columns: Shares = ((3, 1.0),)
    """Degree and share of the other core columns."""
    leaves: Shares = ()
    """Core degree and share of the rows that end in a leaf. Empty in a high-rate code."""
    core_rate: float = 0
    """Of the code that those hang on."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """High degrees, and many columns of degree 2, bring a long code near the limit. They clog a short one."""

    name: str
    sizes: tuple[float, float]
    """The range of `Channel.size` that it has to itself. Between two ranges the families are blended."""
    top_degree: int
    """Of a column, or with leaves of a row that ends in one."""
    stability: float = 0
    """Below 1, errors among the columns of degree 2 die out. The nearer to 1, the more often a few are left."""
    core_row_degree: int = 0
    """Beside the ring. Only the families with leaves have a fixed one."""
    head_start: float = 0
    """Spreads beyond the gap of the design. They save a long frame many iterations, at little cost."""

    def pairs(self, channel: Channel) -> float:
        return max(2, 1 + self.stability / max(channel.bhattacharyya, 0.004))

    def room(self, channel: Channel, syndrome_rate: float) -> float:
        """The share of columns whose degree is above 2, in a code without leaves."""
        return 1 - self.pairs(channel) * syndrome_rate / 2

    def profile(self, channel: Channel, degrees: Shares) -> Profile:
        if self.core_row_degree:
            return Profile(leaves=degrees, core_rate=self.core_row_degree / (self.core_row_degree + 3))
        return Profile(least_rows=36 + self.top_degree, pairs=self.pairs(channel), columns=degrees)


LEAVES_FROM = 0.6
"""The entropy from which codes with leaves do better."""
HIGH_RATE = (
    Family(name="short", sizes=(1, 1000), top_degree=16),
    Family(name="medium", sizes=(4000, 20_000), top_degree=40, stability=0.6),
    Family(name="long", sizes=(100_000, 1e7), top_degree=40, stability=0.85, head_start=0.9),
)
LOW_RATE = (
    Family(name="short with leaves", sizes=(1, 15_000), top_degree=8, core_row_degree=32),
    Family(name="long with leaves", sizes=(100_000, 1e7), top_degree=16, core_row_degree=80),
)


@cache
def table(name: str) -> Any:
    return json.loads((files("ec") / "data" / f"{name}.json").read_text())


@cache
def _grid(family: str) -> tuple[list[float], list[float], dict[tuple[float, float, int], Any]]:
    designs = [design for design in table("profiles")["designs"] if design["family"] == family]
    entropies, likenesses = (sorted({design[axis] for design in designs}) for axis in ("entropy", "likeness"))
    return entropies, likenesses, {(d["entropy"], d["likeness"], d["sureness"]): d for d in designs}


def _neighbours(value: float, grid: list[float]) -> list[tuple[float, float]]:
    """The points on either side, with the weights that interpolate between them."""
    above = min(max(bisect(grid, value), 1), len(grid) - 1)
    weight = min(max((value - grid[above - 1]) / (grid[above] - grid[above - 1]), 0), 1)
    return [(grid[above - 1], 1 - weight), (grid[above], weight)]


def _blend(weighted: Iterable[tuple[float, Iterable[tuple[int | str, float]]]]) -> Shares:
    shares: dict[int, float] = defaultdict(float)
    for weight, degrees in weighted:
        for degree, share in degrees:
            shares[int(degree)] += weight * share
    return tuple(sorted(shares.items()))


@lru_cache(maxsize=256)
def _design(channel: Channel, family: Family) -> tuple[Shares, float]:
    """The degrees and the gap, blended from the designs around this channel."""
    entropies, likenesses, designs = _grid(family.name)
    near = [
        (first * second * third, designs.get((entropy, likeness, sureness)) or designs[entropy, likeness, 0])
        for entropy, first in _neighbours(channel.entropy, entropies)
        for likeness, second in _neighbours(channel.erasure_likeness, likenesses)
        for sureness, third in enumerate((1 - channel.sureness, channel.sureness))
    ]
    # The gap vanishes at both ends of the entropy's range. Relative to that, it varies little.
    relative = sum(weight * design["gap"] / (design["entropy"] * (1 - design["entropy"])) for weight, design in near)
    gap = relative * channel.entropy * (1 - channel.entropy)
    if family.core_row_degree:
        return _blend((weight, design["degrees"].items()) for weight, design in near), gap
    # The channel sets its own number of columns of degree 2. Those of degree 3 make up for that, and the rest stay.
    room = family.room(channel, channel.entropy + gap)
    degrees = dict(_blend((weight * design["room"] / room, design["degrees"].items()) for weight, design in near))
    degrees[3] = max(0, degrees.get(3, 0) + 1 - sum(degrees.values()))
    return tuple(sorted(degrees.items())), gap


@cache
def _ends(families: tuple[Family, ...]) -> dict[float, Family]:
    return {log(size): family for family in families for size in family.sizes}


def _families(channel: Channel, length: float) -> list[tuple[Family, float]]:
    """One or two, with their weights."""
    ends = _ends(LOW_RATE if channel.entropy >= LEAVES_FROM else HIGH_RATE)
    return [(ends[end], weight) for end, weight in _neighbours(log(1 + channel.size(length)), list(ends))]


def gap(channel: Channel, length: float) -> float:
    """The bits a bit by which the syndrome of `profile_for` is meant to exceed the entropy."""
    spread = channel.spread(length) / length
    return sum(
        w * (_design(channel, family)[1] + family.head_start * spread) for family, w in _families(channel, length)
    )


@lru_cache(maxsize=64)
def profile_for(channel: Channel, length: int) -> Profile:
    """The weights are rounded, so that frames of nearly one length can share a graph."""
    (lower, _), (upper, weight) = _families(channel, length)
    weight = round(weight, 1) if lower != upper else 0
    between = replace(
        upper if weight else lower,
        stability=lower.stability + weight * (upper.stability - lower.stability),
        core_row_degree=round(lower.core_row_degree + weight * (upper.core_row_degree - lower.core_row_degree)),
    )
    degrees = _blend([(1 - weight, _design(channel, lower)[0]), (weight, _design(channel, upper)[0])])
    return between.profile(channel, degrees)


def one_way_profile(length: int, syndrome_bits: int) -> Profile:
    """For `Code`, which knows no channel and cannot ask again: designs for flips that leave no errors behind.

    They have only the ring at degree 2. Their table never changes, so that a stored syndrome can always be decoded.
    """
    top = 40 if min(syndrome_bits, 2 * (length - syndrome_bits)) >= 12_000 else 16
    rate, designs = syndrome_bits / length, table("one_way")["profiles"]
    family = [design for design in designs if "leaves" in design]
    if rate < family[0]["syndrome_rate"]:
        family = [design for design in designs if design.get("top_degree") == top]
    place = round(float(np.interp(rate, [design["syndrome_rate"] for design in family], range(len(family)))), 2)
    near = [(1 - place % 1, family[floor(place)]), (place % 1, family[ceil(place)])]
    columns, leaves = (
        _blend((w, design.get(part, {}).items()) for w, design in near) for part in ("columns", "leaves")
    )
    return Profile(
        least_rows=7 * top // 2,
        lanes=16,
        turns_columns=False,
        columns=columns,
        leaves=leaves,
        core_rate=family[0].get("core_rate", 0),
    )
