"""The mixture of explicit attacks that leaves Eve least ignorant at a given mean score. It is found, not proved best.

A linear program mixes a pool of attacks. Its multiplier prices the score in bits of ignorance, and the attacks that do
best at that price are polished and join the pool.
"""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import entr

from security.proofs.arithmetic import Floats
from security.proofs.outcomes import KEY, TESTS
from security.proofs.score import Score
from security.search.certifier.matrices import spectrum_of
from security.search.certifier.score_corners import key_roots, outcome_vectors
from security.search.designer.attacks import Attacks

_REFINEMENTS, _POLISHED = 5, 3
_PRICE_OF_MISSING = 1e3
"""The bits of ignorance charged for each bit of score that the attacks of the pool cannot yet reach."""


@dataclass(frozen=True, kw_only=True)
class Mixture:
    tests: Floats
    """P(a, b | x, y) as [x, y − 2, a, b]."""
    ignorance: float
    """The von Neumann entropy of a round's hashed outputs, for an Eve who knows the inputs and which attack it is."""


def weakest_mixture(score: Score, mean: float) -> Mixture:
    pool = _first_pool(score)
    for iteration in range(_REFINEMENTS + 1):
        ignorance, earned, tests = _figures(score, pool)
        best = linprog([*ignorance, _PRICE_OF_MISSING], [[*-earned, -1]], [-mean], [[*np.ones(len(pool)), 0]], [1])
        weights, price = best.x[:-1], -best.ineqlin.marginals[0]
        if iteration < _REFINEMENTS:
            hopeful = np.union1d(np.flatnonzero(weights), np.argsort(ignorance - price * earned)[:_POLISHED])
            pool = np.vstack([pool, *(_polished(score, price, attack) for attack in pool[hopeful])])
    weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
    return Mixture(tests=(weights @ tests).reshape(2, 2, 2, 2), ignorance=float(weights @ ignorance))


def _first_pool(score: Score) -> Floats:
    """Each row holds Alice's and Bob's angle, and a matrix R whose R·Rᵀ is the state."""
    attacks = Attacks.deterministic() + Attacks.on_grid().sharpened(score, 60)[0]
    logs, basis = spectrum_of(attacks.log_states, 1)
    return np.hstack([attacks.angles, (basis * np.exp2(logs / 2)[:, None, :]).reshape(-1, 16)])


def _figures(score: Score, pool: Floats) -> tuple[Floats, Floats, Floats]:
    """For each attack: Eve's ignorance, the mean score, and the chances of the 16 test outcomes given their inputs."""
    angles, roots = pool[:, :2], pool[:, 2:].reshape(-1, 4, 4)
    roots = roots / np.linalg.norm(roots, axis=(1, 2), keepdims=True)

    def entropy(root: Floats) -> Floats:
        bits: Floats = entr(np.linalg.svd(root, compute_uv=False) ** 2).sum(axis=-1) / log(2)
        return bits

    # Eve holds the purification, so H(outcome | E) is the entropy of the measured state less that of the state.
    tests = ((outcome_vectors(angles) @ roots) ** 2).sum(axis=2)
    flipped = key_roots(angles, score.flip) @ roots[:, None]
    if score.keeps_bobs_bit:
        in_tests = entr(tests) / log(2) @ score.weights[TESTS]
    else:
        in_tests = entropy(key_roots(angles, 0) @ roots[:, None]) @ np.repeat(score.inputs[:, 2:].sum(axis=1), 2)
    measured = score.inputs[:, 2:].sum() + np.trace(score.inputs)
    ignorance = in_tests + entropy(flipped) @ score.weights[KEY] - measured * entropy(roots)
    chances = np.hstack([tests, (flipped**2).sum(axis=(2, 3)), np.ones((len(pool), 1))])
    return ignorance, chances @ (score.weights * score.values), tests


def _polished(score: Score, price: float, attack: Floats) -> Floats:
    step = 1e-6

    def loss_and_slopes(point: Floats) -> tuple[float, Floats]:
        moves = step * np.vstack([np.zeros(len(point)), np.eye(len(point)), -np.eye(len(point))])
        ignorance, earned, _ = _figures(score, point + moves)
        losses = ignorance - price * earned
        return losses[0], np.subtract(*np.split(losses[1:], 2)) / (2 * step)

    found: Floats = minimize(loss_and_slopes, attack, jac=True, method="L-BFGS-B", options={"maxiter": 80}).x
    return found
