from dataclasses import replace

import cvxpy as cp
import mpmath
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from scipy.stats import binom

import sim
from security.forecast.closed_forms import one_basis_entropy
from security.proofs.arithmetic import ball
from security.proofs.counting import AcceptanceRegion
from security.proofs.renyi import RenyiClaim
from security.proofs.renyi_check import key_factor, rate_holds
from security.search.published.renyi_rate import WorstCase
from security.search.quick.renyi import one_basis_renyi_entropy, rate
from tests.security import qubits


def claim_of(alpha, **fields):
    """By default, that of the Oxford experiment."""
    oxford = {
        "rounds": 1_500_000,
        "gamma": 13 / 256,
        "flip": 0,
        "accept": AcceptanceRegion(low=(12_545, 62_342, 1_422_862), high=(13_358, 64_107, 1_424_791)),
    }
    parameters = {"eps_h": 2**-64, "eps_secret": 1e-10 - 2**-63, "alpha": alpha}
    claim = RenyiClaim(
        protocol="single-basis", w_exp=0.83, delta_tol=0, ec_max=296_517.29, parameters=parameters, **oxford | fields
    )
    return WorstCase(claim).with_multipliers()


def test_reference_values():
    def bound(alpha):
        return float(claim_of(alpha).budget().bound)

    assert one_basis_renyi_entropy(0.83, 1.001, 0.1) == pytest.approx(0.798862085, abs=1e-9)
    assert bound(1.0005) == pytest.approx(300_818.2, abs=0.1)
    best = minimize_scalar(lambda alpha: -bound(alpha), bounds=(1.0003, 1.0008), options={"xatol": 2e-6})
    assert -best.fun == pytest.approx(300_848.6, abs=0.1)


@pytest.mark.parametrize("flip", [0, 0.1, 0.35])
@pytest.mark.parametrize("alpha", [1.001, 1.3, 2])
def test_equals_the_explicit_attack(alpha, flip):
    for chsh in (2.05, 2.4, 2.8):
        overlap = np.sqrt(chsh**2 / 4 - 1)
        pure = [np.outer(v, v) / 2 for v in ([1, 0], [overlap, np.sqrt(1 - overlap**2)])]
        states = [(1 - flip) * pure[a] + flip * pure[1 - a] for a in (0, 1)]
        assert one_basis_renyi_entropy((chsh + 4) / 8, alpha, flip) == pytest.approx(
            qubits.sandwiched_entropy(states, alpha), abs=1e-9
        )
        assert one_basis_renyi_entropy((chsh + 4) / 8, 1 + 1e-11, flip) == pytest.approx(
            qubits.conditional_entropy(states), abs=1e-9
        )
        assert one_basis_entropy(chsh, flip) == pytest.approx(qubits.conditional_entropy(states), abs=1e-12)


def test_lies_below_random_attacks():
    rng, gaps = np.random.default_rng(8), []
    for _ in range(300):
        (state, alice, bob), alpha, flip = qubits.random_attack(rng), rng.uniform(1.001, 2), rng.choice([0, 0.2])
        actual = qubits.sandwiched_entropy(qubits.eves_states(state, alice[0], flip), alpha)
        gaps.append(actual - one_basis_renyi_entropy((qubits.bell_value(state, alice, bob) + 4) / 8, alpha, flip))
    assert -1e-8 < min(gaps) < 0.02


def test_never_falls_as_the_score_rises():
    """The proof of the lower bound rests on this."""
    for alpha, flip in ((1 + 1e-8, 0), (1.01, 0.3), (2, 0.05)):
        assert np.diff(one_basis_renyi_entropy(np.linspace(0.15, (2 + 2**0.5) / 4, 20_001), alpha, flip)).min() >= 0


@pytest.mark.parametrize(("alpha", "flip", "lost"), [(1.02, 0, 55), (1.2, 0.1, 60), (1.05, 0.2, 73)])
def test_lower_bound_is_just_below_a_convex_solver(alpha, flip, lost):
    region = AcceptanceRegion(low=(30, 220, 680), high=(lost, 270, 720))
    claim = claim_of(alpha, gamma=0.3, flip=flip, rounds=1000, accept=region)
    v, honest, entropy = cp.Variable(3), cp.Parameter(3, pos=True), cp.Parameter()
    objective = cp.sum(cp.rel_entr(v, honest)) / np.log(2) / (alpha - 1) + v[2] * entropy
    problem = cp.Problem(cp.Minimize(objective), [cp.sum(v) == 1, 1000 * v >= region.low, 1000 * v <= region.high])

    def value(win):
        honest.value, entropy.value = (
            np.array([0.3 * (1 - win), 0.3 * win, 0.7]),
            one_basis_renyi_entropy(win, alpha, flip),
        )
        return problem.solve(solver=cp.CLARABEL)

    least = minimize_scalar(value, bounds=(0.7, 0.853), options={"xatol": 1e-8}).fun
    assert least - 3e-6 < rate(claim, 1e-8) < least + 3e-7


def test_lower_bound_survives_huge_multipliers():
    n, gamma, alpha = 10**6, 4.3e-5, 1 + 1e-13
    region = AcceptanceRegion(low=(0, 0, n - 29), high=(29, 29, n - 29))
    claim = claim_of(alpha, gamma=gamma, flip=0.5, rounds=n, accept=region)
    with mpmath.workdps(50):  # f is 1 throughout, and only the share of tests is off
        share = mpmath.mpf(29) / n
        divergence = sum(v * mpmath.log(v / p, 2) for v, p in ((share, gamma), (1 - share, 1 - mpmath.mpf(gamma))))
        assert rate(claim, 3e-9) <= divergence / (alpha - 1) + 1 - share


@pytest.mark.parametrize("rounds", [1e6, 1e9, 1e15])
def test_plans_keep_their_completeness(rounds):
    plan = sim.plan(protocol="single-basis", device="oxford-2022", rounds=rounds)
    box, chances = plan.claim.region, np.array([0.17 * plan.gamma, 0.83 * plan.gamma, 1 - plan.gamma])
    tails = binom.cdf(np.array(box.low) - 1, rounds, chances).sum() + binom.sf(box.high, rounds, chances).sum()
    assert 0.9 * plan.parameters["eps_pe"] < tails <= plan.parameters["eps_pe"] * (1 + 1e-6)
    assert 0 < plan.key_length < rounds * plan.asymptotic_rate


def test_the_bound_stays_valid_and_says_so_when_its_work_runs_out(monkeypatch, caplog):
    claim = claim_of(1.0005)
    tight = rate(claim, 1e-9)
    monkeypatch.setattr("security.search.quick.renyi._MAX_INTERVALS", 5000)
    assert tight - 1e-2 < rate(claim, 1e-9) < tight <= WorstCase(claim).rate() and "work limit" in caplog.text


def test_any_multipliers_give_a_bound():
    claim, rng = claim_of(1.0005), np.random.default_rng(1)
    for _ in range(10):
        others = replace(
            claim, multipliers=(*rng.normal(claim.multipliers[:2], 3), 0), worst_win=rng.uniform(0.2, 0.85)
        )
        assert rate(others, 1e-7) <= WorstCase(claim).rate()


@pytest.mark.parametrize("flip", [0, 0.1, 0.5])
@pytest.mark.parametrize("alpha", [1 + 1e-9, 1.0005, 1.5])
def test_balls_prove_the_rate_and_nothing_above_an_attained_value(alpha, flip):
    claim = claim_of(alpha, flip=flip)
    assert rate_holds(claim) and not rate_holds(replace(claim, rate=WorstCase(claim).rate() + 1e-6))
    for win in (0.7501, 0.8, 0.853):
        entropy = -key_factor(ball(win), ball(alpha), flip).log_base(2) / (alpha - 1)
        assert float(entropy) == pytest.approx(one_basis_renyi_entropy(win, alpha, flip), abs=1e-10)
