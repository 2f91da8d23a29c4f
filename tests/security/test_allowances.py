"""Tests that could catch a wrong proof of the allowances. Each has a control that breaks the bound."""

from dataclasses import replace
from fractions import Fraction
from itertools import product
from math import log2

import numpy as np
import pytest
from scipy.stats import unitary_group

import sim
from security.forecast.closed_forms import round_scores
from security.proofs.allowances import Allowances, exact_corners, open_factor
from security.proofs.arithmetic import ball
from security.proofs.outcomes import WIN_SIGNS, by_outcome
from security.proofs.score import Score
from security.search.proving import unproved
from tests.security.test_score_theorem import outcomes, renyi_trace

BITS = (0, 1)
LOCAL = [
    np.array([[(a0, a1)[x] ^ (b0, b1)[y] == x & y for y in BITS] for x in BITS])
    for a0, a1, b0, b1 in product(BITS, repeat=4)
]
"""The tests that each deterministic strategy wins."""


@pytest.fixture(scope="module")
def plan():
    return sim.plan(protocol="randomness", score="chsh", rounds=3000, noise=0.01, soundness=1e-2, length="variable")


def test_corners_are_those_of_the_coins():
    corners = np.array(exact_corners("sifted", 0.25, (), 0.125), float)
    assert len(corners) == 16 and np.allclose(corners.sum(axis=(1, 2)), 1)
    assert set(corners[:, :, 2:].sum(axis=(1, 2))) == {0.1875, 0.3125}
    assert set(corners[:, 0].sum(axis=1)) == {0.375, 0.625}
    counts = {"preshared": 4, "single-basis": 8, "randomness": 4, "biased": 8}
    for protocol, count in counts.items():
        assert len(exact_corners(protocol, 1.0 if protocol == "randomness" else 0.1, (0.8, 1.0), 0.01)) == count
    assert {sum(inputs[0]) for inputs in exact_corners("preshared", 0.1, (), 0.01)} == {Fraction(1, 2)}


def chance_of_reaching(score, chances, earned, rng):
    """That a total ever reaches t = 2/β, which the theorem bounds by a quarter."""
    totals = np.cumsum(earned[rng.choice(len(chances), (500, 3000), p=chances)], axis=1)
    return np.mean(totals.max(axis=1) >= 2 / score.beta)


def best_local_play(score, inputs):
    """The score of each pair of inputs, for the local strategy that gains most on average."""
    table = round_scores(score)[:, 2:]
    plays = [
        np.array([table[x, y, (a0, a1)[x], (b0, b1)[y]] for x in BITS for y in BITS])
        for a0, a1, b0, b1 in product(BITS, repeat=4)
    ]
    return max(plays, key=lambda earned: inputs @ 2 ** (score.beta * earned))


@pytest.fixture(scope="module")
def tight():
    """A score on won and lost tests for which the best local strategies have T = 1 exactly, with fair coins."""
    inputs, beta = np.array([[0, 0, 0.25, 0.25]] * 2), 0.05
    factors = np.where(WIN_SIGNS > 0, 1.01, 0.97)
    return Score(
        inputs=inputs,
        flip=0,
        alpha=1 + beta,
        values=by_outcome(np.log2(factors) / beta, 0, 0),
        dropped=np.ones((2,) * 4),
    )


def test_a_local_device_that_knows_the_bias_is_held_to_the_bound_only_by_the_allowance(tight):
    b, rng = 0.05, np.random.default_rng(1)
    inputs = np.outer([0.5 + b, 0.5 - b], [0.5 + b, 0.5 - b])
    assert max(np.sum(inputs * won) for won in LOCAL) == pytest.approx(0.75 + b - b**2)
    assert chance_of_reaching(tight, inputs.ravel(), best_local_play(tight, inputs.ravel()), rng) > 0.9
    allowed = sim.plan(protocol="randomness", rounds=3000, noise=0.01, soundness=1e-2, allow={"bias": b}).score
    earned = best_local_play(allowed, inputs.ravel())
    assert inputs.ravel() @ 2 ** (allowed.beta * earned) <= 1
    assert chance_of_reaching(allowed, inputs.ravel(), earned, rng) <= 0.25


def test_pr_boxes_in_open_rounds_are_held_to_the_bound_only_by_the_allowance(tight):
    delta, rng, fair = 0.1, np.random.default_rng(2), np.full(4, 0.25)
    allowed = sim.plan(protocol="randomness", rounds=3000, noise=0.01, soundness=1e-2, allow={"crosstalk": delta}).score
    chances, reached = np.append((1 - delta) * fair, delta * fair), {}
    for score in (tight, allowed):
        earned = np.append(best_local_play(score, fair), round_scores(score)[:, 2:].max(axis=(2, 3)))
        reached[score] = chance_of_reaching(score, chances, earned, rng)
    assert reached[allowed] <= 0.25 and reached[tight] > 0.9


def joint_traces(score, rng, deterministic):
    """T for devices that act as one on a state that Eve purifies, with a measurement of their own for each input."""
    state = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    state /= np.linalg.norm(state)
    weights = np.array([w for w, _ in outcomes(score, *[[[np.eye(1)] * 2] * 2] * 2)])
    total, flips = weights[20], abs(np.eye(2)[::-1] - score.flip)[::-1]
    for w, mixing in [
        *((each, np.eye(4)) for each in weights[:16].reshape(4, 4)),
        *((each, flips) for each in weights[16:20].reshape(2, 2)),
    ]:
        basis = unitary_group.rvs(4, random_state=rng)
        effects = [sum(np.outer(v, v.conj()) for v in part) for part in np.split(basis, len(w))]
        if deterministic:
            effects = [np.eye(4) * (c == w.argmax()) for c in range(len(w))]
        for weight, chances in zip(w, mixing, strict=True):
            effect = np.tensordot(chances, effects, 1)
            total += weight * renyi_trace((state.conj().T @ effect @ state).T, (state.conj().T @ state).T, score.alpha)
    return total


def test_a_deterministic_strategy_attains_t_open_and_joint_measurements_stay_below_it(small_plans):
    rng = np.random.default_rng(3)
    score = replace(small_plans["sifted-score"].score, flip=0.1, alpha=1.3, values=rng.normal(size=21))
    t_open = float(open_factor(score, np.vectorize(Fraction)(score.inputs)))
    assert joint_traces(score, rng, deterministic=True) == pytest.approx(t_open, rel=1e-9)
    assert max(joint_traces(score, rng, deterministic=False) for _ in range(30)) < t_open


def test_the_forbidden_state_attains_kappa_which_tends_to_the_capacity_of_dense_coding():
    delta, d, alpha = 0.1, 3, 1.4
    allow, spectrum = Allowances(leakage=delta, leak_states=d), np.array([1 - delta, *[delta / d] * d])
    vector = np.diag(spectrum**0.5).ravel()
    trace = renyi_trace(np.outer(vector, vector), np.diag(np.kron(spectrum, spectrum)), alpha)
    assert float(allow.kappa(ball(alpha))) == pytest.approx(log2(trace) / (alpha - 1))
    assert float(allow.kappa(ball(1 + 1e-9))) == pytest.approx(-2 * spectrum @ np.log2(spectrum))
    assert float(Allowances(leakage=5e-3, leak_states=4).kappa(ball(1.0005538))) == pytest.approx(0.1112, abs=5e-5)


def test_two_leaks_with_memory_keep_the_sum_within_kappa_and_break_it_without():
    """Each round gives a uniform bit and scores 1, so T = 1. The leaks hold the bits so far; Eve acts on the first."""
    delta, d, alpha, rng = 0.2, 2, 1.5, np.random.default_rng(4)
    tau, beta = np.diag([1 - delta, *[delta / d] * d]), alpha - 1

    def leak(phase, state):
        vector = np.sqrt(1 - delta) * np.eye(d + 1)[0] + np.sqrt(delta) * phase * np.eye(d + 1)[1 + state]
        return np.outer(vector, vector.conj())

    sums = []
    for _ in range(20):
        turn, mixed = unitary_group.rvs(d + 1, random_state=rng), rng.random() / 2

        def eves_work(state, turn=turn, mixed=mixed):
            return (1 - mixed) * state + mixed * turn @ state @ turn.conj().T

        runs = [np.kron(eves_work(leak((-1) ** a, a)), leak((-1) ** (a ^ c), c)) / 4 for a, c in product(BITS, BITS)]
        sums.append(sum(4**beta * renyi_trace(run, np.kron(eves_work(tau), tau), alpha) for run in runs))
        marginal = sum(runs)
        assert sum(4**beta * renyi_trace(run, marginal, alpha) for run in runs) > 1.1  # without κ the bound would be 1
    kappa = float(Allowances(leakage=delta, leak_states=d).kappa(ball(alpha)))
    assert 1 < max(sums) <= 2 ** (2 * beta * kappa)


@pytest.mark.parametrize("flaw", ["bias", "crosstalk"])
def test_a_score_that_was_made_without_an_allowance_does_not_pass_with_it(plan, flaw):
    assert unproved(plan.claim) is None
    assert "not valid" in unproved(replace(plan.claim, allow=Allowances(**{flaw: 1e-2})))
