"""The parameters of the theorems that use entropy lines."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

from scipy.optimize import brentq
from scipy.special import ndtri

from security.forecast import count_tails
from security.forecast.asymptotic import equipartition_weight
from security.forecast.binomial import first_true, smooth_tail, tail_margin
from security.proofs.arithmetic import FLOATS
from security.proofs.collective import CollectiveClaim, CoordinatedClaim
from security.proofs.counting import LineClaim
from security.proofs.general import GeneralClaim
from security.search.goal import EVEN, Goal
from security.search.published.family import Coordinates, EntropyBound, Family, gamma_and_eps_ec, squash


class LineFamily(Family):
    theorem: ClassVar[type[LineClaim]]

    @abstractmethod
    def complete(self, goal: Goal, draft: Any, coordinates: Coordinates, exact: bool) -> dict[str, float]:
        """The parameters beyond ε_EC and ε_PE, for a `draft` claim of this theorem that lacks them."""

    def feasible_gamma(self, gamma: float, rounds: int) -> float:
        return gamma

    def trials(self, rounds: int, gamma: float) -> tuple[float, float]:
        """As `CountingClaim.test_trials`, but smooth in γ."""
        return rounds, gamma

    def _draft(self, goal: Goal, bound: EntropyBound, gamma: float, eps_ec: float) -> LineClaim:
        """A claim without its further parameters, with δ_tol from smooth tails."""
        n, chance = self.trials(goal.rounds, gamma)
        w, eps_pe = goal.w_exp, goal.completeness - eps_ec
        deviation = math.sqrt(n * chance)

        def excess(z: float) -> float:
            losses = smooth_tail(z * deviation, n, chance * (1 - w)) if chance < 1 else 0
            return math.log((smooth_tail(-z * deviation, n, chance * w) + losses + 1e-300) / eps_pe)

        z = brentq(excess, 1e-9, 12, xtol=1e-10) if excess(1e-9) > 0 else 0
        return self.theorem(
            protocol=goal.protocol,
            rounds=goal.rounds,
            gamma=gamma,
            w_exp=w,
            delta_tol=z / deviation,
            ec_max=goal.ec_cost(goal.rounds, gamma, bound.flip, eps_ec, EVEN),
            parameters={},
            **vars(bound),
        )

    def estimate(self, goal: Goal, bound: EntropyBound, coordinates: Coordinates) -> float:
        claim = self._draft(goal, bound, *gamma_and_eps_ec(goal, coordinates))
        claim = replace(claim, parameters=self.complete(goal, claim, coordinates, exact=False))
        return float(claim.formula(FLOATS).bound - claim.secret_inputs * goal.rounds)

    def settle(self, goal: Goal, bound: EntropyBound, coordinates: Coordinates) -> LineClaim:
        gamma, eps_ec = gamma_and_eps_ec(goal, coordinates)
        draft = self._draft(goal, bound, self.feasible_gamma(goal.gamma or float(f"{gamma:.4g}"), goal.rounds), eps_ec)
        tests = draft.gamma * goal.rounds

        def with_min_wins(wins: int) -> LineClaim:
            """The least δ_tol that gives this limit, kept a little clear of the step in the rounding."""
            return replace(draft, delta_tol=goal.w_exp - (wins - 1e-3 - 1e-14 * tests) / tests)

        def eps_pe(claim: LineClaim) -> float:
            return max(count_tails.eps_pe(claim) * tail_margin(goal.rounds), 1e-300)

        def finish(claim: LineClaim) -> LineClaim:
            spare = min((goal.completeness - eps_pe(claim)) * (1 - 1e-12), goal.ec_share[1] * goal.completeness)
            ec_max = math.ceil(goal.ec_cost(goal.rounds, draft.gamma, bound.flip, spare, EVEN))
            shares = {"eps_ec": spare, "eps_pe": eps_pe(claim)}
            return replace(
                claim, ec_max=ec_max, parameters=shares | self.complete(goal, claim, coordinates, exact=True)
            )

        guess, most = round((goal.w_exp - draft.delta_tol) * tests), (1 - goal.ec_share[0]) * goal.completeness
        too_strict = first_true(lambda wins: eps_pe(with_min_wins(wins)) > most, guess, -1000, math.ceil(tests) + 1)
        candidates = sorted({min(guess + step, too_strict - 1) for step in (-1, 0, 1)})
        return max((finish(with_min_wins(wins)) for wins in candidates), key=lambda claim: claim.formula(FLOATS).bound)


class General(LineFamily):
    theorem, dimensions = GeneralClaim, 4

    def complete(self, goal: Goal, draft: GeneralClaim, coordinates: Coordinates, exact: bool) -> dict[str, float]:
        n, bottom, top = draft.rounds, draft.round_entropy(0), draft.round_entropy(1)
        untested = top - squash(min(0.3, 20 * n**-0.3), coordinates[2], 1e-9, 0.5) * (top - bottom)
        # Each order balances its two terms. The weights are the bits lost when one ε is halved.
        logs = 3 * math.log2(4 / goal.soundness)
        a = math.sqrt(2 * logs / (n * math.log(2))) / draft.second_order_constant(untested, FLOATS)
        keeps_k_finite = 100 / (1 + (top - untested) / draft.gamma)
        a = min(squash(min(a, 0.4), coordinates[3], 1e-15, 0.99), keeps_k_finite)
        a1 = min(math.sqrt(logs / n) / math.log2(5), 0.99 * (1 / math.log2(5)))
        weights = {"eps_pa": 2, "eps_s1": 2 / a, "eps_s2": 2 / a1, "gap": 6}
        eps_h, secrecy = goal.split_soundness(3 / a + 3 / a1, draft.tag_errors)
        share = {name: secrecy * weight / sum(weights.values()) for name, weight in weights.items()}
        return {
            "eps_ea": secrecy,
            "eps_pa": share["eps_pa"],
            "eps_h": eps_h,
            "eps_s": (secrecy - share["eps_pa"]) / 2,
            "eps_s1": share["eps_s1"] / 2 * (1 - 1e-13),
            "eps_s2": share["eps_s2"] / 4,
            "alpha": 1 + a,
            "alpha1": 1 + a1,
            "beta": untested,
        }


class Collective(LineFamily):
    theorem: ClassVar[type[LineClaim]] = CollectiveClaim
    dimensions = 2

    def complete(self, goal: Goal, draft: CollectiveClaim, coordinates: Coordinates, exact: bool) -> dict[str, float]:
        n, chance = self.trials(draft.rounds, draft.gamma)
        limit = draft.w_exp - draft.delta_tol
        weight = equipartition_weight(draft.hashed_rounds(), goal.soundness / 2)
        eps_h, secrecy = goal.split_soundness(weight * (1 + draft.gamma**-0.5), draft.tag_errors)
        z, delta_iid = -float(ndtri(secrecy)), 0.0
        for _ in range(3):
            p = chance * max(limit - delta_iid, 0.5)
            delta_iid = (z * math.sqrt(n * p * (1 - p)) + (z * z - 1) * (1 - 2 * p) / 6 + 0.5) / (n * chance)
        target = secrecy * (1 - 1e-7 - 1e-18 * n)  # below any rounding error
        if exact and limit > 0 and count_tails.eps_iid(draft, 0) > target:
            delta_iid = brentq(
                lambda d: math.log(count_tails.eps_iid(draft, d) / target + 1e-300), 0, limit, xtol=1e-16
            )
        eps_pa = secrecy * 2 / (2 + weight)
        return {"eps_pa": eps_pa, "eps_h": eps_h, "eps_s": (secrecy - eps_pa) / 2, "delta_iid": max(delta_iid, 0)}


class Coordinated(Collective):
    theorem = CoordinatedClaim

    def feasible_gamma(self, gamma: float, rounds: int) -> float:
        return min(max(round(gamma * rounds), 1), rounds - 1) / rounds

    def trials(self, rounds: int, gamma: float) -> tuple[float, float]:
        tests = gamma * rounds
        is_whole = round(tests) != 0 and math.isclose(tests, round(tests), rel_tol=1e-14)
        return (round(tests) if is_whole else tests), 1.0
