"""Every special function that a figure rests on, against mpmath, over the range in which it is used."""

from itertools import product

import mpmath
import numpy as np
import pytest
from scipy import special

from security.forecast.binomial import at_least, at_most, clopper_pearson, log10_at_least, tail_margin

mp = mpmath.mp.clone()
mp.dps = 40


def upper_tail(k, n, p):
    """P(X ≥ k) for k above the mean, as the integral of the beta density up to p."""
    p, a, b = mp.mpf(p), k - 1, n - k

    def log_density(t):
        return a * mp.log(t) + b * mp.log1p(-t)

    width = min(p, 1 / (abs(a / p - b / (1 - p)) + mp.sqrt(a / p**2 + b / (1 - p) ** 2)))
    steps, top = sorted({min(mp.mpf(step), p / width) for step in (0, 4, 20, 100)}), log_density(p)
    with mp.workdps(36):
        area = mp.quad(lambda s: mp.exp(log_density(p - s * width) - top), steps, method="gauss-legendre", maxdegree=4)
    return mp.exp(mp.loggamma(n + 1) - mp.loggamma(k) - mp.loggamma(b + 1) + top) * width * area


def lower_tail(k, n, p):
    return upper_tail(n - k, n, 1 - mp.mpf(p))


def test_the_reference_is_the_sum_of_its_terms():
    terms = [mp.binomial(300, k) * mp.mpf(0.2) ** k * (1 - mp.mpf(0.2)) ** (300 - k) for k in range(301)]
    assert abs(upper_tail(80, 300, 0.2) / sum(terms[80:]) - 1) < 1e-15
    assert abs(lower_tail(40, 300, 0.2) / sum(terms[:41]) - 1) < 1e-15


@pytest.mark.parametrize("n", [10**power for power in (3, 6, 8, 10, 12, 14, 15)])
def test_binomial_tails_keep_a_tenth_of_their_margin(n):
    for p, z in product((1e-6, 1e-3, 0.03, 0.75), (0.5, 2.4, 5, 10, 21, 30)):
        reach = z * (n * p * (1 - p)) ** 0.5
        for ours, exact, k in ((at_least, upper_tail, n * p + reach + 2), (at_most, lower_tail, n * p - reach - 1)):
            if 1 <= k < n:
                expected = pytest.approx(float(exact(int(k), n, p)), rel=(tail_margin(n) - 1) / 10, abs=1e-300)
                assert ours(int(k), n, p) == expected, (p, z)


@pytest.mark.parametrize("n", [10**4, 10**9, 10**12, 10**15, 16 * 10**15])
def test_far_tails_in_logarithms(n):
    for z in (3, 33, 34.5, 36, 50, 1e3, 1e6):
        if (k := int(0.75 * n + z * (n * 3 / 16) ** 0.5)) < n:
            expected = float(mp.log10(upper_tail(k, n, 0.75)))
            assert log10_at_least(k, n, 0.75) == pytest.approx(expected, abs=1e-4, rel=1e-12), z
    assert log10_at_least(n, n, 0.75) == pytest.approx(n * np.log10(0.75))


@pytest.mark.parametrize("trials", [2000, 10**6, 222_854_993, 10**9 + 7, 10**11])
def test_intervals_leave_the_stated_tails_outside(trials):
    for events, confidence in product((1, 30, 999, 1000, 1001, trials // 3, trials - 1000), (0.5, 0.999, 1 - 1e-12)):
        (low, high), allowed = clopper_pearson(events, trials, confidence), (1 - confidence) / 2
        assert low < events / trials < high
        for tail in (upper_tail(events, trials, low), lower_tail(events, trials, high)):
            assert 0.99 * allowed < tail <= allowed, (events, confidence)


def test_intervals_at_the_ends():
    assert clopper_pearson(0, 10**11, 0.9) == (0, pytest.approx(-np.expm1(np.log(0.05) / 1e11)))
    assert clopper_pearson(7, 7, 0.9) == (pytest.approx(0.05 ** (1 / 7)), 1)
    assert clopper_pearson(0, 0, 0.9) == (0, 1)


def upper_gamma(shape, x):
    return mp.gammainc(shape, x, mp.inf, regularized=True)


@pytest.mark.parametrize("shape", [1e-3, 0.1, 1, 7.5, 300, 1e4, 1e6])
def test_the_gamma_distribution_of_the_leak(shape):
    for failure in (0.9, 0.5, 0.05, 1e-3, 1e-6, 1e-16):
        if x := float(special.gammainccinv(shape, failure)):
            assert float(upper_gamma(shape, x)) == pytest.approx(failure, rel=1e-7)
            assert special.gammaincc(shape, x) == pytest.approx(failure, rel=1e-7)


@pytest.mark.parametrize("freedom", [1, 2, 3, 7, 15, 255])
def test_chi_squared_tails(freedom):
    for statistic in np.geomspace(1e-3, 1300, 25):
        expected = float(upper_gamma(freedom / 2, statistic / 2))
        assert special.chdtrc(freedom, statistic) == pytest.approx(expected, rel=1e-10, abs=0)


def test_poisson_tails():
    for mean, k in product((1e-30, 1e-10, 0.3, 40, 3000), (1, 2, 40, 3400)):
        expected = float(mp.gammainc(k, 0, mean, regularized=True))
        assert special.pdtrc(k - 1, mean) == pytest.approx(expected, rel=1e-9, abs=1e-300)


def test_the_normal_distribution():
    for tail in [*np.geomspace(1e-120, 0.4, 40), 0.999]:
        z = float(special.ndtri(tail))
        assert [float(mp.ncdf(z)), special.ndtr(z)] == pytest.approx([tail] * 2, rel=1e-11, abs=0)


def test_logarithmic_functions():
    for x in np.geomspace(1e-300, 0.999999, 60):
        assert [special.entr(x), -special.xlogy(x, x)] == pytest.approx([float(-x * mp.log(x))] * 2, rel=1e-14, abs=0)
    for x in np.geomspace(2.5, 1e10, 30):
        assert special.gammaln(x) == pytest.approx(float(mp.loggamma(x)), rel=1e-14)
    terms = np.linspace(-900, -700, 50)
    assert special.logsumexp(terms) == pytest.approx(float(mp.log(sum(map(mp.exp, terms)))), rel=1e-14)
