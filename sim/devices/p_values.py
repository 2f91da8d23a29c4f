"""Tests of what a Bell test assumes. Each gives a p-value that is a bound at any size, and no approximation.

An honest log has a p-value below ε with a chance of at most ε. Honest means that the inputs are drawn as planned, and
that the rounds are independent and quantum. The device may drift, and its outputs may be nearly constant.
"""

from collections.abc import Mapping
from math import exp, lgamma, log, log1p, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincc, betaln, rel_entr

from security.proofs.outcomes import WIN_SIGNS
from sim.devices.base import Symbols
from sim.devices.labelling import Labelling

LEAST_LOSSES = (2 - sqrt(2)) / 4
"""The share of the four tests that a quantum device loses at least, by Tsirelson's bound."""
_MOST_DRIFT = 8
"""The factor by which an honest device may change the odds of an output, or of a win, within a log."""
_ORDINALS = ("first", "second")
_LABELLINGS = Labelling.every()


def _log_fisher(a: float, b: float, c: float, d: float) -> float:
    """Fisher's exact test of the table [[a, b], [c, d]], on both sides, as a natural logarithm.

    The terms of a hypergeometric tail fall ever faster, so a geometric series bounds it.
    """
    if a * d < b * c:
        a, b, c, d = b, a, d, c
    margins = sum(lgamma(total + 1) for total in (a + b, c + d, a + c, b + d))
    first_term = margins - sum(lgamma(count + 1) for count in (a, b, c, d, a + b + c + d))
    ratio = b * c / ((a + 1) * (d + 1))
    return log(2) + first_term - log1p(-ratio) if ratio < 1 else 0.0


def _dependences(table: NDArray[Any]) -> list[float]:
    """The p-values that the rows of a table of counts are alike: of each row and column against the rest."""
    table = table[table.sum(axis=1) > 0][:, table.sum(axis=0) > 0].astype(float)
    if min(table.shape) < 2:
        return []
    rows, columns, total = table.sum(axis=1).tolist(), table.sum(axis=0).tolist(), float(table.sum())
    p_values = []
    for i, j in np.ndindex(*(1 if size == 2 else size for size in table.shape)):  # one of two stands for the other
        cell = float(table[i, j])
        rest = max(0.0, total - rows[i] - columns[j] + cell)
        p_values.append(exp(min(0.0, _log_fisher(cell, rows[i] - cell, columns[j] - cell, rest))))
    return p_values


def signalling(counts: NDArray[Any]) -> tuple[float, str]:
    """For counts by [x, y, a, b]: the p-value that no output depends on the other party's input, and the worst case.

    However a device drifts, one party's inputs and outputs say nothing of the other's inputs. So the test is exact.
    """
    alice, bob = counts.sum(axis=3), counts.sum(axis=2).transpose(1, 0, 2)
    tables = {f"Alice's outputs for her {_ORDINALS[x]} input depend on Bob's input": alice[x] for x in (0, 1)}
    for y, kind in enumerate(("key", "key", "test", "test")):
        tables[f"Bob's outputs for his {_ORDINALS[y % 2]} {kind} input depend on Alice's input"] = bob[y]
    results = [(p_value, text) for text, table in tables.items() for p_value in _dependences(table)]
    p_value, text = min(results, default=(1.0, ""))
    return min(1.0, p_value * max(1, len(results))), text


def misfit(count: float, rounds: float, chance: float) -> float:
    """The p-value of a count that is binomial, or drawn without replacement: Hoeffding's bound on both sides."""
    divergence = rel_entr(count, rounds * chance) + rel_entr(rounds - count, rounds * max(0.0, 1 - chance))
    return min(1.0, 2 * exp(-float(divergence)))


def beyond_quantum(counts: NDArray[Any], chances: NDArray[np.float64]) -> float:
    """The p-value that all eight CHSH values are at most 2√2, if the tests' inputs have these chances by [x, y − 2].

    Stake t, and multiply by 1 − t/μ for a lost test whose inputs have the chance μ. On average a test then multiplies
    by at most 1 − 4t·LEAST_LOSSES, even with memory. Markov's inequality bounds the mean over a set of stakes.
    """
    chances, tests = chances / chances.sum(), float(counts[:, 2:].sum())
    stakes = chances.min() * 2 ** -np.arange(0.125, 16, 0.25)
    losses = [(labelling.apply(counts)[:, 2:, :, :2] * (WIN_SIGNS < 0)).sum(axis=(2, 3)) for labelling in _LABELLINGS]
    logarithms = np.reshape(losses, (-1, 4)) @ np.log1p(-stakes / chances.reshape(4, 1))
    logarithms -= tests * np.log1p(-4 * stakes * LEAST_LOSSES)
    largest = float(logarithms.max())
    return exp(min(0.0, -largest - log(np.exp(logarithms - largest).mean())))


def log10_at_any_time(wins: int, tests: int) -> float:
    """log₁₀ of a p-value against local models with memory, which holds however often one looks and whenever one stops.

    The likelihood ratio of a win probability q > 3/4 against 3/4 is a supermartingale under any local model, and so is
    its mean over all such q. By Ville's inequality, that mean ever reaches 1/p with a chance of at most p.
    """
    losses = tests - wins
    if not (share_above := betaincc(wins + 1, losses + 1, 0.75)):
        return 0.0
    log_mean = log(4 * share_above) + betaln(wins + 1, losses + 1) - wins * log(0.75) - losses * log(0.25)
    return min(0.0, -float(log_mean) / log(10))


class Successions:
    """Counts how often each code is followed by each. The last round counts as followed by the first."""

    def __init__(self, codes: int) -> None:
        self._codes, self._counts = codes, np.zeros(codes * codes, np.int64)
        self._first: NDArray[Any] = np.zeros(0, np.intp)
        self._last = self._first

    def add(self, codes: NDArray[np.integer]) -> NDArray[np.int64]:
        """Take the next rounds. Returns how many of them have each code."""
        chain, size = np.concatenate([self._last, codes]), self._codes
        pairs = np.bincount(chain[:-1] * size + chain[1:], minlength=size * size)
        self._counts += pairs
        by_code: NDArray[np.int64] = pairs.reshape(size, size).sum(axis=0)
        if not len(self._first):
            self._first = chain[:1]
            by_code[self._first] += 1
        self._last = chain[-1:]
        return by_code

    def table(self) -> NDArray[np.int64]:
        """By [earlier, later]. Each row adds up to the rounds with its code."""
        counts = self._counts.reshape(self._codes, self._codes).copy()
        counts[self._last, self._first] += 1
        return counts


def order(successions: NDArray[np.int64], rounds: Mapping[str, Symbols]) -> tuple[float, str]:
    """The p-value that a log is in time order, and what it seems ordered by. `rounds` has each code's x, y, a and b.

    This is the runs test, which for a ring of rounds is Fisher's. A drift makes some orders of the outputs likelier
    than others, by at most the factor that is allowed for below.
    """
    occurring = np.flatnonzero(successions.sum(axis=1))
    steps = successions[np.ix_(occurring, occurring)].astype(float)
    x, y, a, b = (rounds[name][occurring] for name in "xyab")
    inputs = [("x", x == 1), ("y", y >= 2), ("y", y % 2 == 1)]
    inputs += [("the pair x, y", 4 * x + y == pair) for pair in range(8)]
    outputs = [("a", a == 1), ("b", b == 1), ("a xor b", a != b % 2), ("winning", (a ^ (b % 2)) == (x & y))]
    results = []
    for features, drift in ((inputs, 1), (outputs, _MOST_DRIFT)):
        for name, holds in features:
            ones, zeros, runs = steps[holds].sum(), steps[~holds].sum(), steps[holds][:, ~holds].sum()
            if runs:
                allowance = log(drift) * ones * zeros / (ones + zeros)
                results.append((_log_fisher(runs, ones - runs, zeros - runs, runs - 1) + allowance, name))
    logarithm, name = min(results, default=(0.0, ""), key=lambda result: result[0])
    return exp(min(0.0, logarithm + log(max(1, len(results))))), name
