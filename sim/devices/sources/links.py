"""Heralded links. Each memory qubit emits light towards a beam splitter halfway, where a click pattern heralds a round.

The detectors do not count photons, and a local phase flip makes all heralds give one state. docs/designing.md has the
formulas' symbols. Rows and columns stand for 00, 01, 10 and 11, with Alice's qubit first.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from math import exp, inf, sqrt
from typing import Any

import numpy as np

from security.proofs.arithmetic import Floats
from sim.basics.errors import InputError
from sim.devices.parameter import Parameter
from sim.devices.source import Settings, Source
from sim.devices.sources.memories import Matrix, Memories

_KM_A_SECOND = 2e5
"""The speed of light in fibre."""
_RAREST_HERALD = 1e-200


class Link(Memories):
    distance: float = Source.parameter(0, "The length of fibre between the two nodes.", unit="km", high=10_000)
    efficiency: tuple[float, float] = Source.parameter(
        None, "The chance that an emitted photon is detected, at distance 0.", low=1e-9, pair="Alice's and Bob's"
    )
    fibre_loss: float = Source.parameter(0.2, "The attenuation of the fibre.", unit="dB/km", high=1000)
    dark_counts: float = Source.parameter(
        0,
        "The chance of a false click, for each detector and attempt.",
        high=0.5,
        hint="give the chance of a false click in one attempt",
    )
    visibility: float = Source.parameter(1, "Of two-photon interference: the squared overlap of the photons.")
    phase_noise: float = Source.parameter(0, "The standard deviation of the state's phase.", unit="rad", high=10)
    coherence_time: float = Source.parameter(inf, "T₂ of each memory.", unit="s", low=1e-12, high=inf)
    attempt_time: float = Source.parameter(
        None, "The time of one attempt, at distance 0.", unit="s", low=1e-12, high=1e6
    )
    duty: float = Source.parameter(1, "The share of the time that is spent on attempts.", low=1e-9)

    @abstractmethod
    def heralded_matrix(self, alice: float, bob: float) -> Floats:
        """R, for these chances that each party's photon is detected. Its trace is the chance of a herald."""

    def _heralded(self) -> Floats:
        transmission = 10 ** (-self.fibre_loss * self.distance / 20)
        matrix = self.heralded_matrix(*(efficiency * transmission for efficiency in self.efficiency))
        if np.trace(matrix) < _RAREST_HERALD:
            raise InputError(f"no photon gets through {self.distance:g} km at {self.fibre_loss:g} dB/km; use less.")
        return matrix

    @property
    def _wait(self) -> float:
        """The seconds until the herald is back at the nodes."""
        return self.distance / _KM_A_SECOND

    def prepared(self) -> Matrix:
        state = self._heralded()
        state[[1, 2], [2, 1]] *= exp(-(self.phase_noise**2) / 2 - 2 * self._wait / self.coherence_time)
        return np.asarray(state / np.trace(state), np.complex128)

    def event_rate(self, settings: Settings) -> float:
        return self.duty * float(np.trace(self._heralded())) / (self.attempt_time + self._wait)

    def description(self) -> str:
        return f"{self.name} link of {self.distance:g} km"


class OnePhoton(Link):
    """A heralded link on which a node in state 1 emits a photon, and exactly one of two detectors clicks."""

    name = "one-photon"
    bright: Any = Parameter(default=0.03, help="The chance that a node emits.", low=1e-4, high=0.5, chosen=True)

    def heralded_matrix(self, alice: float, bob: float) -> Floats:
        a, d, v = self.bright, self.dark_counts, self.visibility
        matrix = np.zeros((4, 4))
        matrix[0, 0] = (1 - a) ** 2 * 2 * d
        matrix[1, 1] = a * (1 - a) * (bob + 2 * d * (1 - bob))
        matrix[2, 2] = a * (1 - a) * (alice + 2 * d * (1 - alice))
        one_arrives, none_arrives = alice + bob - 2 * alice * bob, (1 - alice) * (1 - bob)
        matrix[3, 3] = a**2 * (one_arrives + alice * bob * (1 + v) / 2 + 2 * d * none_arrives)
        matrix[1, 2] = matrix[2, 1] = a * (1 - a) * sqrt(v * alice * bob)
        return (1 - d) * matrix

    @classmethod
    def settings_lines(cls, record: Mapping[str, Any], used: Sequence[int]) -> Iterator[str]:
        yield from super().settings_lines(record, used)
        yield f"  Bright   {record['bright']:g}, the chance that a node emits"


class TwoPhoton(Link):
    """A heralded link on which each node emits one photon, and one detector of each polarisation clicks."""

    name = "two-photon"

    def heralded_matrix(self, alice: float, bob: float) -> Floats:
        d, v, both_arrive = self.dark_counts, self.visibility, alice * bob / 4
        false = (2 * d * (alice + bob - 2 * alice * bob) + 4 * d**2 * (1 - alice) * (1 - bob)) / 4
        matrix = np.zeros((4, 4))
        matrix[0, 0] = matrix[3, 3] = both_arrive * d * (1 + v) + false
        matrix[1, 1] = matrix[2, 2] = both_arrive + false
        matrix[1, 2] = matrix[2, 1] = both_arrive * v
        return (1 - d) ** 2 * matrix
