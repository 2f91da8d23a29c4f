"""The dials with the best asymptotic rate, by local search on a formula."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from security.score import Floats
from sim.devices.photonic.optics import Optics
from sim.devices.table import Table, chsh_of

_SAFE, _STEP, _NO_KEY = 0.91, 0.01, 1e-7


def best_dials(optics: Optics, rate: Callable[[Table, float], float], flips: tuple[float, ...]) -> Floats:
    """Those with the best `rate(table, flip)` at any of the flips. If none gives a key, those with the highest S."""

    def search(objective: Callable[[Table], float], start: Floats, at: Optics) -> tuple[float, Floats]:
        found = minimize(lambda dials: -objective(at.table(dials)), start, tol=1e-6)
        return -found.fun, found.x

    def most_violating(at: Optics) -> Floats:
        return search(chsh_of, at.start, at)[1]

    def rate_at(flip: float) -> Callable[[Table], float]:
        return lambda table: rate(table, flip) / (1 - 2 * flip + 1e-9) ** 2

    # A product state has rate 0, and traps a search that starts with no key. So low efficiencies are approached
    # in small steps from one that has a key, with the most flips, which keep a key longest.
    dials = most_violating(optics.raised_to(_SAFE))
    for efficiency in np.arange(_SAFE, min(optics.efficiency), -_STEP).tolist():
        value, found = search(rate_at(max(flips)), dials, optics.raised_to(efficiency))
        if value < _NO_KEY:
            break
        dials = found
    best, chosen = 0.0, None
    for flip in sorted(flips, reverse=True):
        value, found = search(rate_at(flip), dials, optics)
        if value < _NO_KEY:
            break
        dials = found
        if value * (1 - 2 * flip) ** 2 > best:
            best, chosen = value * (1 - 2 * flip) ** 2, found
    return most_violating(optics) if chosen is None else chosen
