"""Spontaneous parametric down-conversion into one mode a polarisation, with all its multi-pair terms.

The formulas are those of Caprara Vivoli et al., Phys. Rev. A 91, 012107. The settings are the squeezings g and g′, and
the polarisers' angles. The state is exp(Σ K_ij a_i† b_j†)|0⟩, where a_i and b_j are the modes of the detectors.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from math import pi
from types import MappingProxyType
from typing import Any

import numpy as np

from security.proofs.arithmetic import Floats
from sim.devices.quantum import Qubits
from sim.devices.source import Settings
from sim.devices.sources.photonic import Photonic, angle_lines
from sim.devices.table import Table

_WATCHED = np.array(list(product((False, True), repeat=2)))
"""The sets of one side's detectors: none, the second, the first, and both."""
_PATTERNS = np.array([[0, 1, 0, -1], [0, 0, 1, -1], [0, 0, 0, 1], [1, -1, -1, 1]])
"""By inclusion and exclusion, the chance of each pattern from the chances that each of those sets is silent."""
_MOST_SQUEEZING = 3
_SWAPPED = np.eye(4)[[1, 0, 2, 3]]


class Spdc(Photonic):
    """Down-conversion with all its multiple pairs. A bit is 0 if the first detector alone clicks."""

    name, title = "spdc", "SPDC"
    settings = MappingProxyType({"state": [0.6, 0.7], "alice": [0, 0.6], "bob": [pi / 2, pi / 2 + 0.6, 1.85, 1.25]})
    bit_of_pattern = (0, 1, 1, 1)

    def qubits(self, settings: Settings) -> Qubits:
        mixing, angles = np.arctan2(*_strengths(settings)), np.concatenate([settings["alice"], settings["bob"]])
        return Qubits.of_vector([0, -np.sin(mixing), np.cos(mixing), 0], -2 * angles).whitened(self.visibility)

    def table(self, settings: Settings) -> Table:
        table: Table = np.einsum("xypq,pa,yqb->xyab", self.patterns(settings), *self.outputs())
        return np.clip(table, 0, 1)

    @classmethod
    def settings_lines(cls, record: Mapping[str, Any], used: Sequence[int]) -> Iterator[str]:
        yield "Settings   squeezing g = {:.4f}, g′ = {:.4f}; polariser angles, in radians:".format(*record["state"])
        yield from angle_lines(record, used)

    def patterns(self, settings: Settings) -> Floats:
        """P(Alice's pattern, Bob's pattern | x, y).

        In a noisy round each side's polarisation is turned by 90° or not, at random. That swaps its detectors, and
        makes white noise of a single pair.
        """
        pure = _PATTERNS @ self._silence(settings) @ _PATTERNS.T
        scrambled = (np.eye(4) + _SWAPPED) / 2
        mixed: Floats = self.visibility * pure + (1 - self.visibility) * scrambled @ pure @ scrambled
        return mixed

    def _silence(self, settings: Settings) -> Floats:
        """The chance of no click in a set of Alice's detectors and one of Bob's, as [x, y, her set, his set]."""
        t, t_prime = _strengths(settings)
        alice, bob = _rotations(settings["alice"]), _rotations(settings["bob"])
        k = np.einsum("xik,kl,yjl->xyij", alice, np.array([[0, -t], [t_prime, 0]]), bob)
        hers, his = (np.sqrt(1 - efficiency * _WATCHED) for efficiency in self.efficiency)
        m = np.einsum("si,xyij,tj->xystij", hers, k, his)
        no_photon = (1 - t**2) * (1 - t_prime**2) / np.linalg.det(np.eye(2) - m.mT @ m)
        no_dark_count = (1 - self.dark_counts) ** _WATCHED.sum(axis=1)
        silence: Floats = np.outer(no_dark_count, no_dark_count) * no_photon
        return silence


def _strengths(settings: Settings) -> Floats:
    """tanh g and tanh g′. A search on a hopeless device may stray to squeezings at which those round to 1."""
    return np.tanh(np.clip(settings["state"], -_MOST_SQUEEZING, _MOST_SQUEEZING))


def _rotations(angles: Floats) -> Floats:
    cos, sin = np.cos(angles), np.sin(angles)
    return np.moveaxis(np.array([[cos, -sin], [sin, cos]]), -1, 0)
