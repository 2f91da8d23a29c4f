"""Minimise F = Σ weight·H − slope·(Bell value − local bound) over states, at many pairs of angles at once.

F is convex and unchanged by Y⊗Y, so the states here commute with Y⊗Y. That maps the outcomes (a, b) to
(1 − a, 1 − b), and so only a = 0 is computed.
"""

from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import NDArray

from security.certifier.problem import Problem

Floats = NDArray[np.float64]

_YY = np.fliplr(np.diag([-1.0, 1, 1, -1]))
_LOG_FLOOR = -33.0
"""log₂ of the least ratio of a state's eigenvalues. It rises as flips shrink F, which rounding would else swamp."""
_EIGENVALUE_ERROR = 2e-14
"""Twice what the verifier allows for, so that its bounds come out above ours."""


@dataclass(frozen=True, kw_only=True)
class Step:
    state: Floats
    lower: Floats
    """F is at least this, for every state."""
    entropy: Floats
    bell_value: Floats
    direction: Floats
    """The change of log ρ that mirror descent takes next."""
    log_state: Floats


def _eigenvectors(angles: Floats) -> Floats:
    """Rows: the +1 and −1 eigenvectors of cos θ·Z + sin θ·X."""
    cos, sin = np.cos(angles / 2), np.sin(angles / 2)
    return np.stack([np.stack([cos, sin], -1), np.stack([-sin, cos], -1)], -2)


def _kron(left: Floats, right: Floats) -> Floats:
    return np.einsum("nij,nkl->nikjl", left, right).reshape(len(left), -1, 4)  # type: ignore[no-any-return]


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + _YY @ matrices @ _YY) / 2


def _compose(vectors: Floats, values: Floats) -> Floats:
    return (vectors * values[:, None, :]) @ vectors.mT


class Corners:
    def __init__(self, problem: Problem, slope: float, angles: Floats) -> None:
        """`angles` has a row of Alice's and Bob's for each corner."""
        alice, bob = ([_eigenvectors(0 * column), _eigenvectors(column)] for column in angles.T)
        signs = np.diag([1.0, -1, -1, 1])
        bases = [_kron(alice[x], bob[y]) for x in (0, 1) for y in (0, 1)]
        self._bell = sum(c * basis.mT @ signs @ basis for c, basis in zip(problem.bell, bases, strict=True))
        self._slope, self._local_bound = slope, problem.local_bound
        self._stride = 1 / max(problem.scale, 1e-6)
        self._log_floor = _LOG_FLOOR + log(self._stride, 2)
        self._operators = []  # K without its zero rows, so that KρKᵀ has full rank
        for weight, x, y in problem.terms:
            roots = np.sqrt([1 - problem.flips[x], problem.flips[x]])
            hers = (roots[:, None] * alice[x])[:, roots > 0]
            for his in [bob[0]] if y is None else [bob[y][:, :1], bob[y][:, 1:]]:
                self._operators.append((2 * weight, _kron(hers, his)))

    def step(self, which: NDArray[np.intp], log_state: Floats) -> Step:
        """Both bounds at the chosen corners, for states in proportion to 2^`log_state`."""
        logs, vectors = np.linalg.eigh(log_state)
        logs = np.maximum(logs - logs[:, -1:], self._log_floor)
        logs -= np.log2(np.exp2(logs).sum(axis=1, keepdims=True))
        values = np.exp2(logs)
        state = _symmetric(_compose(vectors, values))
        state = (state + state.mT) / 2
        w, entropy = _compose(vectors, np.log2(values - _EIGENVALUE_ERROR)), (values * logs).sum(axis=1)
        for weight, operators in self._operators:
            k = operators[which]
            block_values, block_vectors = np.linalg.eigh(k @ state @ k.mT)
            block_values = np.maximum(block_values, 1e-300)
            w -= weight * _compose(k.mT @ block_vectors, np.log2(block_values + _EIGENVALUE_ERROR))
            entropy -= weight * (block_values * np.log(block_values)).sum(axis=1) / log(2)
        bell = self._bell[which]  # type: ignore[index]
        w = _symmetric(w) - self._slope * bell
        return Step(
            state=state,
            lower=np.linalg.eigvalsh(w)[:, 0] + self._slope * self._local_bound,
            entropy=entropy,
            bell_value=(bell * state).sum(axis=(1, 2)),
            direction=-self._stride * w,
            log_state=_symmetric(_compose(vectors, logs)),
        )
