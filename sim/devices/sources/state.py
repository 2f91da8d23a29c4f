"""A state from tomography."""

from typing import Any

from sim.devices.matrix_file import StateFile
from sim.devices.parameter import Parameter
from sim.devices.sources.memories import Matrix, Memories


class MeasuredState(Memories):
    """Any two-qubit density matrix, in the basis 00, 01, 10, 11 with Alice's qubit first."""

    name = "state"
    file: Any = Parameter(default=None, help="The 4 × 4 matrix, as .npy, CSV or JSON.", read=StateFile.of)

    def prepared(self) -> Matrix:
        matrix: Matrix = self.file.matrix
        return matrix

    def description(self) -> str:
        return f"the state in {self.file}"
