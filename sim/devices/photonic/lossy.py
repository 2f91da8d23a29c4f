"""Eberhard's model: one pair of qubits, cos t|00⟩ + sin t|11⟩, measured along cos θ·Z + sin θ·X."""

import numpy as np

from security.score import Floats
from sim.devices.photonic.optics import Optics
from sim.devices.quantum import IDEAL_ANGLES, Qubits
from sim.devices.table import Table


class LossyQubits(Optics):
    """A bit is 1 if the second detector alone clicks."""

    source, title = "qubits", "photonic"
    bit_of_pattern = (0, 1, 0, 0)
    start = np.array(IDEAL_ANGLES) - [0.05, *[0.2] * 6]
    """A little off the ideal ones, whose symmetry would hold a search in place."""

    def pair(self, dials: Floats) -> Qubits:
        return Qubits.pure(dials).whitened(self.visibility)

    def table(self, dials: Floats) -> Table:
        return self.detected(self.pair(dials))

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
    return LossyQubits(efficiency=(efficiency, efficiency)).detected(qubits)
