"""The checks in ball arithmetic, against the plain formulas at many digits and against their twins in floats."""

from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from flint import arb_mat
from scipy.stats import binom

import security
from security.proofs.arithmetic import ball, rounded_up, whole_part
from security.proofs.binomial import tail_bound
from security.proofs.matrices import diagonal, is_positive, upper_bound
from security.search.certifier.score_corners import lowered
from security.search.proving import certificate_for


def test_balls_round_to_their_safe_side():
    third = ball(Fraction(1, 3))
    assert Fraction(rounded_up(third)) > Fraction(1, 3) > Fraction(np.nextafter(rounded_up(third), 0))
    assert (rounded_up(ball(0.1)), whole_part(ball(3)), whole_part(3 * third)) == (0.1, 3, 0)


@pytest.mark.parametrize(("n", "p"), [(40, 0.3), (10**5, 0.8), (10**9, 0.004), (10**12, 0.5), (10**15, 1e-4)])
def test_the_binomial_tail_is_bounded_tightly(n, p):
    for z in (-1, 0, 4.9, 7):
        k = min(round(n * p + z * (n * p * (1 - p)) ** 0.5), n)
        assert 1 - 1e-12 - 1e-19 * n < float(tail_bound(k, n, ball(p))) / binom.sf(k - 1, n, p) < 1 + 1e-7 + 1e-19 * n
    assert tail_bound(0, n, ball(p)) == 1 and tail_bound(n + 1, n, ball(p)) == 0


def test_a_function_of_a_matrix_is_bounded_from_above_however_small_its_eigenvalues():
    rng = np.random.default_rng(1)
    for _ in range(20):
        root = arb_mat((rng.normal(size=(4, 4)) * 10 ** rng.uniform(-7, 0, 4)).tolist())
        matrix = root * root.transpose()
        with mpmath.workdps(55):
            values, basis = mpmath.eigsy(
                mpmath.matrix([[own.mid().str(55, radius=False) for own in row] for row in matrix.tolist()])
            )
            exact = arb_mat(
                [list(map(str, row)) for row in (basis * mpmath.diag(values.apply(mpmath.log)) * basis.T).tolist()]
            )
        gap = upper_bound(lambda value: value.log(), matrix) - exact
        assert is_positive(gap + diagonal([1e-35] * 4)) and gap.trace() < 1e-13 / float(values[0]) * (
            1 + float(values[3])
        )


def test_only_positive_matrices_are_proved_so():
    rng = np.random.default_rng(2)
    for least in (1e-12, -1e-12) * 20:
        basis = np.linalg.qr(rng.normal(size=(4, 4)))[0]
        assert is_positive(arb_mat((basis * [least, 0.1, 1, 2] @ basis.T).tolist())) == (least > 0)


@pytest.mark.parametrize(
    "problem", [{"flip": 0.1}, {"flip": (0, 0.2), "weights": (1, 2, 3, 4), "bell": (1.2, 1, 1, -0.9)}]
)
def test_a_line_holds_in_balls_and_not_above_its_attack(problem):
    certificate = security.certify(slope=1.4, tolerance=1e-2, **problem)
    assert security.verify(certificate, "ball") is None
    assert "falls short" in security.verify(replace(certificate, intercept=certificate.feasible + 1e-6), "ball")
    assert "falls short" in security.verify(replace(certificate, states=-certificate.states), "ball")


def test_a_score_holds_in_balls_and_not_a_thousandth_higher(score_plan):
    certificate = certificate_for(score_plan.score)
    assert security.verify(certificate, "ball") is None
    assert "falls short" in security.verify(replace(certificate, score=lowered(score_plan.score, -1e-3)), "ball")
