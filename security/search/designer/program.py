"""The best score against a pool of attacks: a convex program, solved as a short series of quadratic ones.

Its variables are the numbers (2^(β·s) − 1)/β, in which every attack's condition T ≤ 1 is linear.
"""

from dataclasses import dataclass
from math import log, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from security.forecast.closed_forms import outcome_chances
from security.proofs.arithmetic import Floats
from security.proofs.outcomes import KEY, TESTS, WIN_SIGNS, by_outcome, input_weights
from security.proofs.score import Score
from security.search.certifier.score_corners import expm1_over_beta
from security.search.goal import EVEN, Biases, Goal

_RAREST = 1e-6
"""The least π, and the least weight of an outcome that the honest device never gives."""


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """What the designer chooses beside the score."""

    gamma: float
    beta: float
    flip: float
    biases: Biases = EVEN
    harshest: float = 100
    """The most that an outcome may cost, in bits times the chance of its inputs.

    One that the honest device never gives would else be punished without bound, for little gain and a far longer proof.
    """


@dataclass(frozen=True, kw_only=True)
class Solution:
    score: Score
    slack: Floats
    """For each attack, the bits a round by which the score stays within T ≤ 1."""
    binding: NDArray[np.intp]
    """The attacks that hold the score down."""


class Program:
    def __init__(self, goal: Goal, parameters: Parameters) -> None:
        self.goal, self.parameters = goal, parameters
        self.beta = (1 + parameters.beta) - 1  # rounded as a score's α − 1 is
        self.inputs = goal.inputs(parameters.gamma, parameters.biases)
        self.weights = input_weights(self.inputs)
        self.corners = goal.corners(parameters.gamma, parameters.biases)
        self.chances = outcome_chances(self.inputs, goal.table, parameters.flip)
        tests = np.maximum(goal.table[:, 2:, :, :2], _RAREST)
        self.dropped = np.ones_like(tests) if goal.keeps_bobs_bit else tests / tests.sum(axis=3, keepdims=True)

    def chsh_score(self, slope: float) -> Score:
        """A first guess at the score, whose mean rises with the win probability at this `slope`."""
        tests = self.inputs[:, 2:, None, None]
        return self._score(by_outcome(slope * (WIN_SIGNS + 1 - 2 * self.goal.w_exp) / (8 * tests), 0, 0) * log(2))

    def empty_score(self) -> Score:
        """The score that only pays for dropping Bob's test bit. Every w is then μ, so T ≤ 1 for any device."""
        return self._score(np.log(by_outcome(self.dropped, 1.0, 1.0)))

    def carried_over(self, score: Score) -> Score:
        """A score that was made for other parameters, adapted to these with its slopes kept."""
        mean, before = self.chances @ score.values, np.where(self.weights > 0, score.weights, 0)
        return self._score(log(2) * (mean + (score.values - mean) * before / np.maximum(self.weights, 1e-300)))

    def bits(self, score: Score) -> float:
        """The net key, with the threshold from the first three moments of the score."""
        goal, parameters, z = self.goal, self.parameters, self.goal.deviations
        mean = float(self.chances @ score.values)
        variance, skew = (float(self.chances @ (score.values - mean) ** power) for power in (2, 3))
        skewed = (z * z - 1) / 6 * skew / max(variance, 1e-30) if z else 0
        threshold = goal.rounds * mean - z * sqrt(goal.rounds * variance) + skewed
        leak = goal.leak(parameters.gamma, parameters.flip, parameters.biases)
        return threshold - leak - goal.penalty(self.beta) - goal.leakage(self.beta)

    def solve(self, traces: Floats, start: Score, steps: int = 3) -> Solution:
        """Maximise the honest mean, less its margin of so many deviations. `traces` is that of the pool."""
        beta, basis = self.beta, self._basis()
        closed_rows, closed_limits = self._constraints(traces, basis)
        # No factor 2^(β·s) may fall below a half, or its logarithm would run away.
        harshest = beta * log(2) * self.parameters.harshest / np.maximum(self.weights, 1e-300)
        point = np.linalg.lstsq(basis, expm1_over_beta(start.values * log(2), beta))[0]
        rows, limits = self._with_open_rounds(closed_rows, closed_limits, basis, point)
        for step in range(steps):
            if step and self.goal.allow.crosstalk:  # the best play in open rounds changes with the score
                more_rows, more_limits = self._with_open_rounds(closed_rows, closed_limits, basis, point)
                rows, limits = np.vstack([rows, more_rows]), np.append(limits, more_limits)
            all_rows, all_limits = np.vstack([rows, -beta * basis]), np.append(limits, np.minimum(0.5, harshest))
            gradient, hessian = self._model(basis @ point)
            move, multipliers = _quadratic_program(
                basis.T @ hessian @ basis, gradient @ basis, all_rows, all_limits - all_rows @ point
            )
            point = point + move
        binding = multipliers[: len(rows)].reshape(-1, traces.shape[1]).any(axis=0)
        rows, limits = self._with_open_rounds(closed_rows, closed_limits, basis, point)
        excess = np.maximum(beta * basis @ point, -0.5)  # an ill-conditioned step may overshoot that limit
        return Solution(
            score=self._score(np.log1p(excess) / beta),
            slack=(limits - rows @ point).reshape(-1, traces.shape[1]).min(axis=0) / log(2),
            binding=np.flatnonzero(binding),
        )

    def excess(self, traces: Floats, score: Score) -> Floats:
        """By [corner, attack], the bits a round by which attacks with these traces break the condition on a score."""
        basis, point = np.eye(len(self.weights)), expm1_over_beta(score.values * log(2), self.beta)
        rows, limits = self._with_open_rounds(*self._constraints(traces, basis), basis, point)
        excess: Floats = (rows @ point - limits).reshape(-1, traces.shape[1]) / log(2)
        return excess

    def _constraints(self, traces: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """T ≤ 1 as rows·point ≤ limits, for every attack at the first corner, then at the second, and so on."""
        chances, changes = traces
        for_dropping = expm1_over_beta(-np.log(by_outcome(self.dropped, 1.0, 1.0)), self.beta)
        q, by_corner = chances + self.beta * changes, list(map(input_weights, self.corners))
        rows = [weights * (1 + self.beta * for_dropping) * q @ basis for weights in by_corner]
        return np.vstack(rows), np.concatenate([-(changes + for_dropping * q) @ weights for weights in by_corner])

    def _with_open_rounds(self, rows: Floats, limits: Floats, basis: Floats, point: Floats) -> tuple[Floats, Floats]:
        """(1 − δ)·T + δ·T_open ≤ 1, where the devices play what is best in open rounds against the score at `point`."""
        if not (delta := self.goal.allow.crosstalk):
            return rows, limits
        factors = (1 + self.beta * basis @ point) * by_outcome(self.dropped, 1.0, 1.0) ** -self.beta
        tests, keys = factors[TESTS].reshape(4, 4).argmax(axis=1), factors[KEY].reshape(2, 2).argmax(axis=1)
        flipped = abs(np.eye(2)[keys] - self.parameters.flip)
        chances = by_outcome(np.eye(4)[tests].reshape(2, 2, 2, 2), flipped, 1.0)[None]
        changes = chances * expm1_over_beta(np.log(np.maximum(chances, 1e-300)), self.beta)
        open_rows, open_limits = self._constraints(np.array([chances, changes]), basis)
        worst = np.argmax(open_rows @ point - open_limits)
        return (1 - delta) * rows + delta * open_rows[worst], (1 - delta) * limits + delta * open_limits[worst]

    def _score(self, nats: Floats) -> Score:
        values = np.where(self.weights > 0, np.clip(self.beta * nats, -log(2), 5) / self.beta, 0) / log(2)
        return Score(
            inputs=self.inputs, flip=self.parameters.flip, alpha=1 + self.beta, values=values, dropped=self.dropped
        )

    def _basis(self) -> Floats:
        """Columns that span the allowed scores."""
        if self.goal.by_table:
            return np.eye(len(self.weights))[:, self.weights > 0]
        tests = self.inputs[:, 2:, None, None]
        kinds = [tests == share for share in np.unique(tests)]  # a rarer input weighs more, around its own mean
        columns = [by_outcome(kind, 0, 0) for kind in kinds] + [by_outcome(0, 1, 0), by_outcome(0, 0, 1)]
        columns.append(by_outcome(WIN_SIGNS * tests.min() / tests, 0, 0))
        basis = np.array(columns, float).T * (self.weights > 0)[:, None]
        used: Floats = basis[:, basis.any(axis=0)]
        return used

    def _model(self, point: Floats) -> tuple[Floats, Floats]:
        """The objective's gradient, and a curvature that is at least its own."""
        beta, chances = self.beta, np.maximum(self.chances, _RAREST * self.weights)
        derivative = 1 / np.maximum(1 + beta * point, 0.5)
        centred = -np.log(derivative) / beta
        centred -= self.chances @ centred
        variance = max(float(self.chances @ centred**2), 1e-6 * self._variance_scale)
        caution = self.goal.deviations / sqrt(self.goal.rounds * variance)
        gradient = derivative * self.chances * (1 - caution * centred)
        # The square of the mean's own change is added, as it would else be all but free.
        curvature = np.diag((beta + caution) * chances) + max(1 - caution, 0) * np.outer(self.chances, self.chances)
        return gradient, derivative[:, None] * curvature * derivative

    @property
    def _variance_scale(self) -> float:
        """The square of the scale of entropies."""
        return float(self.weights[KEY].sum() * (1 - 2 * self.parameters.flip) ** 2 + self.parameters.gamma) ** 2


def _quadratic_program(hessian: Floats, gradient: Floats, rows: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Maximise gradient·d − d·hessian·d/2 with rows·d ≤ limits, as a least distance (Lawson and Hanson).

    Also returns numbers in proportion to the multipliers.
    """
    root = np.linalg.cholesky(hessian)
    free, turned = solve_triangular(root, gradient, lower=True), solve_triangular(root, rows.T, lower=True)
    system = np.vstack([-turned, free @ turned - limits])
    system /= np.maximum(np.linalg.norm(system, axis=0), 1e-300)
    target = np.eye(len(system))[-1]
    multipliers = nnls(system, target, maxiter=100 * len(system))[0]
    residual = system @ multipliers - target
    if residual[-1] == 0:  # too ill-conditioned to solve, as for a device that shows nothing
        return np.zeros_like(gradient), multipliers
    return solve_triangular(root.T, free - residual[:-1] / residual[-1]), multipliers
