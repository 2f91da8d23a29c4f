"""Reference values come from a separate implementation of the paper's theorems."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import security
from security.forecast import binomial, count_tails
from security.proofs.counting import AcceptanceRegion
from security.proofs.theorems import PUBLISHED
from security.search.lines import PAPER_LINES

EPS = {"eps_ea": 9e-7, "eps_pa": 1e-8, "eps_h": 2**-30, "eps_s": 4.9e-7, "eps_s1": 3e-7, "eps_s2": 9e-8}
FIXED = [
    ("sifted general", (1e7, 0.03, 0, 0.84, 0.004, 9e5), (1.0002, 1.0012, 1.1), 1_901_216.58, 0.00768),
    ("sifted general", (1e9, 0.005, 0.2, 0.82, 0.001, 3.9e8), (1.00002, 1.0001, 0.65), 48_740_804.76, 0.00666),
    ("preshared general", (1e7, 0.04, 0, 0.84, 0.0035, 1.7e6), (1.0001, 1.0012, 3.2), 14_450_182.26, 0.00700),
    ("sifted collective", (1e7, 0.1, 0, 0.84, 0.002, 1.4e6), (0.0045, 1.35e-7), 2_850_799.82, 0.0113),
    ("coordinated collective", (1e7, 0.03, 0, 0.84, 0.0016, 1.5e6), (0.0033, 5.3e-7), 6_219_600.34, 0.00842),
]


@pytest.mark.parametrize(("name", "numbers", "others", "bound", "eps_pe"), FIXED)
def test_fixed_reference_values(name, numbers, others, bound, eps_pe):
    (protocol, attacks), (rounds, gamma, flip, w_exp, delta_tol, ec_max) = name.split(), numbers
    names = ("alpha", "alpha1", "beta") if attacks == "general" else ("delta_iid",)
    claim = PUBLISHED[protocol, attacks](
        protocol=protocol,
        rounds=int(rounds),
        gamma=gamma,
        flip=flip,
        key_line=PAPER_LINES[flip],
        test_line=PAPER_LINES[0],
        w_exp=w_exp,
        delta_tol=delta_tol,
        ec_max=ec_max,
        parameters=EPS | dict(zip(names, others, strict=False)),
    )
    assert float(claim.budget().bound) == pytest.approx(bound, abs=0.01)
    assert claim.budget().key_length == int(bound)
    # These rows put each limit exactly on a whole count, where the last bit of a float decides the rounding.
    sides = [replace(claim, delta_tol=delta_tol + nudge) for nudge in (-1e-14, 1e-14)]
    assert eps_pe in [float(f"{count_tails.eps_pe(side):.3g}") for side in sides]
    if attacks == "collective":
        assert pytest.approx(others[1], rel=0.01) in [float(side.eps_iid()) for side in sides]


def test_noise_thresholds():
    paper = [100 * security.noise_threshold(flip, bounds="paper") for flip in PAPER_LINES]
    assert paper == pytest.approx([8.397, 9.269, 9.336, 9.322, 9.101], abs=6e-4)
    ours = [100 * security.noise_threshold(flip) for flip in (0, 0.3, 0.45)]
    assert (np.array(ours) >= [8.44, 9.41, 9.47]).all()
    assert [100 * security.attack_noise_limit(p) for p in (0.3, 0.499, 0.5)] == pytest.approx(
        [9.51, 9.57, 9.57], abs=0.005
    )
    assert 100 * security.noise_threshold(0.49, protocol="single-basis") == pytest.approx(8.08, abs=0.01)


def test_sifting_halves_the_rate():
    rate = 1.19 * (2 * 2**0.5 * 0.9 - 2) - 0.00454 - stats.entropy([0.05, 0.95], base=2)
    rates = [security.asymptotic_rate(0.05, protocol=p, bounds="paper") for p in ("sifted", "preshared", "coordinated")]
    assert rates == pytest.approx([rate / 2, rate, rate])


@pytest.mark.parametrize(
    "box", [AcceptanceRegion(low=(0, 9, 0), high=(4, 40, 40)), AcceptanceRegion(low=(1, 8, 22), high=(5, 16, 30))]
)
def test_abort_probability_against_enumeration(box):
    counts = np.array([(lost, won, 40 - lost - won) for lost in range(41) for won in range(41 - lost)])
    inside = ((counts >= box.low) & (counts <= box.high)).all(axis=1)
    chances = stats.multinomial.pmf(counts, 40, [0.07, 0.28, 0.65])
    assert np.array_equal(box.accepts(counts[:, 0], counts[:, 1], 40), inside)
    assert count_tails.abort_probability(box, 40, 0.35, 0.8) == pytest.approx(chances[~inside].sum(), rel=1e-10)


def test_abort_probability_at_huge_counts_against_the_normal_limit():
    n, lose, win = 10**15, 0.2e-4, 0.8e-4
    box = AcceptanceRegion.from_limits(
        min_wins=int(n * win - 2 * (n * win) ** 0.5), max_losses=int(n * lose + 2 * (n * lose) ** 0.5), rounds=n
    )
    assert count_tails.abort_probability(box, n, 1e-4, 0.8) == pytest.approx(1 - stats.norm.cdf(2) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("n", "p", "tail"), [(50, 0.3, 0.01), (1_500_000, 0.0086, 1e-4), (10, 0.01, 1e-9), (10**9, 0.99, 1e-7)]
)
def test_exact_quantiles(n, p, tail):
    assert binomial.lower_limit(n, p, tail) == stats.binom.ppf(tail, n, p)
    assert binomial.upper_limit(n, p, tail) == stats.binom.isf(tail, n, p)


def test_far_tails_do_not_underflow():
    assert binomial.log10_at_least(10_000, 10_000, 0.75) == pytest.approx(10_000 * np.log10(0.75))
    terms = stats.binom.logpmf(np.arange(85_000, 86_000), 100_000, 0.75)
    assert binomial.log10_at_least(85_000, 100_000, 0.75) == pytest.approx(np.logaddexp.reduce(terms) / np.log(10))
