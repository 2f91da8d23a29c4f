"""Where a key rate ends."""

from collections.abc import Callable

from scipy.optimize import brentq


def last_positive(rate: Callable[[float], float]) -> float:
    """The noise at which a falling rate reaches zero; 0 if it is never positive."""
    return float(brentq(rate, 0, 0.5, xtol=1e-12)) if rate(0) > 0 > rate(0.5) else 0.0
