"""A source's settings with the best asymptotic rate, by local search on a formula."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from security.forecast.closed_forms import chsh_of
from security.proofs.arithmetic import Floats
from sim.devices.source import Source
from sim.devices.table import Table

_SAFE, _STEP, _NO_KEY = 0.91, 0.01, 1e-7


def best_settings(source: Source, rate: Callable[[Table, float], float], flips: tuple[float, ...]) -> Floats:
    """The vector with the best `rate(table, flip)` at any of the flips; or with the highest S, if none has a key."""
    if not source.settings:
        return source.start

    def search(objective: Callable[[Table], float], start: Floats, at: Source) -> tuple[float, Floats]:
        found = minimize(lambda settings: -objective(at.table_at(settings)), start, tol=1e-6)
        return -found.fun, found.x

    def most_violating(at: Source) -> Floats:
        return search(chsh_of, at.start, at)[1]

    def rate_at(flip: float) -> Callable[[Table], float]:
        return lambda table: rate(table, flip) / (1 - 2 * flip + 1e-9) ** 2

    # A product state has rate 0, and traps a search that starts with no key. So low efficiencies are approached
    # in small steps from one that has a key, with the most flips, which keep a key longest.
    settings = most_violating(source.raised_to(_SAFE))
    for efficiency in np.arange(_SAFE, source.least_efficiency, -_STEP).tolist():
        value, found = search(rate_at(max(flips)), settings, source.raised_to(efficiency))
        if value < _NO_KEY:
            break
        settings = found
    best, chosen = 0.0, None
    for flip in sorted(flips, reverse=True):
        value, found = search(rate_at(flip), settings, source)
        if value < _NO_KEY:
            break
        settings = found
        if value * (1 - 2 * flip) ** 2 > best:
            best, chosen = value * (1 - 2 * flip) ** 2, found
    return most_violating(source) if chosen is None else chosen
