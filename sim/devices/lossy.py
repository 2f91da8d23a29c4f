"""Eberhard's photonic model: perfect qubits, and detectors that each click with probability η."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from security.entropy import win_of_chsh
from sim.devices.base import MISSED
from sim.devices.quantum import IDEAL_ANGLES, Qubits
from sim.devices.table import Table, TableDevice, chsh_of

_SAFE, _STEP, _NO_KEY = 0.91, 0.01, 1e-7


def lossy_table(qubits: Qubits, efficiency: float) -> Table:
    """A missed detection becomes 0, except in Bob's key rounds, where it is his third outcome."""
    alice = efficiency * np.eye(2) + (1 - efficiency) * np.eye(2)[0]
    bob = efficiency * np.eye(3) + (1 - efficiency) * np.eye(3)[[MISSED, MISSED, 0, 0], None]
    table: Table = np.einsum("xyab,ac,ybd->xycd", qubits.table(), alice, bob)
    return table


def lossy(efficiency: float, rate: Callable[[Table, float, float], float], flips: tuple[float, ...]) -> TableDevice:
    """The state and angles with the best `rate(table, win, flip)` at any of the flips, by local search.

    If none gives a key, those with the highest CHSH value.
    """

    def search(objective: Callable[[Table], float], start: np.ndarray, at: float) -> tuple[float, np.ndarray]:
        found = minimize(lambda angles: -objective(lossy_table(Qubits.pure(angles), at)), start, tol=1e-6)
        return -found.fun, found.x

    def most_violating(at: float) -> np.ndarray:
        return search(chsh_of, np.array(IDEAL_ANGLES) - [0.05, *[0.2] * 6], at)[1]

    def rate_at(flip: float) -> Callable[[Table], float]:
        return lambda table: rate(table, win_of_chsh(chsh_of(table)), flip) / (1 - 2 * flip + 1e-9) ** 2

    # A product state has rate 0, and traps a search that starts with no key. So low efficiencies are approached
    # in small steps from one that has a key, with the most flips, which keep a key longest.
    angles = most_violating(max(efficiency, _SAFE))
    for at in np.arange(_SAFE, efficiency, -_STEP):
        value, found = search(rate_at(max(flips)), angles, float(at))
        if value < _NO_KEY:
            break
        angles = found
    best, chosen = 0.0, None
    for flip in sorted(flips, reverse=True):
        value, found = search(rate_at(flip), angles, efficiency)
        if value < _NO_KEY:
            break
        angles = found
        if value * (1 - 2 * flip) ** 2 > best:
            best, chosen = value * (1 - 2 * flip) ** 2, found
    qubits = Qubits.pure(np.round(most_violating(efficiency) if chosen is None else chosen, 4))
    return TableDevice(lossy_table(qubits, efficiency), f"photonic, {100 * efficiency:g}% efficiency", qubits)
