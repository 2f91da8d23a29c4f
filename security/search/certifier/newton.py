"""Newton's method for the worst state at each corner. Mirror descent stalls where that state is nearly pure.

At the best state the `direction` of mirror descent vanishes. We solve for that in log ρ, with derivatives from
differences. A step is one of implicit Euler along the direction. Its length grows while F falls, which makes it
Newton's, and shrinks whenever F rises. Only the speed of a proof depends on this.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from security.proofs.arithmetic import Floats
from security.search.certifier.matrices import compose

Rows = NDArray[np.intp]

_PAIRS = list(combinations_with_replacement(range(4), 2))
_BASIS = np.array([np.outer(np.eye(4)[i], np.eye(4)[j]) + np.outer(np.eye(4)[j], np.eye(4)[i]) for i, j in _PAIRS])
_BASIS /= np.linalg.norm(_BASIS, axis=(1, 2), keepdims=True)
COST = len(_BASIS)
"""The evaluations of the direction that a Newton step takes, beyond the one of mirror descent."""
_DIFFERENCE = 1e-4
_FIRST_LENGTH, _LONGEST_MOVE = 8.0, 6.0


class Newton:
    def __init__(self, count: int, direction: Callable[[Rows, Floats], Floats]) -> None:
        """`direction(corners, log ρ)` is that of mirror descent."""
        self._direction = direction
        self._values, self._lengths = np.full(count, np.inf), np.full(count, _FIRST_LENGTH / 4)
        self._points = np.zeros((count, 4, 4))
        self._pulls = np.zeros((count, COST))
        self._slopes = np.zeros((count, COST, COST))

    def advance(self, corners: Rows, log_state: Floats, value: Floats, direction: Floats) -> Floats:
        """The next log ρ, given F and the direction at the last. Where F rose, it starts from the one before."""
        fell = value <= self._values[corners] + 1e-12
        self._lengths[corners] = np.clip(self._lengths[corners] * np.where(fell, 4, 1 / 8), 0.1, 1e9)
        if fell.any():
            self._move_to(corners[fell], log_state[fell], value[fell], direction[fell])
        system = np.eye(COST) / self._lengths[corners, None, None] - self._slopes[corners]
        moves = np.linalg.solve(system, self._pulls[corners, :, None])[:, :, 0]
        sizes, axes = np.linalg.eigh(np.tensordot(moves, _BASIS, 1))
        return self._points[corners] + compose(axes, np.clip(sizes, -_LONGEST_MOVE, _LONGEST_MOVE))

    def _move_to(self, corners: Rows, log_state: Floats, value: Floats, direction: Floats) -> None:
        def pull(direction: Floats) -> Floats:
            return np.tensordot(direction, _BASIS, ((-2, -1), (1, 2)))

        nearby = (log_state[:, None] + _DIFFERENCE * _BASIS).reshape(-1, 4, 4)
        pulls = pull(direction)
        changed = pull(self._direction(np.repeat(corners, COST), nearby)).reshape(-1, COST, COST)
        self._slopes[corners] = (changed - pulls[:, None]).mT / _DIFFERENCE
        self._points[corners], self._values[corners], self._pulls[corners] = log_state, value, pulls
