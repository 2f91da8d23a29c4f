"""Four angles a party, which are two settings with two outcomes each. The layouts by angle share this."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import cos, pi

from sim.formats.layouts.shape import Entry

_PERIODS = {180.0: "90° apart", 90.0: "45° apart, as of a half-wave plate", 360.0: "180° apart", pi: "π/2 apart"}
"""After a period an analyser is the same again, and half way it gives the other outcome."""
_TOLERANCE = 0.006
"""Of a period."""

Pairs = list[tuple[float, float]]


@dataclass(frozen=True)
class Reading:
    """One count at two angles."""

    row: int
    alice: float
    bob: float
    count: str


def as_outcomes(readings: Sequence[Reading]) -> tuple[list[Entry], list[str]] | None:
    """The entries, and notes on what each angle stands for. None if the angles do not pair up."""
    for period, apart in _PERIODS.items():
        alice = _paired([reading.alice for reading in readings], period)
        bob = _paired([reading.bob for reading in readings], period)
        if alice and bob:
            # From the angles alone, and never from the counts: this puts the minus sign of Φ⁺ on the inputs 11.
            bob = [_nearer_first(pair, alice[0][0], period) for pair in bob]
            alice[1] = _nearer_first(alice[1], bob[0][0], period)
            entries = []
            for reading in readings:
                (x, a), (y, b) = _place(reading.alice, alice, period), _place(reading.bob, bob, period)
                entries.append(Entry(reading.row, x, y, a, b, reading.count))
            meanings = [
                f"{name} = {setting} is {zero:g} and {one:g}"
                for name, pairs in (("x", alice), ("y", bob))
                for setting, (zero, one) in enumerate(pairs)
            ]
            return entries, [f"angles {apart} are the outcomes 0 and 1 of one setting: {', '.join(meanings)}"]
    return None


def _distance(one: float, other: float, period: float) -> float:
    return abs(((one - other) / period + 0.5) % 1 - 0.5)


def _paired(angles: list[float], period: float) -> Pairs | None:
    """In the order of the file."""
    distinct: list[float] = []
    for angle in dict.fromkeys(angles):
        if all(_distance(angle, other, period) > _TOLERANCE for other in distinct):
            distinct.append(angle)
        if len(distinct) > 4:
            return None
    pairs = [
        (one, other)
        for i, one in enumerate(distinct)
        for other in distinct[i + 1 :]
        if _distance(one, other, period) > 0.5 - _TOLERANCE
    ]
    return pairs if len(pairs) == 2 and len({*pairs[0], *pairs[1]}) == 4 else None


def _nearer_first(pair: tuple[float, float], angle: float, period: float) -> tuple[float, float]:
    return pair if cos(2 * pi * (pair[0] - angle) / period) > -1e-9 else (pair[1], pair[0])


def _place(angle: float, pairs: Pairs, period: float) -> tuple[str, str]:
    """Its setting and its outcome."""
    nearest = min(range(4), key=lambda i: _distance(angle, pairs[i // 2][i % 2], period))
    return str(nearest // 2), str(nearest % 2)
