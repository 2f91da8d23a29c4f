"""Eberhard's photonic model: perfect qubits, and detectors that each click with probability η."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from security.entropy import win_of_chsh
from sim.devices.base import MISSED
from sim.devices.quantum import IDEAL_ANGLES, Qubits
from sim.devices.table import Table, TableDevice, chsh_of


def lossy_table(qubits: Qubits, efficiency: float) -> Table:
    """A missed detection becomes 0, except in Bob's key rounds, where it is his third outcome."""
    alice = efficiency * np.eye(2) + (1 - efficiency) * np.eye(2)[0]
    bob = efficiency * np.eye(3) + (1 - efficiency) * np.eye(3)[[MISSED, MISSED, 0, 0], None]
    table: Table = np.einsum("xyab,ac,ybd->xycd", qubits.table(), alice, bob)
    return table


def lossy(efficiency: float, rate: Callable[[Table, float, float], float], flips: tuple[float, ...]) -> TableDevice:
    """The state and angles with the best `rate(table, win, flip)` at any of the flips, by local search."""

    def search(objective: Callable[[Table], float], start: np.ndarray) -> tuple[float, np.ndarray]:
        found = minimize(lambda angles: -objective(lossy_table(Qubits.pure(angles), efficiency)), start, tol=1e-5)
        return -found.fun, found.x

    def rate_at(flip: float) -> Callable[[Table], float]:
        return lambda table: rate(table, win_of_chsh(chsh_of(table)), flip) / (1 - 2 * flip + 1e-9) ** 2

    # Without a key the rate is best, at 0, for a product state. The device with the highest S says more then.
    _, start = search(chsh_of, np.array(IDEAL_ANGLES) - [0.05, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2])
    best, chosen, angles = 1e-7, start, start
    for flip in sorted(flips, reverse=True):
        value, found = search(rate_at(flip), angles)
        angles = found if value > 1e-6 else start
        if value * (1 - 2 * flip) ** 2 > best:
            best, chosen = value * (1 - 2 * flip) ** 2, found
    qubits = Qubits.pure(np.round(chosen, 4))
    return TableDevice(lossy_table(qubits, efficiency), f"photonic, {100 * efficiency:g}% efficiency", qubits)
