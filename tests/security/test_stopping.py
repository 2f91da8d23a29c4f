"""Tests that could catch a wrong proof that a run may stop at any time. Each has a control that breaks the bound."""

from dataclasses import replace
from itertools import product
from math import log2

import numpy as np
import pytest
from scipy.linalg import expm

import sim
from security.forecast.closed_forms import round_scores
from security.proofs.outcomes import KEY, OUTCOMES, input_weights
from security.search.certifier.score_corners import lowered
from security.search.certifier.score_search import price_score
from tests.security.test_score_theorem import _best_attack, at_angles, outcomes, power, renyi_trace

INPUTS = np.array([*np.repeat(range(4), 4), 4, 4, 5, 5, 6])
"""The public data z of each outcome."""


@pytest.fixture(scope="module")
def plan():
    return sim.plan(length="variable", rounds=8000, noise=0.01, flip=0, ec=1, soundness=1e-3)


@pytest.fixture(scope="module")
def tight(plan):
    """A score at α = 1.5 with T = 1, and the measurements and state that attain that."""
    score = replace(plan.score, alpha=1.5, values=plan.score.values / 20)
    score = price_score(score, 1e-4).certificate.score
    angles, step, row = _best_attack(score)
    return (
        lowered(score, log2(1 - score.beta * np.log(2) * step.value[row]) / score.beta),
        at_angles(angles),
        step.state[row],
    )


def terms(tight, strength, rng):
    """Π w · tr⟨ρ_E⟩^α for the runs of one round by outcome, and for those of two; each party has a qubit for each."""
    score, measurements, pair = tight
    generator = rng.normal(size=(16, 16)) + 1j * rng.normal(size=(16, 16))
    state = np.kron(power(pair, 0.5), power(pair, 0.5)) + strength / 10 * generator.T
    state /= np.linalg.norm(state)
    between, listed = expm(0.2j * strength * (generator + generator.conj().T)), list(outcomes(score, *measurements))
    one, two = np.zeros(OUTCOMES), np.zeros((OUTCOMES, OUTCOMES))

    def term(vector):
        return renyi_trace((vector.conj().T @ vector).T, (state.conj().T @ state).T, score.alpha)

    for first, (weight, effect) in enumerate(listed):
        after = between @ np.kron(power(effect, 0.5), np.eye(4)) @ state
        one[first] = weight * term(after)
        two[first] = [weight * w * term(np.kron(np.eye(4), power(later, 0.5)) @ after) for w, later in listed]
    return one, two


def test_a_stop_on_the_first_outputs_keeps_the_sum_at_one_and_looking_ahead_breaks_it(tight):
    rng = np.random.default_rng(6)
    one, two = terms(tight, 0, rng)
    assert np.maximum(one, two.sum(axis=1)).sum() == pytest.approx(1, abs=2e-4)  # the best of all rules to stop
    for strength in (0.01, 0.1, 1):
        after_one, after_two = terms(tight, strength, rng)
        assert np.maximum(after_one, after_two.sum(axis=1)).sum() <= 1

    chances = input_weights(tight[0].inputs)[np.unique(INPUTS, return_index=True)[1]]
    by_next_input = np.array([two[:, z == INPUTS].sum(axis=1) for z in range(7)])
    assert np.maximum(chances[:, None] * one, by_next_input).sum() > 1.005
    # In hindsight the first round alone is kept whenever the second has scored badly.
    score, measurements, pair = tight
    likely = input_weights(score.inputs) * [
        np.trace(pair @ effect).real for _, effect in outcomes(score, *measurements)
    ]
    assert np.maximum(np.outer(one, likely**score.alpha / input_weights(score.inputs) ** score.beta), two).sum() > 1.02


def test_a_local_total_ever_reaches_t_as_rarely_as_promised_unless_it_starts_in_hindsight(plan):
    score, rng = plan.score, np.random.default_rng(7)
    table, chances = round_scores(score), score.inputs.ravel()
    strategies = [
        np.array([table[x, y, (a0, a1)[x], (0, 0, b0, b1)[y]] for x in (0, 1) for y in range(4)])
        for a0, a1, b0, b1 in product((0, 1), repeat=4)
    ]
    best = max(strategies, key=lambda earned: chances @ 2 ** (score.beta * earned))
    totals = np.cumsum(best[rng.choice(8, (2000, 2000), p=chances)], axis=1)
    t = 2 / score.beta  # so the bound is a quarter
    assert 0.005 < np.mean(totals.max(axis=1) >= t) <= 1 / 4
    assert np.mean((totals - np.minimum.accumulate(totals, axis=1)).max(axis=1) >= t) > 1 / 3


def test_the_logarithms_pay_for_a_stop_that_tells_eve_a_byte(plan):
    """Uniform bits score 1 each, and the run stops at n = 8 + its first byte. So Eve lacks n − 8 bits."""
    score = replace(plan.score, alpha=2.0, values=np.ones(OUTCOMES))
    parameters = plan.parameters | {"alpha": 2.0, "eps_secret": 0.25, "eps_h": 1.0}
    for n in range(8, 264):
        claim = replace(plan.claim, score=score, parameters=parameters, rounds=n, lengths=n, threshold=0.0)
        counts = np.zeros(OUTCOMES, np.int64)
        counts[KEY.start] = n
        assert claim.key_length(counts, 0) == max(0, int(n - 2 - log2(n) - 50)) <= max(0, n - 8)
        assert replace(claim, max_rounds=None, lengths=1).budget_at(n, 0).key_length == n - 2
