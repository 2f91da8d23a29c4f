"""What the sources of two stored qubits share: every round gives both outputs, and any axis can be measured."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from math import acos, atan2, degrees, pi
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from security.proofs.arithmetic import Floats
from sim.devices.quantum import Qubits, correlation_matrix, fidelity
from sim.devices.source import Settings, Source
from sim.devices.table import Table, key_errors

Matrix = NDArray[np.complex128]


class Memories(Source):
    """A source of two stored qubits. Its settings are Bloch vectors by input.

    The search moves each by two angles, within and out of a plane that suits the state. That plane is spanned by two
    principal axes of the correlation matrix, so nothing depends on how the state happens to be turned.
    """

    white_noise: float = Source.parameter(0, "The weight of the completely mixed state.")
    readout_errors: tuple[float, float] = Source.parameter(
        0, "The chance that a qubit is misread.", high=0.5, pair="those that 0 reads as 1 and that 1 reads as 0"
    )

    heralded = True
    settings = MappingProxyType({"alice": [0] * 4, "bob": [0] * 8})
    _frames: Floats | None = None
    """Alice's and Bob's principal axes, as [party, axis, 3], with that of the key first."""

    @abstractmethod
    def prepared(self) -> Matrix:
        """The state before white noise."""

    def state(self) -> Matrix:
        return (1 - self.white_noise) * self.prepared() + self.white_noise * np.eye(4) / 4

    def qubits(self, settings: Settings) -> Qubits:
        return Qubits(self.state(), settings["alice"], settings["bob"])

    def table(self, settings: Settings) -> Table:
        up, down = self.readout_errors
        read = np.array([[1 - up, up], [down, 1 - down]])
        table: Table = read.T @ self.qubits(settings).table()[..., :2] @ read
        return table

    def alternatives(self) -> list[Self]:
        """The key along each principal axis. Axes that give the same statistics count once."""
        found: dict[bytes, Self] = {}
        for key in range(3):
            signed = (self._with_frames(np.roll(self._principal_axes(), -key, axis=1) * sign) for sign in (1, -1))
            best = min(signed, key=lambda source: round(key_errors(source.table_at(source.start))[0], 12))
            found.setdefault((best.table_at(best.start).round(9) + 0).tobytes(), best)
        return list(found.values())

    def _with_frames(self, frames: Floats) -> Self:
        source = copy(self)
        source._frames = frames
        return source

    def _principal_axes(self) -> Floats:
        """Each party's principal axes, along which the outputs mostly agree. Alice's lean to +Z, +X and +Y in turn."""
        source = self.but(**{name: self.parameters()[name].default for name in self.open_parameters})
        hers, _, his = np.linalg.svd(correlation_matrix(source.state()).round(14))
        nearest = abs(hers).argmax(axis=0)
        frames = np.array([hers.T, his]) * np.sign(hers[nearest, range(3)])[:, None]
        in_order: Floats = frames[:, np.argsort((nearest + 1) % 3)]
        return in_order

    def named(self, vector: Floats) -> dict[str, Floats]:
        """At zero, Alice measures the key's axis and the stronger other one, and Bob's tests give the largest S."""
        frames = self._principal_axes() if self._frames is None else self._frames
        strengths = np.einsum("ki,ij,kj->k", frames[0], correlation_matrix(self.state()), frames[1])
        order = [0, 1, 2] if strengths[1] >= strengths[2] - 1e-12 else [0, 2, 1]
        test = atan2(strengths[order[1]], strengths[0])
        within, out = np.array([0, pi / 2, 0, pi / 2, test, -test]) + vector[0:12:2], vector[1:12:2]
        parts = np.stack([np.cos(within) * np.cos(out), np.sin(within) * np.cos(out), np.sin(out)], axis=1)
        return {"alice": parts[:2] @ frames[0, order], "bob": parts[2:] @ frames[1, order]}

    def record(self, settings: Settings) -> dict[str, Any]:
        rounded = {name: np.round(vectors, 14) for name, vectors in settings.items()}
        return super().record(rounded) | {"fidelity": round(fidelity(self.state()), 12)}

    @classmethod
    def settings_lines(cls, record: Mapping[str, Any], used: Sequence[int]) -> Iterator[str]:
        yield f"Fidelity   {record['fidelity']:.4f} with a maximally entangled state, before readout"
        yield "Settings   output 0 is along these Bloch vectors (X, Y, Z), with polar angle θ and azimuth φ:"
        for party, name, inputs in (("Alice", "x", (0, 1)), ("Bob", "y", used)):
            for number in inputs:
                label = party if number == inputs[0] else ""
                yield f"  {label:<9}{name} = {number}: {_axis_text(record[party.lower()][number])}"


def _axis_text(vector: Sequence[float]) -> str:
    x, y, z = (round(part, 4) + 0.0 for part in vector)
    polar, azimuth = degrees(acos(min(max(vector[2], -1), 1))), degrees(atan2(y, x))
    return f"({x:7.4f}, {y:7.4f}, {z:7.4f}), θ = {polar:6.2f}°, φ = {azimuth:7.2f}°"
