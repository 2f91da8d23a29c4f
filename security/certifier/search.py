"""Branch and bound over the two measurement angles."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from math import floor, pi

import numpy as np
from numpy.typing import NDArray
from scipy.special import entr

from security.certifier.certificate import GRID, Attack, Certificate
from security.certifier.corners import Corners, Floats
from security.certifier.problem import CHSH, MAX_COEFFICIENT, Problem
from security.certifier.verify import margin, verify
from security.entropy import Line, binary_entropy, flipped, werner_chsh
from security.threshold import last_positive
from security.work import UndecidedError, Work

Cells = NDArray[np.int64]

MIN_TOLERANCE = 1e-8
MAX_CORNERS = 1_500_000
MAX_STEPS = 50_000_000
"""For one call of `certify`; about ten minutes. A step improves the state at one corner."""
MAX_STEPS_TO_CHECK = 1_500_000
"""For a line that a plan brings along. Those that the planner makes need less than half of this."""
_MAX_ITERATIONS = 3000
_STEPS_PER_ITERATION = 20
"""What an iteration costs beyond its corners."""


class _Search:
    def __init__(self, problem: Problem, slope: float, gap: float, work: Work, claim: float | None = None) -> None:
        """Prove `claim`, or else the best attack's intercept less `gap`."""
        self.problem, self.slope, self.gap, self.work, self.claim = problem, slope, gap, work, claim
        self.keys = np.zeros(0, np.int64)
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        self.states, self.log_states = np.zeros((0, 4, 4)), np.zeros((0, 4, 4))
        self.feasible = np.inf
        self.rounding = 2e-10 + 2 * margin(problem, slope)

    @property
    def target(self) -> float:
        return (self.feasible - self.gap if self.claim is None else self.claim) + self.rounding

    def chord_terms(self, cells: Cells) -> Floats:
        """What F may lose from chord to arc, for Alice and for Bob."""
        eps = np.sin((cells[:, 1::2] - cells[:, ::2]) * (pi / GRID / 4)) ** 2
        _, c01, c10, c11 = np.abs(self.problem.bell)
        terms: Floats = 2 * self.slope * eps * [c10 + c11, c01 + c11]
        for weight, x, y in self.problem.terms:
            for party, (moves, flip) in enumerate(((x == 1, self.problem.flips[1]), (y == 1, 0))):
                noisy = flip + eps[:, party] * (1 - 2 * flip)
                terms[:, party] += weight * moves * ((entr(noisy) + entr(1 - noisy)) / np.log(2) - binary_entropy(flip))
        return terms

    def corners_of(self, cells: Cells, guesses: Floats) -> NDArray[np.intp]:
        """The four corners of each cell, as indices. New ones start from their cell's guess of log ρ."""
        keys = (cells[:, [0, 0, 1, 1]] << 31 | cells[:, [2, 3, 2, 3]]).ravel()
        _, first, inverse = np.unique(np.concatenate([self.keys, keys]), return_index=True, return_inverse=True)
        known = len(self.keys)
        fresh = np.flatnonzero(first >= known)
        sources = first[fresh] - known
        first[fresh] = known + np.arange(len(fresh))
        self.keys = np.concatenate([self.keys, keys[sources]])
        self.lower = np.concatenate([self.lower, np.full(len(fresh), -np.inf)])
        self.upper = np.concatenate([self.upper, np.full(len(fresh), np.inf)])
        self.states = np.concatenate([self.states, guesses[sources // 4]])
        self.log_states = np.concatenate([self.log_states, guesses[sources // 4]])
        if len(self.keys) > MAX_CORNERS:
            raise UndecidedError(f"the proof was stopped at its limit of {MAX_CORNERS:,} corners")
        return first[inverse[known:]].reshape(-1, 4)

    def points(self, index: NDArray[np.intp]) -> Cells:
        return np.stack([self.keys[index] >> 31, self.keys[index] & (1 << 31) - 1], -1)

    def tighten(self, corners: NDArray[np.intp], slack: Floats) -> None:
        """Iterate at each corner until it clears its cells, or plainly cannot."""
        index, inverse = np.unique(corners, return_inverse=True)
        need = np.zeros(len(index))
        np.maximum.at(need, inverse.ravel(), np.repeat(slack, 4))
        angles = self.points(index).astype(np.float64) * (pi / GRID)
        solver, live = Corners(self.problem, self.slope, angles), np.arange(len(index))
        momentum = np.zeros((len(index), 4, 4))
        for _ in range(_MAX_ITERATIONS):
            lower, upper = self.lower[index[live]], self.upper[index[live]]
            undecided = (lower < self.target + need[live]) & (upper - lower > 0.1 * need[live] + 0.2 * self.gap)
            live = live[undecided]
            if not len(live):
                return
            self.work.spend(len(live) + _STEPS_PER_ITERATION)
            at = index[live]
            step = solver.step(live, self.log_states[at])
            value = step.entropy - self.slope * (step.bell_value - self.problem.local_bound)
            better, least = step.lower > self.lower[at], int(np.argmin(value))
            self.lower[at[better]], self.states[at[better]] = step.lower[better], step.state[better]
            # Heavy-ball steps, which start afresh wherever F rose.
            keep = np.where(value <= self.upper[at], 0.8, 0)
            momentum[live] = keep[:, None, None] * momentum[live] + step.direction
            self.upper[at], self.log_states[at] = np.minimum(self.upper[at], value), step.log_state + momentum[live]
            if value[least] < self.feasible:
                self.feasible, (alice, bob) = float(value[least]), angles[live[least]].tolist()
                entropy, bell_value = float(step.entropy[least]), float(step.bell_value[least])
                self.attack = Attack(
                    angles=(alice, bob), state=step.state[least], entropy=entropy, bell_value=bell_value
                )

    def run(self) -> Certificate | None:
        """None if an attack refutes the claim, or comes too close to it to tell."""
        edges = np.arange(9) * (GRID // 8)
        cells = np.array([[*edges[i : i + 2], *edges[j : j + 2]] for i in range(8) for j in range(8)])
        guesses, done, used, proved = np.zeros((len(cells), 4, 4)), [], [], np.inf
        while len(cells):
            corners, terms = self.corners_of(cells, guesses), self.chord_terms(cells)
            self.tighten(corners, terms.sum(axis=1))
            if self.feasible < self.target + self.gap / 2:
                return None
            bounds = self.lower[corners].min(axis=1) - terms.sum(axis=1)
            clear = bounds >= self.target
            done.append(cells[clear])
            used.append(corners[clear])
            proved = min(proved, bounds[clear].min(initial=np.inf))
            cells, side = cells[~clear], 2 * terms[~clear].argmax(axis=1)
            rows = np.arange(len(cells))
            if (cells[rows, side + 1] - cells[rows, side] < 2).any():
                raise UndecidedError("the proof was stopped where rounding errors exceed what is left to prove")
            low, high = cells.copy(), cells.copy()
            low[rows, side + 1] = high[rows, side] = (cells[rows, side] + cells[rows, side + 1]) // 2
            cells, guesses = (
                np.concatenate([low, high]),
                np.tile(self.log_states[corners[~clear]].mean(axis=1), (2, 1, 1)),
            )
        index = np.unique(np.concatenate(used))
        return Certificate(
            problem=self.problem,
            slope=self.slope,
            intercept=floor((proved - self.rounding) * 1e10) / 1e10,
            feasible=self.feasible,
            attack=self.attack,
            cells=np.concatenate(done),
            corners=self.points(index),
            states=self.states[index],
        )


def _certify(problem: Problem, slope: float, tolerance: float, work: Work) -> Certificate:
    # Flips shrink entropy differences and slopes alike, and the gap follows so that thresholds keep their digits.
    scale = max(problem.scale, 0.01)
    if 8 * margin(problem, slope) > max(tolerance * scale, MIN_TOLERANCE):
        raise ValueError("rounding errors exceed the tolerance at so steep a slope; raise it.")
    try:
        certificate = _Search(problem, slope, max(0.95 * tolerance * scale, 0.9 * MIN_TOLERANCE), work).run()
    except UndecidedError as error:
        raise UndecidedError(f"{error}; raise the tolerance.") from None
    assert certificate
    return certificate


def certify(
    *,
    flip: float | Sequence[float] = 0.0,
    slope: float | None = None,
    tolerance: float = 1e-6,
    weights: Sequence[float] = (0.5, 0.5),
    bell: Sequence[float] = CHSH,
) -> Certificate:
    """Prove a line, with an explicit attack within `tolerance` of it. `Problem` describes flip, weights and bell.

    Without a slope, take the one with the best noise threshold, which is defined for Alice's entropy under CHSH.

    >>> certificate = certify(flip=0.2, slope=0.327, tolerance=1e-3)
    >>> certificate.intercept > 0.72063
    True
    """
    problem = Problem.of(flip=flip, weights=weights, bell=bell)
    if not MIN_TOLERANCE <= tolerance <= 1:
        raise ValueError(f"tolerance must be between {MIN_TOLERANCE:g} and 1, got {tolerance}.")
    if slope is None:
        return _best_line(problem, tolerance)
    if not 0 <= slope <= MAX_COEFFICIENT:
        raise ValueError(f"slope must be between 0 and {MAX_COEFFICIENT:g}, got {slope}.")
    return _certify(problem, slope, tolerance, Work(MAX_STEPS))


def proves(line: Line, flip: float) -> bool:
    """Whether a CHSH line for two equally likely key bases holds. Raises UndecidedError if it is too close to tell."""
    if not (0 <= line.slope <= MAX_COEFFICIENT and 0 <= flip <= 0.5):
        return False
    certificate = _Search(Problem.of(flip=flip), line.slope, 1e-9, Work(MAX_STEPS_TO_CHECK), line.intercept).run()
    return certificate is not None and verify(replace(certificate, intercept=line.intercept)) is None


def _ec_entropy(problem: Problem, noise: float) -> float:
    return sum(weight * binary_entropy(flipped(noise, problem.flips[x])) for weight, x, _ in problem.terms)


def line_noise_threshold(problem: Problem, line: Line) -> float | None:
    """The Werner noise up to which a line gives a key. None unless it bounds Alice's entropy by CHSH."""
    if problem.two_party or problem.bell != CHSH:
        return None
    return last_positive(lambda noise: line.at_chsh(werner_chsh(noise)) - _ec_entropy(problem, noise))


def _best_line(problem: Problem, tolerance: float) -> Certificate:
    """Cutting planes: keep the two attacks whose mixture is best at the threshold, and look for one below it."""
    if problem.two_party or problem.bell != CHSH:
        raise ValueError("slope must be given for a two-party entropy or a Bell expression other than CHSH.")
    left, right = (2.0, _ec_entropy(problem, 0)), (werner_chsh(0), 1.0)
    work = Work(MAX_STEPS)
    for _ in range(40):
        slope = round(max(0.0, (right[1] - left[1]) / (right[0] - left[0])), 8)
        mixture = Line(slope=slope, intercept=left[1] - slope * (left[0] - 2))
        certificate = _certify(problem, slope, tolerance, work)
        if mixture.intercept - certificate.feasible <= (certificate.feasible - certificate.intercept) / 2 + 1e-8:
            break
        point = (certificate.attack.bell_value, certificate.attack.entropy)
        at = werner_chsh(line_noise_threshold(problem, mixture) or 0)
        left, right = (point, right) if point[0] < at else (left, point)
    else:
        logging.getLogger(__name__).warning("The line is proved, but the search for the best slope did not settle.")
    return certificate
