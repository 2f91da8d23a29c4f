"""Eberhard's model: one pair of qubits, cos t|00⟩ + sin t|11⟩, measured along cos θ·Z + sin θ·X."""

from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from sim.devices.quantum import IDEAL_ANGLES, Qubits
from sim.devices.source import Settings
from sim.devices.sources.photonic import Photonic, angle_lines, angle_text
from sim.devices.table import Table

_START = np.subtract(IDEAL_ANGLES, [0.05, *[0.2] * 6]).tolist()
"""A little off the ideal angles, whose symmetry would hold a search in place."""


class LossyQubits(Photonic):
    """One pair of photons a round, with lossy detectors. A bit is 1 if the second detector alone clicks."""

    name, title = "qubits", "photonic"
    settings = MappingProxyType({"state": _START[:1], "alice": _START[1:3], "bob": _START[3:]})
    bit_of_pattern = (0, 1, 0, 0)

    def qubits(self, settings: Settings) -> Qubits:
        return Qubits.pure([*settings["state"], *settings["alice"], *settings["bob"]]).whitened(self.visibility)

    def table(self, settings: Settings) -> Table:
        return self.detected(self.qubits(settings))

    @classmethod
    def settings_lines(cls, record: Mapping[str, Any], used: Sequence[int]) -> Iterator[str]:
        state = f"cos t|00⟩ + sin t|11⟩ with t = {angle_text(record['state'][0])}"
        yield f"Settings   {state}; angles from Z towards X, in radians:"
        yield from angle_lines(record, used)

    def detected(self, qubits: Qubits) -> Table:
        dark, quiet = self.dark_counts, 1 - self.dark_counts
        # P(pattern), by the detector that the photon reaches; and if it is lost.
        arrived = np.array([[quiet, 0, 0, dark], [0, quiet, 0, dark]])
        lost = np.array([dark * quiet, dark * quiet, quiet**2, dark**2])
        alice, bob = (
            efficiency * (arrived @ outputs) + (1 - efficiency) * (lost[None] @ outputs)
            for efficiency, outputs in zip(self.efficiency, self.outputs(), strict=True)
        )
        table: Table = np.einsum("xyab,ac,ybd->xycd", qubits.table()[..., :2], alice, bob)
        return table if dark else table[..., :3]


def lossy_table(qubits: Qubits, efficiency: float) -> Table:
    source = LossyQubits(efficiency=1)
    source.efficiency = efficiency, efficiency  # a fit may go below what the parameter accepts
    return source.detected(qubits)
