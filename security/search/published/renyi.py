"""The parameters and the acceptance region of the Rényi theorem for one key basis."""

from math import ceil, exp, log2, sqrt
from typing import Any

from scipy.special import ndtri

from security.forecast.binomial import lower_limit, smooth_quantile, tail_margin, upper_limit
from security.forecast.count_tails import count_chances
from security.proofs.arithmetic import FLOATS
from security.proofs.counting import AcceptanceRegion
from security.proofs.renyi import RenyiClaim
from security.search.goal import EVEN, Goal
from security.search.published.family import Coordinates, EntropyBound, Family, gamma_and_eps_ec, squash
from security.search.published.renyi_rate import WorstCase


class Renyi(Family):
    dimensions = 6

    def estimate(self, goal: Goal, bound: EntropyBound, coordinates: Coordinates) -> float:
        claim = self._claim(goal, bound, coordinates, exact=False)
        return float(claim.formula(WorstCase(claim).rate(), claim.parameters["alpha"], FLOATS).bound)

    def settle(self, goal: Goal, bound: EntropyBound, coordinates: Coordinates) -> RenyiClaim:
        return WorstCase(self._claim(goal, bound, coordinates, exact=True)).with_multipliers(goal.rate_tolerance)

    def _claim(self, goal: Goal, bound: EntropyBound, coordinates: Coordinates, exact: bool) -> RenyiClaim:
        n = goal.rounds
        gamma, eps_ec = gamma_and_eps_ec(goal, coordinates)
        if exact and not goal.gamma:
            gamma = float(f"{gamma:.4g}")
        alpha = 1 + squash(min(0.1, 0.1 * sqrt(gamma * -log2(goal.soundness) / n * 5)), coordinates[2], 1e-15)
        few_wins, many_tests, few_tests = (
            guess * exp(max(-20, min(20, x))) for guess, x in zip((0.02, 0.1, 0.02), coordinates[3:], strict=True)
        )
        # No limit is set on few losses or many wins, so a better device never aborts more often.
        scale = (goal.completeness - eps_ec) / (1 + few_wins + many_tests + few_tests)
        scale *= 2 - tail_margin(n) if exact else 1 - 1e-9
        lost, won, untested = count_chances(gamma, goal.w_exp)

        def least(p: float, weight: float) -> Any:
            if exact:
                return lower_limit(n, p, weight * scale)
            return max(0, min(n * p, smooth_quantile(n, p, float(ndtri(weight * scale)))))

        def most(p: float, weight: float) -> Any:
            if exact:
                return upper_limit(n, p, weight * scale)
            return min(n, max(n * p, smooth_quantile(n, p, -float(ndtri(weight * scale)))))

        low = (0, least(won, few_wins), least(untested, many_tests))
        high = (most(lost, 1), n, most(untested, few_tests))
        eps_h, secrecy = goal.split_soundness(1 / (alpha - 1), RenyiClaim.tag_errors)
        ec_max = goal.ec_cost(n, gamma, bound.flip, eps_ec, EVEN)
        return RenyiClaim(
            protocol=goal.protocol,
            rounds=n,
            gamma=gamma,
            flip=bound.flip,
            w_exp=goal.w_exp,
            delta_tol=high[0] / (gamma * n) - (1 - goal.w_exp),
            ec_max=ceil(ec_max) if exact else ec_max,
            parameters={
                "eps_ec": eps_ec,
                "eps_pe": goal.completeness - eps_ec,
                "eps_h": eps_h,
                "eps_secret": secrecy,
                "alpha": alpha,
            },
            accept=AcceptanceRegion(low=low, high=high),
        )
