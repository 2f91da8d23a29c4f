"""Minimise F = (1 − T)/(β ln 2) over states, at many pairs of angles at once. F is in bits a round.

Every quantity is written as 1 + β·(something), and only that something is computed, so no digits are lost as β → 0.
"""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.proofs.arithmetic import Floats
from security.proofs.outcomes import KEY, SIFTED, TESTS, by_outcome
from security.proofs.score import Score
from security.search.certifier.bisection import Step
from security.search.certifier.matrices import SEARCH_ERROR, compose, eigenvectors, kron, spectrum_of


def expm1_over_beta(exponent: Any, beta: float) -> Any:
    """(e^(β·exponent) − 1)/β, which keeps its digits as β → 0."""
    return np.expm1(beta * exponent) / beta


def gains_of(score: Score) -> Floats:
    """(w/μ − 1)/β by outcome, where w = μ·π^(−β)·2^(β·score)."""
    gains: Floats = expm1_over_beta(log(2) * score.values - np.log(by_outcome(score.dropped, 1.0, 1.0)), score.beta)
    return gains


def lowered(score: Score, bits: float) -> Score:
    """The score with `bits` less for every outcome, which divides T by 2^(β·bits)."""
    return replace(score, values=score.values - bits)


def outcome_vectors(angles: Floats) -> Floats:
    """[pair of angles, outcome, 4]: each test outcome's operator is the projector on one of these."""
    alice, bob = ([eigenvectors(0 * column), eigenvectors(column)] for column in angles.T)
    return np.concatenate([kron(alice[x], bob[y]) for x in (0, 1) for y in (0, 1)], axis=1)


def key_roots(angles: Floats, flip: float) -> Floats:
    """[pair of angles, outcome, rows, 4]: each key outcome's operator is KᵀK. K has no rows of zeros."""
    roots, identity = [], eigenvectors(0 * angles[:, 0])
    for basis in (identity, eigenvectors(angles[:, 0])):
        for chances in (np.array([1 - flip, flip]), np.array([flip, 1 - flip])):
            roots.append(kron((np.sqrt(chances)[:, None] * basis)[:, chances > 0], identity))
    return np.stack(roots, axis=1)


def curvature(score: Score) -> float:
    """How strongly F bends, at most, beside the entropy of the state. Flips flatten the key rounds' part."""
    weights, gains = score.weights, gains_of(score)
    factors = weights * (1 + score.beta * gains)
    tests, key = factors[TESTS].reshape(4, 4).max(axis=1).sum(), factors[KEY].reshape(2, 2).max(axis=1).sum()
    return float(tests + key * (1 - 2 * score.flip) ** 2 + score.beta * weights @ abs(gains))


class ScoreCorners:
    def __init__(self, score: Score, angles: Floats) -> None:
        """`angles` has a row of Alice's and Bob's for each corner."""
        self._alpha, self._beta, self._stride = score.alpha, score.beta, 1 / max(curvature(score), 1e-6)
        self._gains = score.weights * gains_of(score)
        self._factors = score.weights + score.beta * self._gains
        self._used = np.flatnonzero(score.weights[KEY])
        self._vectors, self._roots = outcome_vectors(angles), key_roots(angles, score.flip)[:, self._used]

    def step(self, which: NDArray[np.intp], log_state: Floats) -> Step:
        """Bound the minimum of F from both sides at the chosen corners, from states in proportion to 2^`log_state`."""
        logs, basis = spectrum_of(log_state, self._stride)
        natural_logs, beta, count = logs * log(2), self._beta, len(which)
        powers = np.exp(natural_logs / self._alpha)
        # In the eigenbasis of ρ, G/α = 1 + β·pull.
        vectors = self._vectors[which] @ basis
        overlaps = (vectors**2 @ powers[:, :, None])[:, :, 0]
        pulls = self._gains[TESTS] + self._factors[TESTS] * expm1_over_beta(np.log(overlaps + SEARCH_ERROR), beta)
        pull = compose(vectors.mT, pulls)
        logarithms = expm1_over_beta(np.log(powers + SEARCH_ERROR), beta)
        pull[:, range(4), range(4)] += self._gains[SIFTED] + self._factors[SIFTED] * logarithms
        if len(self._used):
            roots = self._roots[which] @ basis[:, None]
            spectra, vectors = np.linalg.eigh((roots * powers[:, None, None, :]) @ roots.mT)
            logarithms = expm1_over_beta(np.log(np.maximum(spectra, 0) + SEARCH_ERROR), beta)
            pulls = self._gains[KEY][self._used, None] + self._factors[KEY][self._used, None] * logarithms
            pull += compose((vectors.mT @ roots).reshape(count, -1, 4).mT, pulls.reshape(count, -1))
        # (W − 1)/β, in bits.
        tangent = pull * _difference_quotients(natural_logs, self._alpha)
        tangent[:, range(4), range(4)] += expm1_over_beta(-natural_logs / self._alpha, beta)
        tangent /= log(2)
        bound = tangent + _allowance(logs)  # the search must level this, or it stalls at an eigenvalue near the floor
        highest: Floats = np.linalg.eigvalsh(bound)[:, -1].astype(np.float64)
        state = compose(basis, np.exp2(logs))
        mean = (np.exp2(logs) * tangent[:, range(4), range(4)]).sum(axis=1)
        return Step(
            state=(state + state.mT) / 2,
            log_state=compose(basis, logs),
            value=-mean,
            lower=-highest,
            direction=self._stride * basis @ (bound - mean[:, None, None] * np.eye(4)) @ basis.mT,
        )


def _difference_quotients(logs: Floats, alpha: float) -> Floats:
    """α·(λᵢ^(1/α) − λⱼ^(1/α))/(λᵢ − λⱼ), from the natural logarithms of the λ."""
    apart = -np.maximum(abs(logs[:, :, None] - logs[:, None, :]), 1e-100)
    larger = np.maximum(logs[:, :, None], logs[:, None, :])
    quotients: Floats = np.exp((1 / alpha - 1) * larger) * alpha * np.expm1(apart / alpha) / np.expm1(apart)
    return quotients


def _allowance(logs: Floats) -> Floats:
    """A margin on W: the verifier computes the eigenvalues anew, and the logarithm of a tiny one differs a little."""
    allowance: Floats = np.eye(4) * (SEARCH_ERROR / 10 * np.exp2(-logs))[:, None, :]
    return allowance
