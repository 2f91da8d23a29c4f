"""What the sources of photon pairs share.

Each side has two detectors, which do not count photons. Their click patterns are numbered as Bob's key outcomes are:
the first alone, the second alone, neither, and both.
"""

from collections.abc import Iterator, Mapping, Sequence
from math import degrees
from typing import Any, ClassVar

import numpy as np

from security.proofs.arithmetic import Floats
from sim.devices.source import Source


class Photonic(Source):
    efficiency: tuple[float, float] = Source.parameter(
        None, "The chance that a photon is detected, all losses included.", low=0.01, pair="Alice's and Bob's"
    )
    dark_counts: float = Source.parameter(
        0,
        "The chance of a false click, for each detector and round.",
        high=0.5,
        hint="give the chance of a false click in one round",
    )
    visibility: float = Source.parameter(1, "The weight of the pure state against white noise.")

    title: ClassVar[str]
    bit_of_pattern: ClassVar[tuple[int, int, int, int]]

    def outputs(self) -> tuple[Floats, Floats]:
        """P(a | pattern) as [pattern, a], and P(b | y, pattern) as [y, pattern, b]. In key rounds Bob keeps it all."""
        binned = np.eye(4)[list(self.bit_of_pattern)]
        return binned[:, :2], np.array([np.eye(4), np.eye(4), binned, binned])

    def description(self) -> str:
        efficiency = " and ".join(f"{100 * side:g}%" for side in dict.fromkeys(self.efficiency))
        dark = f", dark counts {self.dark_counts:g}" if self.dark_counts else ""
        visibility = f", visibility {100 * self.visibility:g}%" if self.visibility < 1 else ""
        return f"{self.title}, {efficiency} efficiency{dark}{visibility}"


def angle_text(radians: float) -> str:
    return f"{radians:.4f} ({degrees(radians):.2f}°)"


def angle_lines(record: Mapping[str, Any], used: Sequence[int]) -> Iterator[str]:
    yield "  Alice    " + ", ".join(f"{angle_text(angle)} for x = {x}" for x, angle in enumerate(record["alice"]))
    yield "  Bob      " + ", ".join(f"{angle_text(record['bob'][y])} for y = {y}" for y in used)
