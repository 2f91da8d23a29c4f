"""Tests that could catch a wrong proof. They work from definitions, on Eve's side of explicit purifications."""

from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import minimize

import security
import sim
from security.forecast.closed_forms import round_scores
from security.proofs.cover import GRID
from security.proofs.matrices import diagonal
from security.proofs.outcomes import by_outcome
from security.proofs.score_check import Condition
from security.search.certifier.score_corners import ScoreCorners, gains_of, lowered
from security.search.certifier.score_search import _bisection, _chord_loss, price_score, score_certificate
from security.search.designer.attacks import Attacks
from security.search.quick.scores import _tangent_bound, margin, verify_score
from tests.security.qubits import observable, random_attack

BITS = (0, 1)


@pytest.fixture(scope="module")
def scores():
    """Certified scores with a large β, at which the Rényi terms matter, and with flips and uneven inputs."""
    options = {"proof": "score", "noise": 0.01, "ec": 1, "soundness": 1e-3}
    return {
        "sifted": sim.plan(**options, rounds=8000, flip=0.05).score,
        "preshared": sim.plan(**options, protocol="preshared", rounds=4000, flip=0).score,
        "biased": sim.plan(**options, protocol="biased", rounds=300_000, flip=0.01).score,
    }


@pytest.fixture(params=["sifted", "preshared", "biased"])
def score(request, scores):
    return scores[request.param]


def power(matrix, exponent):
    """On the support."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-13 * max(values.max(), 1e-300)
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].conj().T


def renyi_trace(state, reference, alpha):
    """2^((α − 1)·D) for the sandwiched divergence D(state‖reference)."""
    side = power(reference, (1 - alpha) / (2 * alpha))
    return np.sum(np.maximum(np.linalg.eigvalsh(side @ state @ side), 0) ** alpha)


def outcomes(score, alice, bob):
    """w and M of every outcome, from each party's effects by [input][output]."""
    given, mu, beta, p = score.to_dict(), score.inputs, score.beta, score.flip
    ones = np.eye(len(alice[0][0])), np.eye(len(bob[0][0]))
    for x, y, a, b in product(BITS, repeat=4):
        factor = given["dropped"][x][y][a][b] ** -beta * 2 ** (beta * given["test"][x][y][a][b])
        yield mu[x, y + 2] * factor, np.kron(alice[x][a], bob[y][b])
    for x, a in product(BITS, repeat=2):
        yield mu[x, x] * 2 ** (beta * given["key"][x][a]), np.kron((1 - p) * alice[x][a] + p * alice[x][1 - a], ones[1])
    yield (mu[0, 1] + mu[1, 0]) * 2 ** (beta * given["sifted"]), np.kron(*ones)


def excess(score, purification, alice, bob):
    """(T − 1)/(β ln 2), for a pure state given as a matrix [devices, Eve]."""

    def eves(effect):
        return (purification.conj().T @ effect @ purification).T

    reference = eves(np.eye(len(purification)))
    total = sum(w * renyi_trace(eves(effect), reference, score.alpha) for w, effect in outcomes(score, alice, bob))
    return (total - 1) / (score.beta * np.log(2))


def effects(observables):
    return [[(np.eye(len(each)) + sign * each) / 2 for sign in (1, -1)] for each in observables]


def at_angles(angles):
    return [effects([observable(0), observable(angle)]) for angle in angles]


def test_t_is_the_weighted_renyi_divergence_of_eves_states(score):
    rng = np.random.default_rng(1)
    angles, logs = rng.uniform(0, np.pi, (12, 2)), rng.normal(size=(12, 4, 4)) * 2
    attacks = Attacks(angles, logs + logs.mT)
    step = ScoreCorners(score, angles).step(np.arange(12), attacks.log_states)
    expected = [
        excess(score, power(state, 0.5), *at_angles(pair)) for state, pair in zip(step.state, angles, strict=True)
    ]
    chances, changes = attacks.traces(score.beta, score.flip)
    by_pool = ((chances + score.beta * changes) @ (score.weights * (1 + score.beta * gains_of(score))) - 1) / score.beta
    assert -step.value == pytest.approx(expected, abs=1e-8) and by_pool / np.log(2) == pytest.approx(expected, abs=1e-8)
    assert (_tangent_bound(score, angles, step.state) / np.log(2) >= expected).all()


def test_the_tangent_at_the_worst_state_is_attained_and_bounds_complex_states(score):
    rng, angles = np.random.default_rng(2), np.array([[1.3, 1.5]])
    worst, _ = Attacks(angles, np.zeros((1, 4, 4))).sharpened(score, 400)
    state = expm(worst.log_states[0] * np.log(2))
    bound = _tangent_bound(score, angles, state[None])[0] / np.log(2)
    assert bound == pytest.approx(excess(score, power(state, 0.5), *at_angles(angles[0])), abs=1e-5)
    for _ in range(100):
        root = power(state, 0.5) + 10 ** rng.uniform(-3, 0) * (rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4)))
        assert excess(score, root / np.linalg.norm(root), *at_angles(angles[0])) <= bound


def test_arcs_lie_within_their_loss_of_the_chords(score):
    rng, shares = np.random.default_rng(3), []
    for _ in range(150):
        state, _, _ = random_attack(rng)
        angles, flips = rng.uniform(0, np.pi, 2) * rng.choice([0.02, 1], 2), 10 ** rng.uniform(-4, -1.3, 2)
        root = power(state, 0.5) if rng.random() < 0.5 else np.eye(4)[:, [rng.integers(4)]]
        chords = [
            effects([observable(0), (1 - 2 * e) * observable(angle)]) for angle, e in zip(angles, flips, strict=True)
        ]
        lost = excess(score, root, *at_angles(angles)) - excess(score, root, *chords)
        shares.append(lost / _chord_loss(score, flips[None]).sum())
    assert 0.3 < max(shares) <= 1


def random_observable(rng, size, near, scale):
    """Of a binary POVM, which need not be projective: near a qubit's observable, or anywhere."""
    noise = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    start = np.pad(near, (0, size - 2)) + np.diag([0, 0, *rng.choice([-1, 1], size - 2)])
    values, vectors = np.linalg.eigh(start + scale * (noise + noise.conj().T))
    return (vectors * np.clip(values * rng.choice([1, 3]), -1, 1)) @ vectors.conj().T


@pytest.mark.slow
def test_no_device_in_dimensions_up_to_four_passes_one(score):
    rng, found = np.random.default_rng(4), []
    for _ in range(400):
        (state, alice, bob), sizes, scale = random_attack(rng), rng.integers(2, 5, 2), rng.choice([0.003, 0.05, 1])
        shape = (*sizes, rng.integers(4, 9))
        root = scale * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
        root[:2, :2, :4] += power(state, 0.5).reshape(2, 2, 4)
        parties = [
            effects([random_observable(rng, size, o, scale) for o in own])
            for size, own in zip(sizes, (alice, bob), strict=True)
        ]
        found.append(excess(score, root.reshape(sizes.prod(), -1) / np.linalg.norm(root), *parties))
    assert -0.2 < max(found) <= 0


@pytest.mark.slow
def test_a_search_over_complex_qubits_comes_near_one_and_never_passes_it(scores):
    def loss(point):
        root = (point[2:18] + 1j * point[18:]).reshape(4, 4)
        return -excess(scores["preshared"], root / np.linalg.norm(root), *at_angles(point[:2]))

    start = np.concatenate(
        [[1.4, 1.4], np.ravel(np.eye(4) / 5 + np.outer([1, 0.4, 0.4, -1], [1, 0, 0, 0])), np.full(16, 0.01)]
    )
    assert 0 <= minimize(loss, start, options={"maxiter": 40}).fun < 2e-3


def two_rounds(score, measurements, between, state, *, leaks=False):
    """The sum of step 2. Each party has two qubits, measures one in each round, and `between` acts on all four.

    A device that `leaks` gives Eve the outcomes of its first round, of which she then keeps a record.
    """

    def on_qubit(effect, which):
        """From an operator on (Alice, Bob) to one on (Alice₁, Bob₁, Alice₂, Bob₂)."""
        return np.kron(effect, np.eye(4)) if which == 0 else np.kron(np.eye(4), effect)

    total, reference = 0, (state.conj().T @ state).T
    for w1, effect in outcomes(score, *measurements):
        after = between @ on_qubit(power(effect, 0.5), 0) @ state
        known = (after.conj().T @ after).T if leaks else reference
        for w2, later in outcomes(score, *measurements):
            total += w1 * w2 * renyi_trace((after.conj().T @ on_qubit(later, 1) @ after).T, known, score.alpha)
    return total


def test_two_rounds_with_quantum_memory_obey_step_two_and_a_leak_breaks_it(scores):
    score, rng = scores["sifted"], np.random.default_rng(5)
    angles, step, row = _best_attack(score)
    pair, measurements, totals = power(step.state[row], 0.5), at_angles(angles), []
    for strength in (0, 0.01, 0.03, 0.1, 0.3, 1, 1):
        generator = rng.normal(size=(16, 16)) + 1j * rng.normal(size=(16, 16))
        state = np.kron(pair, pair) + strength / 10 * generator.T
        between = expm(0.2j * strength * (generator + generator.conj().T))
        totals.append(two_rounds(score, measurements, between, state / np.linalg.norm(state)))
    assert 1 - 1e-3 * score.beta < totals[0] <= 1 and max(totals) <= 1
    ideal = np.array([[np.cos(np.pi / 8), np.sin(np.pi / 8), np.sin(np.pi / 8), -np.cos(np.pi / 8)]]).T / 2**0.5
    honest = at_angles([np.pi / 2] * 2), np.eye(16), np.kron(ideal, ideal)
    assert two_rounds(score, *honest) <= 1 < two_rounds(score, *honest, leaks=True)


def _best_attack(score):
    search = _bisection(score, 1e-5)
    search.run()
    return search.best


def test_a_deterministic_device_earns_nothing_under_preshared(scores):
    """With x hashed and y = x kept secret, the whole condition is that of a public x, less the one bit of x."""
    score, means = scores["preshared"], []
    table, beta = round_scores(score), score.beta
    for a0, a1, b0, b1 in product(BITS, repeat=4):
        earned = np.array([[table[x, y, (a0, a1)[x], (0, 0, b0, b1)[y]] for y in range(4)] for x in BITS])
        dropped = np.array([[1, 1, *(score.dropped[x, y, (a0, a1)[x], (b0, b1)[y]] for y in BITS)] for x in BITS])
        secret_x = 2 * score.inputs * dropped**-beta * 2 ** (beta * (earned + 1)) * 0.5**score.alpha
        assert secret_x.sum() <= 1
        means.append(np.sum(score.inputs * earned))
    assert max(means) < 0
    plan = sim.plan(proof="score", protocol="preshared", rounds=30_000, noise=0.01)
    assert plan.key_length - plan.rounds <= plan.threshold and not sim.run(plan, 1, lhv_fraction=1).accepted


def test_a_score_raised_by_a_thousandth_is_refused(score):
    assert score_certificate(score) is not None and score_certificate(lowered(score, -1e-3)) is None
    certificate = score_certificate(score)
    assert "falls short" in security.verify(replace(certificate, score=lowered(score, -1e-3)))
    assert "cover" in security.verify(replace(certificate, cells=certificate.cells[1:]))
    assert "π is a distribution" in security.verify(
        replace(certificate, score=replace(score, dropped=score.dropped * 2))
    )


@pytest.mark.parametrize("beta", [1, 0.1, 1e-4, 1e-7, 2e-10])
@pytest.mark.parametrize("flip", [0, 0.3])
def test_rounding_stays_within_the_stated_margin(scores, beta, flip):
    """The certificate's own corners, nearly pure ones among them, against the plain formula in ball arithmetic."""
    score = replace(scores["biased"], alpha=1 + beta, flip=flip)
    score = replace(score, values=score.values * min(1, 0.02 / beta))
    certificate = price_score(score, 1e-3).certificate
    assert security.verify(certificate) is None
    by_purity = np.argsort(np.linalg.eigvalsh(certificate.states)[:, 0])
    for corner in by_purity[np.linspace(0, len(by_purity) - 1, 5).astype(int)]:
        rows = slice(corner, corner + 1)
        ours = _tangent_bound(certificate.score, certificate.corners[rows] * (np.pi / GRID), certificate.states[rows])[
            0
        ]
        assert -margin(certificate.score) / 10 < ours - precise_bound(certificate, corner) < 1e-3


def precise_bound(certificate, corner):
    """The largest eigenvalue of (W − 1)/β."""
    score = certificate.score
    inputs = np.vectorize(Fraction)(score.inputs)
    w = Condition(score, inputs / inputs.sum()).tangent(
        certificate.corners[corner].tolist(), certificate.states[corner]
    )
    return np.linalg.eigvalsh(np.array(((w - diagonal([1] * 4)) / score.beta).tolist(), float))[-1]


def test_totals_are_summed_without_rounding(scores):
    score = replace(scores["sifted"], values=by_outcome(0.1, 2.0**60, -(2.0**60)))
    assert float(score.total(by_outcome(1, 1, 4))) == 1.6


@pytest.mark.slow
def test_a_lossy_score_is_proved_within_a_small_margin():
    """Its worst states are nearly pure. A valid score, priced again, may be lowered by the gap at most."""
    score = sim.plan(protocol="single-basis", proof="score", efficiency=0.9, rounds=1e8, flip=0, ec=1.08).score
    priced = price_score(score, gap=5e-6, patience=300_000)
    assert priced.margin == 5e-6
    assert verify_score(priced.certificate) is None and -2e-5 < priced.price - 5e-6 <= 0
