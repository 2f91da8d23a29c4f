"""Devices given by a few figures."""

from typing import NamedTuple

import numpy as np

from security.forecast.closed_forms import PARITY, werner_chsh
from security.proofs.entropy import chsh_of_win
from sim.devices.table import TableDevice


class Preset(NamedTuple):
    chsh: float
    qber: float
    event_rate: float | None
    """Rounds a second."""
    origin: str


PRESETS = {
    "delft-2015": Preset(chsh_of_win(0.797), 0.06, None, "the estimate of Murta et al., as Tan et al. use it"),
    "munich-2017": Preset(chsh_of_win(0.777), 0.035, None, "the estimate of Murta et al., as Tan et al. use it"),
    "oxford-2022": Preset(2.64, 0.018, 52.7, "Nadlinger et al., arXiv:2109.14600, as they planned"),
    "munich-2022": Preset(2.578, 0.078, 0.0124, "Zhang et al., Nature 607, 687"),
    "ustc-atoms-2026": Preset(2.612, 0.0285, 0.53, "Lu et al., arXiv:2602.09596, at 11 km; second-hand"),
    "ustc-ions-2026": Preset(2.5758, 0.036, 0.291, "Liu et al., arXiv:2602.08472, at 10 km; second-hand"),
}


def from_figures(
    chsh: float, qber: float, description: str = "uniform outputs with the given S and QBER"
) -> TableDevice:
    """Uniform outputs, equally strong correlations in the four tests, and none between different key bases."""
    key, test = 1 - 2 * qber, chsh / 4
    correlators = np.array([[key, 0, test, test], [0, key, test, -test]])
    return TableDevice((1 + correlators[:, :, None, None] * PARITY) / 4, description)


def werner(noise: float) -> TableDevice:
    """The ideal measurements on (1 − 2·noise)·Φ⁺ + 2·noise·I/4."""
    return from_figures(werner_chsh(noise), noise, f"Werner state, {100 * noise:g}% noise")
