"""What the checks in floating point assume about rounding."""

import numpy as np

from security.proofs.arithmetic import Floats
from security.proofs.cover import GRID, Cells

EIGENVALUE_ERROR = 1e-14
"""A computed eigendecomposition is taken to be exact for a matrix within this of the true one."""
LEAST_EIGENVALUE = 10 * EIGENVALUE_ERROR
"""The least eigenvalue that a corner's state may have."""


def states_fault(states: Floats) -> str | None:
    if np.linalg.eigvalsh(states).min() < LEAST_EIGENVALUE or np.trace(states, 0, 1, 2).max() > 1.001:
        return "a corner's matrix is not a state of full rank"
    return None


def chord_flips(cells: Cells) -> Floats:
    """For each cell and party, sin²(δ/4): a point of the chord is the arc's measurement with at most this flip."""
    flips: Floats = np.sin((cells[:, 1::2] - cells[:, ::2]) * (np.pi / GRID / 4)) ** 2
    return flips
