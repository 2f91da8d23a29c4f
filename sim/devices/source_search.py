"""A source's settings with the best asymptotic rate, by local search on a formula."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from security.forecast.closed_forms import chsh_of
from security.proofs.arithmetic import Floats
from sim.devices.source import Source
from sim.devices.table import Table

_SAFE_EFFICIENCY, _EFFICIENCY_STEP = 0.91, 0.01
_NEGLIGIBLE_RATE = 1e-7


class Found(NamedTuple):
    vector: Floats
    rate: float
    """0 if there is no key."""


def pace_of(source: Source) -> Callable[[Floats], float]:
    """The event rate at a vector, over that at the start. It is 1 if the source has none."""
    usual = source.event_rate_at(source.start)
    return lambda vector: (source.event_rate_at(vector) or 0) / usual if usual else 1


def best_settings(source: Source, rate: Callable[[Table, float], float], flips: tuple[float, ...]) -> Found:
    """The most bits a second, from `rate(table, flip)` bits a round at any of the flips; or else the highest S."""
    if not source.settings:
        return Found(source.start, 0)
    pace = pace_of(source)

    def search(objective: Callable[[Table], float], start: Floats, at: Source) -> tuple[float, Floats]:
        found = minimize(lambda vector: -objective(at.table_at(vector)) * pace(vector), start, tol=1e-6)
        return -found.fun, found.x

    def most_violating(at: Source) -> Floats:
        vector: Floats = minimize(lambda point: -chsh_of(at.table_at(point)), at.start, tol=1e-6).x
        return vector

    def rate_at(flip: float) -> Callable[[Table], float]:
        return lambda table: rate(table, flip) / (1 - 2 * flip + 1e-9) ** 2

    # A product state has rate 0, and traps a search that starts with no key. So low efficiencies are approached
    # in small steps from one that has a key, with the most flips, which keep a key longest.
    settings = source.start if source.heralded else most_violating(source.raised_to(_SAFE_EFFICIENCY))
    for efficiency in np.arange(_SAFE_EFFICIENCY, source.least_efficiency, -_EFFICIENCY_STEP).tolist():
        value, found = search(rate_at(max(flips)), settings, source.raised_to(efficiency))
        if value < _NEGLIGIBLE_RATE:
            break
        settings = found
    best, chosen = 0.0, None
    for flip in sorted(flips, reverse=True):
        value, found = search(rate_at(flip), settings, source)
        if value < _NEGLIGIBLE_RATE:
            break
        settings = found
        if value * (1 - 2 * flip) ** 2 > best:
            best, chosen = value * (1 - 2 * flip) ** 2, found
    return Found(most_violating(source) if chosen is None else chosen, best)
