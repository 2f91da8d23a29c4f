"""The chance of a low total score, against sums over every count."""

import numpy as np
import pytest
from scipy import stats

from security.forecast.score_tails import Total, draw_reaching

VALUES, CHANCES = np.array([-23.71, 5.313, 0.61]), np.array([0.017, 0.083, 0.9])


def exact(rounds, threshold, values=VALUES, chances=CHANCES):
    """Given the number of lost rounds, the won ones are binomial."""
    spread = 12 * (rounds * chances[0]) ** 0.5 + 12
    lost = np.arange(max(0, int(rounds * chances[0] - spread)), min(rounds, int(rounds * chances[0] + spread)) + 1)
    too_few = np.ceil((threshold - lost * values[0] - (rounds - lost) * values[2]) / (values[1] - values[2])) - 1
    given = stats.binom.cdf(too_few, rounds - lost, chances[1] / (1 - chances[0]))
    return stats.binom.pmf(lost, rounds, chances[0]) @ given


@pytest.mark.parametrize("rounds", [3000, 50_000, 10**7, 10**10])
@pytest.mark.parametrize("chance", [0.5, 0.009, 1e-6, 1e-14])
def test_the_bound_holds_and_is_within_a_few_percent(rounds, chance):
    total = Total(VALUES, CHANCES, rounds)
    threshold = total.threshold_for(chance)
    true = exact(rounds, threshold)
    assert 0.96 * chance < true <= total.bound_below(threshold) <= chance
    assert total.chance_below(threshold) == pytest.approx(true, rel=1e-2 if rounds < 1e5 else 1e-4)


def test_the_bound_holds_for_few_rounds_and_on_a_lattice():
    rng = np.random.default_rng(1)
    for _ in range(60):
        rounds, values = int(rng.integers(10, 300)), rng.choice([VALUES, np.array([-8.0, 4, 0])])
        total = Total(values, CHANCES, rounds)
        threshold = round(rounds * total.mean + rng.uniform(-6, 6) * total.deviation * rounds**0.5) + 1e-9
        assert total.bound_below(threshold) >= min(exact(rounds, threshold, values), 1) * (1 - 1e-12)


def test_the_most_rounds_give_the_normal_tail():
    total = Total(VALUES, CHANCES, 10**15)
    for z in (-5, -2.37, 1):
        threshold = 1e15 * total.mean + z * total.deviation * 1e15**0.5
        assert total.chance_below(threshold) == pytest.approx(stats.norm.cdf(z), rel=1e-4)
        assert 1 <= total.bound_below(threshold) / stats.norm.cdf(z) < 1.02


def test_totals_that_are_out_of_reach_or_certain():
    total, fixed = Total(VALUES, CHANCES, 1000), Total(np.array([0.25, 7]), np.array([1.0, 0]), 1000)
    assert [total.chance_below(threshold) for threshold in (-24_000, 6000)] == [0, 1]
    assert [fixed.bound_below(threshold) for threshold in (250, 250.001)] == [0, 1]
    assert [fixed.chance_below(threshold) for threshold in (250, 250.001)] == [0, 1]


def test_draws_follow_the_law_and_ties_pass():
    total = Total(VALUES, CHANCES, 5000)
    passed = draw_reaching([total], 2600, 200_000, np.random.default_rng(1))
    assert stats.binomtest(200_000 - passed, 200_000, exact(5000, 2600)).pvalue > 1e-3
    tenths = Total(np.array([0.1]), np.ones(1), 3)  # in floating point 3 · 0.1 is this threshold; exactly, it is less
    assert [draw_reaching([tenths], threshold, 5, np.random.default_rng(1)) for threshold in (0.3, 3 * 0.1)] == [5, 0]
