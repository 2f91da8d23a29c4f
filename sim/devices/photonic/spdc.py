"""Spontaneous parametric down-conversion into one mode a polarisation, with all its multi-pair terms.

The formulas are those of Caprara Vivoli et al., Phys. Rev. A 91, 012107. The dials are the squeezings g and g′, and the
angles of the polarisers. The state is exp(Σ K_ij a_i† b_j†)|0⟩, where a_i and b_j are the modes of the detectors.
"""

from itertools import product
from math import pi

import numpy as np

from security.score import Floats
from sim.devices.photonic.optics import Optics
from sim.devices.quantum import Qubits
from sim.devices.table import Table

_WATCHED = np.array(list(product((False, True), repeat=2)))
"""The sets of one side's detectors: none, the second, the first, and both."""
_PATTERNS = np.array([[0, 1, 0, -1], [0, 0, 1, -1], [0, 0, 0, 1], [1, -1, -1, 1]])
"""By inclusion and exclusion, the chance of each pattern from the chances that each of those sets is silent."""
_MOST_SQUEEZING = 3
_SWAPPED = np.eye(4)[[1, 0, 2, 3]]


class Spdc(Optics):
    """A bit is 0 if the first detector alone clicks."""

    source, title = "spdc", "SPDC"
    bit_of_pattern = (0, 1, 1, 1)
    start = np.array([0.6, 0.7, 0, 0.6, pi / 2, pi / 2 + 0.6, 1.85, 1.25])

    def pair(self, dials: Floats) -> Qubits:
        mixing = np.arctan2(*_strengths(dials))
        return Qubits.of_vector([0, -np.sin(mixing), np.cos(mixing), 0], -2 * dials[2:]).whitened(self.visibility)

    def table(self, dials: Floats) -> Table:
        table: Table = np.einsum("xypq,pa,yqb->xyab", self.patterns(dials), *self.outputs())
        return np.clip(table, 0, 1)

    def patterns(self, dials: Floats) -> Floats:
        """P(Alice's pattern, Bob's pattern | x, y).

        In a noisy round each side's polarisation is turned by 90° or not, at random. That swaps its detectors, and
        makes white noise of a single pair.
        """
        pure = _PATTERNS @ self._silence(dials) @ _PATTERNS.T
        scrambled = (np.eye(4) + _SWAPPED) / 2
        mixed: Floats = self.visibility * pure + (1 - self.visibility) * scrambled @ pure @ scrambled
        return mixed

    def _silence(self, dials: Floats) -> Floats:
        """The chance of no click in a set of Alice's detectors and one of Bob's, as [x, y, her set, his set]."""
        t, t_prime = _strengths(dials)
        alice, bob = _rotations(dials[2:4]), _rotations(dials[4:])
        k = np.einsum("xik,kl,yjl->xyij", alice, np.array([[0, -t], [t_prime, 0]]), bob)
        hers, his = (np.sqrt(1 - efficiency * _WATCHED) for efficiency in self.efficiency)
        m = np.einsum("si,xyij,tj->xystij", hers, k, his)
        no_photon = (1 - t**2) * (1 - t_prime**2) / np.linalg.det(np.eye(2) - m.mT @ m)
        no_dark_count = (1 - self.dark_counts) ** _WATCHED.sum(axis=1)
        silence: Floats = np.outer(no_dark_count, no_dark_count) * no_photon
        return silence


def _strengths(dials: Floats) -> Floats:
    """tanh g and tanh g′. A search on a hopeless device may stray to squeezings at which those round to 1."""
    return np.tanh(np.clip(dials[:2], -_MOST_SQUEEZING, _MOST_SQUEEZING))


def _rotations(angles: Floats) -> Floats:
    cos, sin = np.cos(angles), np.sin(angles)
    return np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)
