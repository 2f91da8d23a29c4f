"""Tests of what a Bell test assumes. Each gives a p-value that is a bound at any size, and no approximation.

An honest log has a p-value below ε with a chance of at most ε. Honest means that the inputs are drawn as planned, and
that the rounds are independent and quantum. The device may drift, and its outputs may be nearly constant.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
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
_LOG_OF_NEVER = 40 * log(10)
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
    cells, row_totals, column_totals = table.tolist(), table.sum(axis=1).tolist(), table.sum(axis=0).tolist()
    rows, columns = ([at for at, total in enumerate(totals) if total > 0] for totals in (row_totals, column_totals))
    if len(rows) < 2 or len(columns) < 2:
        return []
    p_values, total = [], sum(row_totals)
    for i, j in product(*(each[:1] if len(each) == 2 else each for each in (rows, columns))):  # one of two will do
        cell, row, column = float(cells[i][j]), row_totals[i], column_totals[j]
        rest = max(0.0, total - row - column + cell)
        p_values.append(exp(min(0.0, _log_fisher(cell, row - cell, column - cell, rest))))
    return p_values


@dataclass(frozen=True)
class Latitude:
    """How far a plan's allowances let an honest log stray."""

    corners: NDArray[np.float64]
    """By [corner, x, y]. The chances of each round's inputs are a mixture of these."""
    crosstalk: float = 0.0

    def most_open(self, rounds: float, inputs: NDArray[np.bool_]) -> float:
        """The open rounds with such inputs are more only with a chance below 1e-40, by Bernstein's inequality."""
        mean = rounds * self.crosstalk * float(self.corners[:, inputs].sum(axis=1).max())
        return mean + sqrt(2 * mean * _LOG_OF_NEVER) + _LOG_OF_NEVER if mean else 0.0


def _too_many(count: float, others: float, most: float) -> float:
    """The p-value of a count among `count + others` draws whose chances are at most `most`, however many were drawn."""
    draws = count + others
    return 1.0 if count <= draws * most else min(1.0, (draws + 1) ** 2 * misfit(count, draws, most))


def _foreseen(table: NDArray[Any], inputs: NDArray[np.bool_], rounds: float, latitude: Latitude) -> list[float]:
    """The p-values that, given a party's input and output, the other's input still has a chance within its range.

    `table` is by [the other's input, output], and `inputs` marks the pair x, y of each of its rows. Open rounds may
    signal, so they are given the benefit of the doubt.
    """
    present, p_values = np.flatnonzero(table.sum(axis=1)).tolist(), []
    for row in present if present[1:] else ():
        for rows in ([row], [other for other in present if other != row]):
            chosen, seen = np.logical_or.reduce(inputs[rows]), np.logical_or.reduce(inputs[present])
            shares = latitude.corners[:, chosen].sum(axis=1) / np.maximum(latitude.corners[:, seen].sum(axis=1), 1e-300)
            for count, total in zip(table[rows].sum(axis=0).tolist(), table.sum(axis=0).tolist(), strict=True):
                closed = max(0, count - latitude.most_open(rounds, chosen))
                p_values.append(_too_many(closed, total - count, float(shares.max())))
    return p_values


def signalling(counts: NDArray[Any], latitude: Latitude | None = None, rounds: float = 0) -> tuple[float, str]:
    """For counts by [x, y, a, b]: the p-value that no output depends on the other party's input, and the worst case.

    However a device drifts, one party's inputs and outputs say nothing of the other's inputs. So the test is exact.
    With a `latitude` they may say as much as it allows in a run of so many `rounds`.
    """
    alice, bob = counts.sum(axis=3), counts.sum(axis=2).transpose(1, 0, 2)
    pairs = np.eye(8, dtype=bool).reshape(2, 4, 2, 4)
    tables = {
        f"Alice's outputs for her {_ORDINALS[x]} input depend on Bob's input": (alice[x], pairs[x]) for x in (0, 1)
    }
    for y, kind in enumerate(("key", "key", "test", "test")):
        tables[f"Bob's outputs for his {_ORDINALS[y % 2]} {kind} input depend on Alice's input"] = bob[y], pairs[:, y]
    results = [
        (p_value, text)
        for text, (table, inputs) in tables.items()
        for p_value in (_foreseen(table, inputs, rounds or counts.sum(), latitude) if latitude else _dependences(table))
    ]
    p_value, text = min(results, default=(1.0, ""))
    return min(1.0, p_value * max(1, len(results))), text


def misfit(count: float, rounds: float, chance: float) -> float:
    """The p-value of a count that is binomial, or drawn without replacement: Hoeffding's bound on both sides."""
    divergence = rel_entr(count, rounds * chance) + rel_entr(rounds - count, rounds * max(0.0, 1 - chance))
    return min(1.0, 2 * exp(-float(divergence)))


def beyond_quantum(counts: NDArray[Any], chances: NDArray[np.float64], latitude: Latitude | None = None) -> float:
    """The p-value that all eight CHSH values are at most 2√2, if the tests' inputs have these chances by [x, y − 2].

    Stake t, and multiply by 1 − t/μ for a lost test whose inputs have the chance μ. On average a test then multiplies
    by at most 1 − 4t·LEAST_LOSSES, even with memory. Markov's inequality bounds the mean over a set of stakes.

    Where the real chances are u_x·v_y times the planned ones, Tsirelson's argument gives (Σu·Σv − √2·|u|·|v|)/2 in
    place of 4·LEAST_LOSSES. That is concave in each coin, so it is least at a corner. Open rounds need not lose at all.
    """
    chances, tests = chances / chances.sum(), float(counts[:, 2:].sum())
    least = 4 * LEAST_LOSSES
    if latitude:
        real = latitude.corners[:, :, 2:]
        ratios = real / np.maximum(real.sum(axis=(1, 2), keepdims=True), 1e-300) / chances
        at_corners = (ratios.sum(axis=(1, 2)) - sqrt(2) * np.linalg.norm(ratios, axis=(1, 2))) / 2
        least = (1 - latitude.crosstalk) * max(0.0, float(at_corners.min()))
    stakes = chances.min() * 2 ** -np.arange(0.125, 16, 0.25)
    losses = [(labelling.apply(counts)[:, 2:, :, :2] * (WIN_SIGNS < 0)).sum(axis=(2, 3)) for labelling in _LABELLINGS]
    logarithms = np.reshape(losses, (-1, 4)) @ np.log1p(-stakes / chances.reshape(4, 1))
    logarithms -= tests * np.log1p(-stakes * least)
    largest = float(logarithms.max())
    return exp(min(0.0, -largest - log(np.exp(logarithms - largest).mean())))


def log10_at_any_time(wins: int, tests: int, local: float = 0.75) -> float:
    """log₁₀ of a p-value against local models with memory, which holds however often one looks and whenever one stops.

    The likelihood ratio of a win probability q > 3/4 against 3/4 is a supermartingale under any local model, and so is
    its mean over all such q. By Ville's inequality, that mean ever reaches 1/p with a chance of at most p.
    `local` takes the place of 3/4 where local models can win more often.
    """
    losses = tests - wins
    if not (share_above := betaincc(wins + 1, losses + 1, local)):
        return 0.0
    log_mean = (
        log(share_above / (1 - local)) + betaln(wins + 1, losses + 1) - wins * log(local) - losses * log(1 - local)
    )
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


def order(
    successions: NDArray[np.int64], rounds: Mapping[str, Symbols], latitude: Latitude | None = None
) -> tuple[float, str]:
    """The p-value that a log is in time order, and what it seems ordered by. `rounds` has each code's x, y, a and b.

    This is the runs test, which for a ring of rounds is Fisher's. A drift makes some orders of the outputs likelier
    than others, by at most the factor that is allowed for below. Under a `latitude`, an input may follow the one
    before it as far as its range allows.
    """
    occurring = np.flatnonzero(successions.sum(axis=1))
    steps = successions[np.ix_(occurring, occurring)].astype(float)
    x, y, a, b = (rounds[name][occurring] for name in "xyab")
    every_x, every_y = np.indices((2, 4))
    kinds = [("x", every_x == 1), ("y", every_y >= 2), ("y", every_y % 2 == 1)]
    kinds += [("the pair x, y", 4 * every_x + every_y == pair) for pair in range(8)]
    inputs = [(name, kind[x, y]) for name, kind in kinds]
    outputs = [("a", a == 1), ("b", b == 1), ("a xor b", a != b % 2), ("winning", (a ^ (b % 2)) == (x & y))]
    results = []
    if latitude:
        known = {"x": np.ptp(x) > 0, "y": np.ptp(y) > 0}  # a column that is not known has one value throughout
        for name, kind in (pair for pair in kinds if known.get(pair[0], all(known.values()))):
            for later, earlier in product((kind, ~kind), repeat=2):
                following = steps[earlier[x, y]]
                count, most = following[:, later[x, y]].sum(), float(latitude.corners[:, later].sum(axis=1).max())
                results.append((log(_too_many(count - 1, following.sum() - count, most) or 1e-300), name))
    for features, drift in (([] if latitude else inputs, 1), (outputs, _MOST_DRIFT)):
        for name, holds in features:
            ones, zeros, runs = steps[holds].sum(), steps[~holds].sum(), steps[holds][:, ~holds].sum()
            if runs:
                allowance = log(drift) * ones * zeros / (ones + zeros)
                results.append((_log_fisher(runs, ones - runs, zeros - runs, runs - 1) + allowance, name))
    logarithm, name = min(results, default=(0.0, ""), key=lambda result: result[0])
    return exp(min(0.0, logarithm + log(max(1, len(results))))), name
