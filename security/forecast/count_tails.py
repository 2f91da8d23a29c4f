"""The chance that a device without memory fails a Bell check on the counts of lost, won and untested rounds."""

from math import ceil, floor, sqrt

import numpy as np

from security.forecast.binomial import at_least, at_most
from security.proofs.counting import AcceptanceRegion, CountingClaim, LineClaim


def count_chances(gamma: float, win: float) -> tuple[float, float, float]:
    """The chances that a round is lost, won and untested."""
    return gamma * (1 - win), gamma * win, 1 - gamma


def eps_pe(claim: CountingClaim) -> float:
    """The theorem's bound on the chance of failing the Bell check at the expected win probability: binomial tails."""
    if isinstance(claim, LineClaim):  # eq:ecPE, which counts a run that lies exactly on a limit as failing
        (wins, losses), (n, chance) = claim.limits(), claim.test_trials()
        too_many_losses = at_least(ceil(losses), n, chance * (1 - claim.w_exp)) if chance < 1 else 0
        return float(at_most(floor(wins), n, chance * claim.w_exp) + too_many_losses)
    n = claim.rounds
    sides = zip(claim.region.low, claim.region.high, count_chances(claim.gamma, claim.w_exp), strict=True)
    return float(sum(at_most(low - 1, n, p) + at_least(high + 1, n, p) for low, high, p in sides))


def abort_probability(region: AcceptanceRegion, rounds: int, gamma: float, win: float, terms: int = 3000) -> float:
    """The exact chance that the counts fall outside the `region`, when each round is a test with probability `gamma`.

    With `gamma` = 1, `rounds` is a fixed number of tests.
    The result is the multinomial sum itself. Where that has more than `terms` terms, neighbouring ones share their
    conditional probability, which by default changes the result by about a part in 10⁵.
    """
    (least_lost, least_won, least_untested), (most_lost, most_won, most_untested) = region.low, region.high
    if gamma == 1:
        fewest, most = max(least_won, rounds - most_lost), min(most_won, rounds - least_lost)
        return float(min(at_most(fewest - 1, rounds, win) + at_least(most + 1, rounds, win), 1))
    lose = gamma * (1 - win)
    outside = at_most(least_lost - 1, rounds, lose) + at_least(most_lost + 1, rounds, lose)
    reach = 9 * sqrt(rounds * lose * (1 - lose)) + 30
    first = max(least_lost, int(rounds * lose - reach))
    last = min(most_lost, int(rounds * lose + reach), rounds)
    if first > last or lose == 1:
        return float(min(outside, 1))
    edges = np.append(np.arange(first, last + 1, (last - first) // terms + 1), last + 1)
    mass = -np.diff(at_least(edges, rounds, lose))
    rest = rounds - (edges[:-1] + edges[1:] - 1) // 2
    lowest, highest = np.maximum(least_won, rest - most_untested), np.minimum(most_won, rest - least_untested)
    chance = min(1.0, gamma * win / (1 - lose))
    failing = np.minimum(at_most(lowest - 1, rest, chance) + at_least(highest + 1, rest, chance), 1)
    return float(min(outside + mass @ failing, 1))


def eps_iid(claim: CountingClaim, delta_iid: float) -> float:
    """`CollectiveClaim.eps_iid` in floating point, for the search."""
    n, chance = claim.test_trials()
    return float(at_least(claim.region.min_wins, n, chance * max(0, claim.w_exp - claim.delta_tol - delta_iid)))
