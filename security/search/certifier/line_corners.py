"""Minimise F = Σ weight·H − slope·(Bell value − local bound) over states, at many pairs of angles at once.

F is convex and unchanged by Y⊗Y, so the states here commute with Y⊗Y. That maps the outcomes (a, b) to
(1 − a, 1 − b), and so only a = 0 is computed.
"""

from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import NDArray

from security.proofs.arithmetic import Floats
from security.proofs.line_certificate import Problem
from security.search.certifier.bisection import Step
from security.search.certifier.matrices import SEARCH_ERROR, compose, eigenvectors, kron, spectrum_of

_YY = np.fliplr(np.diag([-1.0, 1, 1, -1]))


@dataclass(frozen=True, kw_only=True)
class LineStep(Step):
    entropy: Floats
    bell_value: Floats


def entropy_scale(problem: Problem) -> float:
    """How much flips shrink the differences between entropies. Bob's output, where it counts, is never flipped."""
    if problem.two_party:
        return 1.0
    return sum(weight * (1 - 2 * problem.flips[x]) ** 2 for weight, x, _ in problem.terms)


def _symmetric(matrices: Floats) -> Floats:
    return (matrices + _YY @ matrices @ _YY) / 2


class Corners:
    def __init__(self, problem: Problem, slope: float, angles: Floats) -> None:
        """`angles` has a row of Alice's and Bob's for each corner."""
        alice, bob = ([eigenvectors(0 * column), eigenvectors(column)] for column in angles.T)
        signs = np.diag([1.0, -1, -1, 1])
        bases = [kron(alice[x], bob[y]) for x in (0, 1) for y in (0, 1)]
        self._bell = sum(c * basis.mT @ signs @ basis for c, basis in zip(problem.bell, bases, strict=True))
        self._slope, self._local_bound = slope, problem.local_bound
        self._stride = 1 / max(entropy_scale(problem), 1e-6)
        self._operators = []  # K without its zero rows, so that KρKᵀ has full rank
        for weight, x, y in problem.terms:
            roots = np.sqrt([1 - problem.flips[x], problem.flips[x]])
            hers = (roots[:, None] * alice[x])[:, roots > 0]
            for his in [bob[0]] if y is None else [bob[y][:, :1], bob[y][:, 1:]]:
                self._operators.append((2 * weight, kron(hers, his)))

    def step(self, which: NDArray[np.intp], log_state: Floats) -> LineStep:
        """Bound the minimum of F from both sides at the chosen corners, from states in proportion to 2^`log_state`."""
        logs, vectors = spectrum_of(log_state, self._stride)
        values = np.exp2(logs)
        state = _symmetric(compose(vectors, values))
        state = (state + state.mT) / 2
        w, entropy = compose(vectors, np.log2(values - SEARCH_ERROR)), (values * logs).sum(axis=1)
        for weight, operators in self._operators:
            k = operators[which]
            block_values, block_vectors = np.linalg.eigh(k @ state @ k.mT)
            block_values = np.maximum(block_values, 1e-300)
            w -= weight * compose(k.mT @ block_vectors, np.log2(block_values + SEARCH_ERROR))
            entropy -= weight * (block_values * np.log(block_values)).sum(axis=1) / log(2)
        bell = self._bell[which]  # type: ignore[index]
        w = _symmetric(w) - self._slope * bell
        bell_value = (bell * state).sum(axis=(1, 2))
        return LineStep(
            state=state,
            value=entropy - self._slope * (bell_value - self._local_bound),
            lower=np.linalg.eigvalsh(w)[:, 0] + self._slope * self._local_bound,
            entropy=entropy,
            bell_value=bell_value,
            direction=-self._stride * w,
            log_state=_symmetric(compose(vectors, logs)),
        )
