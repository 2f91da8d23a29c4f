"""Angles as a motor reads them back. Those that differ only by its jitter are one setting."""

from collections.abc import Iterable
from math import pi
from statistics import median

from sim.formats import cells

_DEGREES = 0.5
"""The most by which an angle may miss its setting."""


class Angles:
    """The settings that some angles lie near.

    >>> angles = Angles(["44.99", "45.02", "0.01", "359.98"])
    >>> [angles.setting(text) for text in ("45.003", "-0.01", "22.5", "total")]
    ['45', '0', '22.5', 'total']
    """

    def __init__(self, texts: Iterable[str]) -> None:
        numbers = [number for text in texts if (number := cells.angle(text)) is not None]
        self._turn = 360 if max(map(abs, numbers), default=0) > 2.1 * pi else 2 * pi
        self._tolerance = _DEGREES * self._turn / 360
        self.largest_miss = 0.0
        """Of the angles that were taken for a setting so far."""
        groups: list[list[float]] = []
        for number in sorted(map(self._unwrapped, numbers)):
            if groups and number - groups[-1][0] <= 2 * self._tolerance:
                groups[-1].append(number)
            else:
                groups.append([number])
        # Whole numbers are labels or counts, and never jitter.
        jitters = any(len(set(group)) > 1 for group in groups) and any(number % 1 for number in numbers)
        self._settings = [self._roundest(group) for group in groups] if jitters and len(groups) <= 32 else []

    def setting(self, text: str) -> str:
        """The setting that a cell lies near, or else the cell as it is."""
        if not self._settings or (number := cells.angle(text)) is None:
            return text
        miss, nearest = min((abs(self._unwrapped(number) - own), own) for own in self._settings)
        if miss > 2 * self._tolerance:
            return text
        self.largest_miss = max(self.largest_miss, miss)
        return f"{nearest + 0.0:g}"

    def _unwrapped(self, number: float) -> float:
        return number - self._turn if 0 < self._turn - number <= self._tolerance else number

    @staticmethod
    def _roundest(group: list[float]) -> float:
        """The number with the fewest decimals that the jitter can explain."""
        middle, spread = median(group), group[-1] - group[0]
        near = (rounded for digits in range(7) if abs((rounded := round(middle, digits)) - middle) <= spread)
        return next(near, middle)


def steadied(texts: list[str]) -> tuple[list[str], float]:
    """The cells of one column without their jitter, and the largest change."""
    angles = Angles(texts)
    return [angles.setting(text) for text in texts], angles.largest_miss


def jitter_notes(*misses: float) -> list[str]:
    """For `read_as`; empty if no angle was changed."""
    most = max(misses, default=0)
    return (
        [f"angles that miss a setting by up to {most:.2g}, as with a motor's jitter, are that setting"] if most else []
    )
