"""Devices given by a few figures."""

import numpy as np

from security.forecast.closed_forms import PARITY, werner_chsh
from security.proofs.entropy import chsh_of_win
from sim.devices.table import TableDevice

PRESETS = {
    "delft-2015": (chsh_of_win(0.797), 0.06),
    "munich-2017": (chsh_of_win(0.777), 0.035),
    "oxford-2022": (2.64, 0.018),
}
"""S and QBER. The first two are the estimates of Murta et al. that Tan et al. use; the third is Nadlinger et al.'s."""


def from_figures(chsh: float, qber: float, description: str = "given by its figures") -> TableDevice:
    """Uniform outputs, equally strong correlations in the four tests, and none between different key bases."""
    key, test = 1 - 2 * qber, chsh / 4
    correlators = np.array([[key, 0, test, test], [0, key, test, -test]])
    return TableDevice((1 + correlators[:, :, None, None] * PARITY) / 4, description)


def werner(noise: float) -> TableDevice:
    """The ideal measurements on (1 − 2·noise)·Φ⁺ + 2·noise·I/4."""
    return from_figures(werner_chsh(noise), noise, f"Werner state, {100 * noise:g}% noise")
