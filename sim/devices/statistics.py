"""What counts of rounds show: the CHSH value, and signs that a Bell test's assumptions fail."""

from collections.abc import Mapping
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, gammaln, ndtr

from security.forecast.closed_forms import CHSH_SIGNS, correlators
from sim.basics.errors import InputError
from sim.devices.base import Symbols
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


def fit_p_value(counts: NDArray[Any], chances: NDArray[np.float64]) -> float:
    """Pearson's test of counts against their probabilities."""
    possible = chances > 0
    expected = counts.sum() * chances[possible]
    return float(chdtrc(possible.sum() - 1, np.sum((counts[possible] - expected) ** 2 / expected)))


def signalling(counts: NDArray[Any]) -> tuple[float, str]:
    """The p-value, corrected for the number of tests, that no marginal depends on the remote input; and the worst."""
    alice, bob = counts.sum(axis=3), counts.sum(axis=2).transpose(1, 0, 2)
    names = ("first", "second")
    tables = [(alice[x], f"Alice's outputs for her {names[x]} input depend on Bob's input") for x in (0, 1)]
    tables += [
        (bob[y], f"Bob's outputs for his {names[y % 2]} {('key', 'test')[y // 2]} input depend on Alice's input")
        for y in range(4)
    ]
    results = []
    for table, text in tables:
        table = table[table.sum(axis=1) > 0][:, table.sum(axis=0) > 0].astype(float)
        if min(table.shape) > 1:
            expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
            statistic = np.sum(np.maximum(abs(table - expected) - 0.5, 0) ** 2 / expected)
            results.append((float(chdtrc((table.shape[0] - 1) * (table.shape[1] - 1), statistic)), text))
    p_value, text = min(results, default=(1.0, ""))
    return min(1.0, p_value * len(results)) if results else 1.0, text


def ordered_by(successions: NDArray[np.int64] | None, rounds: Mapping[str, Symbols]) -> str | None:
    """What the rows of a log are plainly ordered by, if anything: a runs test on each column.

    `rounds` has the x, y, a and b of each code, and `successions` how often each code follows each.
    Inputs must be independent. Outputs may drift, so they count only when they are all but sorted.
    """
    if successions is None:
        return None
    x, y, a, b = (column[: len(successions)] for column in rounds.values())
    for name, column in {
        "x": x,
        "y": y,
        "the pair x, y": 4 * x + y,
        "a": a,
        "b": b,
        "a xor b": a ^ b,
        "winning": a ^ b ^ (x & y),
    }.items():
        indicator = np.eye(int(column.max()) + 1)[column]
        pairs = indicator.T @ successions @ indicator
        sizes = np.maximum(pairs.sum(axis=0), pairs.sum(axis=1))
        steps, changes, shares = pairs.sum(), pairs.sum() - np.trace(pairs), sizes / max(sizes.sum(), 1)
        if (kinds := np.count_nonzero(sizes)) < 2:
            continue
        same = float(shares @ shares)
        expected, deviation = steps * (1 - same), sqrt(steps * (same - 2 * np.sum(shares**3) + same**2))
        # Of all orders of these rows, those that are sorted in any direction.
        log_sorted_share = gammaln(kinds + 1) + gammaln(sizes + 1).sum() - gammaln(sizes.sum() + 1)
        if changes == kinds - 1 and log_sorted_share < np.log(1e-5):
            return name
        unlikely = ndtr(-(abs(changes - expected) - 3) / (deviation + 1e-9)) < 1e-8
        if unlikely and (name in ("x", "y", "the pair x, y") or changes < 0.05 * expected):
            return name
    return None
