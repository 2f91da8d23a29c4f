"""What a photonic experiment cannot choose: its kind of source, its losses and its noise.

What it can choose are the dials: one vector with the figures of the state, and then Alice's two and Bob's four angles.
Each side has two detectors, which do not count photons. Their click patterns are numbered as Bob's key outcomes are:
the first alone, the second alone, neither, and both.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from security.score import Floats
from sim.devices.quantum import Qubits
from sim.devices.setup import Setup
from sim.devices.table import Table, TableDevice

DIGITS = 4
"""Of a dial, as it is printed and as it is used."""


@dataclass(frozen=True, kw_only=True)
class Optics(ABC):
    efficiency: tuple[float, float]
    """Alice's and Bob's."""
    dark_counts: float = 0.0
    """The chance of a false click, for each detector and round."""
    visibility: float = 1.0

    source: ClassVar[str]
    title: ClassVar[str]
    bit_of_pattern: ClassVar[tuple[int, int, int, int]]
    start: ClassVar[Floats]
    """Dials from which a local search finds the largest CHSH value."""

    @abstractmethod
    def table(self, dials: Floats) -> Table: ...

    @abstractmethod
    def pair(self, dials: Floats) -> Qubits:
        """A single pair of photons, before any loss."""

    def outputs(self) -> tuple[Floats, Floats]:
        """P(a | pattern) as [pattern, a], and P(b | y, pattern) as [y, pattern, b]. In key rounds Bob keeps it all."""
        binned = np.eye(4)[list(self.bit_of_pattern)]
        return binned[:, :2], np.array([np.eye(4), np.eye(4), binned, binned])

    def raised_to(self, efficiency: float) -> Self:
        """With at least this efficiency on both sides."""
        alice, bob = (max(own, efficiency) for own in self.efficiency)
        return replace(self, efficiency=(alice, bob))

    def device(self, dials: Floats) -> TableDevice:
        dials = np.round(dials, DIGITS)
        *state, a0, a1, b0, b1, b2, b3 = (dials + 0.0).tolist()
        setup = Setup(
            source=self.source,
            efficiency=list(self.efficiency),
            dark_counts=self.dark_counts,
            visibility=self.visibility,
            state=state,
            alice=[a0, a1],
            bob=[b0, b1, b2, b3],
        )
        return TableDevice(self.table(dials), self.description(), self.pair(dials), setup)

    def description(self) -> str:
        efficiency = " and ".join(f"{100 * own:g}%" for own in dict.fromkeys(self.efficiency))
        dark = f", dark counts {self.dark_counts:g}" if self.dark_counts else ""
        visibility = f", visibility {100 * self.visibility:g}%" if self.visibility < 1 else ""
        return f"{self.title}, {efficiency} efficiency{dark}{visibility}"
