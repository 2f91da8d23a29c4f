"""The mixture of explicit attacks that leaves Eve least ignorant at a given mean score. It is found, not proved best.

A linear program mixes a pool of attacks. Its multiplier prices the score in bits of ignorance, and the attacks that do
best at that price are polished and join the pool.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import log

import numpy as np
from scipy.optimize import linprog, minimize
from scipy.special import entr

from security.proofs.arithmetic import Floats
from security.proofs.outcomes import KEY, OUTCOMES, TESTS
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
    of_raw_output: float
    """The same for what the devices give in any round, before flips and sifting."""


def weakest_mixture(score: Score, mean: float, corners: Sequence[Floats] = (), *, hashes_tests: bool = True) -> Mixture:
    """If Eve chooses among `corners`, which are input distributions, she keeps that hidden.

    On average the inputs are then those of the score, and the outputs show no signalling.
    """
    pool, scores = _first_pool(score), [replace(score, inputs=inputs) for inputs in corners] or [score]
    hidden, due = _hiding(score) if len(corners) else (np.zeros((0, OUTCOMES)), np.zeros(0))
    for iteration in range(_REFINEMENTS + 1):
        figures = [_figures(at_corner, pool, hashes_tests) for at_corner in scores]
        ignorance, earned, _ = (np.concatenate(part) for part in zip(*figures, strict=True))
        joint = np.vstack([each.weights * chances for each, (*_, chances) in zip(scores, figures, strict=True)])
        equations = np.pad(np.vstack([np.ones(len(joint)), hidden @ joint.T]), ((0, 0), (0, 1)))
        best = linprog([*ignorance, _PRICE_OF_MISSING], [[*-earned, -1]], [-mean], equations, [1, *due])
        weights, price = best.x[:-1], -best.ineqlin.marginals[0]
        if iteration < _REFINEMENTS:
            values = score.values + best.eqlin.marginals[1:] @ hidden / max(price, 1e-9)
            loss = ignorance - price * (earned + joint @ (values - score.values))
            hopeful = np.union1d(np.flatnonzero(weights), np.argsort(loss)[:_POLISHED])
            polished = [
                _polished(replace(scores[corner], values=values), price, pool[attack], hashes_tests)
                for corner, attack in zip(*np.divmod(hopeful, len(pool)), strict=True)
            ]
            pool = np.vstack([pool, *polished])
    weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
    tests = (weights @ joint)[TESTS].reshape(2, 2, 2, 2) / score.inputs[:, 2:, None, None]
    raw = np.concatenate([_figures(_unflipped(at_corner), pool, hashes_tests=True)[0] for at_corner in scores])
    return Mixture(tests=tests, ignorance=float(weights @ ignorance), of_raw_output=float(weights @ raw))


def _unflipped(score: Score) -> Score:
    """The score of rounds in which the hashed outputs are just what the devices give."""
    only_key_rounds = np.hstack([np.diag(score.inputs.sum(axis=1)), np.zeros((2, 2))])
    return score if score.keeps_bobs_bit else replace(score, flip=0.0, inputs=only_key_rounds)


def _hiding(score: Score) -> tuple[Floats, Floats]:
    """Equations on the joint chances by outcome: the planned inputs, and outputs that ignore the other's input."""
    given = np.eye(OUTCOMES) / np.where(score.weights > 0, score.weights, np.inf)
    tests, keys, p = given[TESTS].reshape(2, 2, 2, 2, -1), given[KEY].reshape(2, 2, -1), score.flip
    alice, bob = tests.sum(axis=3), tests.sum(axis=2)
    used = [x for x in (0, 1) if score.inputs[x, x]]
    ones = [*alice.sum(axis=2).reshape(4, -1), *(keys[x].sum(axis=0) for x in used)]
    zeros = [*(alice[:, 0, 0] - alice[:, 1, 0]), *(bob[0, :, 0] - bob[1, :, 0])]
    zeros += [keys[x, 0] - (1 - p) * alice[x, 0, 0] - p * alice[x, 0, 1] for x in used]
    return np.array(ones + zeros), np.array([1.0] * len(ones) + [0.0] * len(zeros))


def _first_pool(score: Score) -> Floats:
    """Each row holds Alice's and Bob's angle, and a matrix R whose R·Rᵀ is the state."""
    attacks = Attacks.deterministic() + Attacks.on_grid().sharpened(score, 60)[0]
    logs, basis = spectrum_of(attacks.log_states, 1)
    return np.hstack([attacks.angles, (basis * np.exp2(logs / 2)[:, None, :]).reshape(-1, 16)])


def _figures(score: Score, pool: Floats, hashes_tests: bool) -> tuple[Floats, Floats, Floats]:
    """For each attack: Eve's ignorance, the mean score, and the chance of each outcome given its inputs."""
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
    measured = hashes_tests * score.inputs[:, 2:].sum() + np.trace(score.inputs)
    ignorance = hashes_tests * in_tests + entropy(flipped) @ score.weights[KEY] - measured * entropy(roots)
    chances = np.hstack([tests, (flipped**2).sum(axis=(2, 3)), np.ones((len(pool), 1))])
    return ignorance, chances @ (score.weights * score.values), chances


def _polished(score: Score, price: float, attack: Floats, hashes_tests: bool) -> Floats:
    step = 1e-6

    def loss_and_slopes(point: Floats) -> tuple[float, Floats]:
        moves = step * np.vstack([np.zeros(len(point)), np.eye(len(point)), -np.eye(len(point))])
        ignorance, earned, _ = _figures(score, point + moves, hashes_tests)
        losses = ignorance - price * earned
        return losses[0], np.subtract(*np.split(losses[1:], 2)) / (2 * step)

    found: Floats = minimize(loss_and_slopes, attack, jac=True, method="L-BFGS-B", options={"maxiter": 80}).x
    return found
