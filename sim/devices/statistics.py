"""What counts of rounds show: the CHSH value, the wins, and the device that they estimate."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from security.forecast.closed_forms import CHSH_SIGNS, correlators
from sim.basics.errors import InputError
from sim.devices.base import widened
from sim.devices.labelling import Labelling


def best_labelling(counts: NDArray[Any], preferred: Labelling) -> tuple[Labelling, float]:
    """The labelling with the highest S, and that S. The `preferred` one wins a tie."""
    scores = {other: chsh_and_error(other.apply(counts))[0] for other in (preferred, *Labelling.every())}
    return max(scores.items(), key=lambda scored: round(scored[1], 12))


def chsh_and_error(counts: NDArray[Any]) -> tuple[float, float]:
    """S from the four correlators, and its standard error."""
    tests = counts[:, 2:].sum(axis=(2, 3))
    if not tests.all():
        x, y = np.argwhere(tests == 0)[0]
        raise InputError(
            f"no test round has Alice's {('first', 'second')[x]} input and Bob's "
            f"{('first', 'second')[y]}, so S is not defined."
        )
    means = correlators(counts) / tests
    return float(np.sum(means * CHSH_SIGNS)), sqrt(np.sum((1 - means**2) / tests))


def wins_of(counts: NDArray[Any]) -> int:
    return int(np.round(counts[:, 2:].sum() + np.sum(correlators(counts) * CHSH_SIGNS))) // 2


def frequencies(counts: NDArray[Any], planned: NDArray[np.float64]) -> NDArray[np.float64]:
    """P(a, b | x, y) as the counts have it; as `planned` for a pair of inputs that has no rounds."""
    rounds = counts.sum(axis=(2, 3), keepdims=True)
    return np.where(rounds > 0, widened(counts, 4) / np.maximum(rounds, 1), widened(planned, 4))


def fit_p_value(counts: NDArray[Any], chances: NDArray[np.float64]) -> float:
    """Pearson's test of counts against their probabilities."""
    possible = chances > 0
    expected = counts.sum() * chances[possible]
    return float(chdtrc(possible.sum() - 1, np.sum((counts[possible] - expected) ** 2 / expected)))
