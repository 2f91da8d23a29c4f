"""What counts of rounds show: the CHSH value, and signs that a Bell test's assumptions fail."""

from dataclasses import dataclass
from itertools import product
from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, gammaln, ndtr

from sim.devices.table import CHSH_SIGNS, INPUT_PAIRS, correlators
from sim.errors import InputError
from sim.lab.survey import Survey


@dataclass(frozen=True)
class Labelling:
    """Which of the eight CHSH expressions is meant."""

    minus_on: str = "11"
    negate: bool = False

    @classmethod
    def every(cls) -> list["Labelling"]:
        return [cls(minus_on, negate) for negate, minus_on in product((False, True), reversed(INPUT_PAIRS))]

    def best(self, counts: NDArray[Any]) -> tuple["Labelling", float]:
        """The labelling with the highest S, and that S. This one wins a tie."""
        scores = {other: chsh_and_error(other.apply(counts))[0] for other in (self, *self.every())}
        return max(scores.items(), key=lambda scored: round(scored[1], 12))

    def apply(self, table: NDArray[Any]) -> NDArray[Any]:
        """Turn over test outputs so that this expression becomes the usual one. Key rounds keep their errors."""
        minus_x, minus_y = map(int, self.minus_on)
        out = table.copy()
        if minus_x == 0:
            out[:, 3, :, :2] = out[:, 3, :, 1::-1]
        if minus_y == 0:
            out[1] = out[1, :, ::-1]
            out[:, 1, :, :2] = out[:, 1, :, 1::-1]
        if self.negate != (self.minus_on == "00"):
            out[:, 2:, :, :2] = out[:, 2:, :, 1::-1]
        return out

    def __str__(self) -> str:
        return f"--minus-on {self.minus_on}" + " --negate" * self.negate


def chsh_and_error(counts: NDArray[Any]) -> tuple[float, float]:
    """S from the four correlators, and its standard error."""
    tests = counts[:, 2:].sum(axis=(2, 3))
    for x, y in np.argwhere(tests == 0):
        raise InputError(
            f"no test round has Alice's {('first', 'second')[x]} input and Bob's "
            f"{('first', 'second')[y]}, so S is not defined."
        )
    means = correlators(counts) / tests
    return float(np.sum(means * CHSH_SIGNS)), sqrt(np.sum((1 - means**2) / tests))


def wins_of(counts: NDArray[Any]) -> int:
    return int(counts[:, 2:].sum() + np.sum(correlators(counts) * CHSH_SIGNS)) // 2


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


def ordered_by(found: Survey) -> str | None:
    """What the rows of a log are plainly ordered by, if anything: a runs test on each column.

    Inputs must be independent. Outputs may drift, so they count only when they are all but sorted.
    """
    if found.successions is None:
        return None
    x, y, a, b = found.meaning.columns.values()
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
        pairs = indicator.T @ found.successions @ indicator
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
