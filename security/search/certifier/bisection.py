"""Branch and bound over the two measurement angles, for any function F that is convex in the state."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, pi
from typing import Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from security.proofs.arithmetic import Floats
from security.proofs.cover import GRID, MAX_CORNERS, Cells, Cover
from security.search.certifier.newton import COST, Newton
from security.search.work import UndecidedError, Work

_MAX_ITERATIONS, _NEWTON_STEPS = 3000, 15
_STEPS_PER_ITERATION = 20
"""The fixed cost of an iteration, in steps of work. Each of its corners adds one step."""


@dataclass(frozen=True, kw_only=True)
class Step:
    """An upper and a lower bound on the minimum of F at some corners, from one state at each."""

    state: Floats
    log_state: Floats
    value: Floats
    """F at the state."""
    lower: Floats
    """F is at least this, for every state."""
    direction: Floats
    """The change of log ρ that mirror descent takes next."""


_Step = TypeVar("_Step", bound=Step, covariant=True)


class Solver(Protocol[_Step]):
    def step(self, which: NDArray[np.intp], log_state: Floats) -> _Step: ...


def heavy_ball(momentum: Floats, step: Step, best_so_far: Floats) -> Floats:
    """The next change of log ρ. It starts afresh wherever F rose."""
    return np.where(step.value <= best_so_far, 0.8, 0)[:, None, None] * momentum + step.direction


class Bisection(Generic[_Step]):
    def __init__(
        self,
        *,
        solver_at: Callable[[Floats], Solver[_Step]],
        chord_loss: Callable[[Cells], Floats],
        rounding: float,
        gap: float,
        work: Work,
        claim: float | None = None,
        newton_after: int = _MAX_ITERATIONS,
        patience: float = inf,
    ) -> None:
        """Prove F ≥ `claim`, or else F ≥ the best attack's value less `gap`.

        Args:
            solver_at: takes rows of Alice's and Bob's angles.
            chord_loss: for each cell, what F may lose from Alice's chord to her arc, and from Bob's to his.
            newton_after: the iterations of mirror descent from which on Newton's method takes over.
            patience: the steps after which `gap` grows so that nine in ten of the open cells clear, at every halving.
        """
        self._solver_at, self._chord_loss, self._work = solver_at, chord_loss, work
        self.rounding, self.gap, self.claim = rounding, gap, claim
        self._newton_after, self._patience = newton_after, patience
        self.keys = np.zeros(0, np.int64)
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        self.states, self.log_states = np.zeros((0, 4, 4)), np.zeros((0, 4, 4))
        self.feasible = self.proved = np.inf
        self.best: tuple[Floats, _Step, int]
        """The angles of the best attack, and the step and row that hold it."""

    @property
    def target(self) -> float:
        return (self.feasible - self.gap if self.claim is None else self.claim) + self.rounding

    def angles(self, index: NDArray[np.intp]) -> Floats:
        return self._points(index).astype(np.float64) * (pi / GRID)

    def run(self, *, mirrored: bool = False) -> Cover | None:
        """The cells and states that prove the bound. None if an attack refutes the claim, or comes too close to tell.

        For a `mirrored` problem, Alice's angle goes up to π/2 only.
        """
        edges = np.arange(9) * (GRID // 8)
        cells = np.array(
            [[*edges[i : i + 2], *edges[j : j + 2]] for i in range(4 if mirrored else 8) for j in range(8)]
        )
        guesses, done, used = np.zeros((len(cells), 4, 4)), [], []
        while len(cells):
            corners = self._corners_of(cells, guesses)
            losses = self._chord_loss(cells)
            self._tighten(corners, losses.sum(axis=1))
            if self.feasible < self.target + self.gap / 2:
                return None
            bounds = self.lower[corners].min(axis=1) - losses.sum(axis=1)
            if self._work.done > self._patience:
                self.gap += max(0.0, float(np.quantile(self.target - bounds, 0.9)))
            clear = bounds >= self.target
            done.append(cells[clear])
            used.append(corners[clear])
            self.proved = min(self.proved, bounds[clear].min(initial=np.inf))
            cells = _halved(cells[~clear], losses[~clear].argmax(axis=1))
            guesses = np.tile(self.log_states[corners[~clear]].mean(axis=1), (2, 1, 1))
        index = np.unique(np.concatenate(used))
        return Cover(cells=np.concatenate(done), corners=self._points(index), states=self.states[index])

    def _corners_of(self, cells: Cells, guesses: Floats) -> NDArray[np.intp]:
        """The four corners of each cell, as indices. New ones start from their cell's guess of log ρ."""
        keys = ((cells[:, [0, 0, 1, 1]] << 31) | cells[:, [2, 3, 2, 3]]).ravel()  # both grid angles in one integer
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

    def _points(self, index: NDArray[np.intp]) -> Cells:
        return np.stack([self.keys[index] >> 31, self.keys[index] & ((1 << 31) - 1)], -1)

    def _tighten(self, corners: NDArray[np.intp], slack: Floats) -> None:
        """Iterate at each corner until it clears its cells, or plainly cannot."""
        index, inverse = np.unique(corners, return_inverse=True)
        need = np.zeros(len(index))
        np.maximum.at(need, inverse.ravel(), np.repeat(slack, 4))
        angles = self.angles(index)
        solver, live = self._solver_at(angles), np.arange(len(index))
        momentum = np.zeros((len(index), 4, 4))
        newton = None
        # A corner that Newton's method leaves open is better tried again, once its cells are halved and need less.
        for iteration in range(min(self._newton_after + _NEWTON_STEPS, _MAX_ITERATIONS)):
            lower, upper = self.lower[index[live]], self.upper[index[live]]
            undecided = (lower < self.target + need[live]) & (upper - lower > 0.1 * need[live] + 0.2 * self.gap)
            live = live[undecided]
            if not len(live) or self.feasible < self.target:
                return
            self._work.spend(len(live) + _STEPS_PER_ITERATION)
            at = index[live]
            step = solver.step(live, self.log_states[at])
            better, least = step.lower > self.lower[at], int(np.argmin(step.value))
            self.lower[at[better]], self.states[at[better]] = step.lower[better], step.state[better]
            if iteration < self._newton_after:
                momentum[live] = heavy_ball(momentum[live], step, self.upper[at])
                self.log_states[at] = step.log_state + momentum[live]
            else:
                self._work.spend(COST * len(live))
                newton = newton or Newton(len(index), lambda rows, log_state: solver.step(rows, log_state).direction)
                self.log_states[at] = newton.advance(live, step.log_state, step.value, step.direction)
            self.upper[at] = np.minimum(self.upper[at], step.value)
            if step.value[least] < self.feasible:
                self.feasible, self.best = float(step.value[least]), (angles[live[least]], step, least)


def _halved(cells: Cells, party: NDArray[np.intp]) -> Cells:
    """Each cell cut across the angle of this party, 0 for Alice: all lower halves, and then all upper ones."""
    rows, side = np.arange(len(cells)), 2 * party
    if (cells[rows, side + 1] - cells[rows, side] < 2).any():
        raise UndecidedError("the proof was stopped where rounding errors exceed what is left to prove")
    low, high = cells.copy(), cells.copy()
    low[rows, side + 1] = high[rows, side] = (cells[rows, side] + cells[rows, side + 1]) // 2
    return np.concatenate([low, high])
