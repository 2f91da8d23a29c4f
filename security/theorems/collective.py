"""Collective attacks, by the asymptotic equipartition property: Tan et al.'s theorems for Protocols 1 and 3."""

import math
from fractions import Fraction
from typing import Any

from scipy.optimize import brentq
from scipy.special import ndtri

from security.binomial import at_least
from security.box import Box
from security.design import Design, Goal, KeyBudget
from security.entropy import Real
from security.theorems.base import Coordinates, equipartition, equipartition_weight
from security.theorems.limits import LineTheorem


class Collective(LineTheorem):
    dimensions = 2
    parameter_names = ("eps_ec", "eps_pe", "eps_pa", "eps_h", "eps_s", "delta_iid")

    def hashed_rounds(self, design: Design) -> Real:
        return design.rounds

    def formula(self, design: Design, math: Any) -> KeyBudget:
        n, p = self.hashed_rounds(design), design.parameters
        entropy = n * self.g(design, design.w_exp)
        return KeyBudget(
            entropy=entropy,
            tolerance=entropy - n * self.g(design, design.w_exp - design.delta_tol - p["delta_iid"]),
            finite_size=equipartition(n, p["eps_s"], math),
            test_outputs=0,
            error_correction=design.ec_max,
            hashing=self.hashing(design, math),
        )

    def eps_iid(self, design: Design, delta_iid: float) -> float:
        """The chance that a device worse by `delta_iid` than the limit still has enough wins."""
        n, chance = self.trials(design.rounds, design.gamma)
        return float(at_least(design.accept.min_wins, n, chance * max(0, design.w_exp - design.delta_tol - delta_iid)))

    def secrecy(self, design: Design) -> float:
        p = design.parameters
        return max(self.eps_iid(design, p["delta_iid"]), p["eps_pa"] + 2 * p["eps_s"])

    def conditions(self, design: Design) -> dict[str, bool]:
        fits = 0 <= design.parameters["delta_iid"] < design.w_exp - design.delta_tol
        return super().conditions(design) | {"0 ≤ delta_iid < w_exp − delta_tol": fits}

    def complete(self, goal: Goal, design: Design, coordinates: Coordinates, exact: bool) -> dict[str, float]:
        (n, chance), limit = self.trials(design.rounds, design.gamma), design.w_exp - design.delta_tol
        weight = equipartition_weight(self.hashed_rounds(design), goal.soundness / 2)
        eps_h, secrecy = goal.split_soundness(weight * (1 + design.gamma**-0.5), self.hashes)
        z, delta_iid = -float(ndtri(secrecy)), 0.0
        for _ in range(3):
            p = chance * max(limit - delta_iid, 0.5)
            delta_iid = (z * math.sqrt(n * p * (1 - p)) + (z * z - 1) * (1 - 2 * p) / 6 + 0.5) / (n * chance)
        target = secrecy * (1 - 1e-7 - 1e-18 * n)  # below any rounding error
        if exact and limit > 0 and self.eps_iid(design, 0) > target:
            delta_iid = brentq(lambda d: math.log(self.eps_iid(design, d) / target + 1e-300), 0, limit, xtol=1e-16)
        eps_pa = secrecy * 2 / (2 + weight)
        return {"eps_pa": eps_pa, "eps_h": eps_h, "eps_s": (secrecy - eps_pa) / 2, "delta_iid": max(delta_iid, 0)}


class Coordinated(Collective):
    """Exactly γn rounds are tests. They are published, and only the others are corrected and hashed."""

    hashes = 1

    def hashed_rounds(self, design: Design) -> Real:
        return (1 - design.gamma) * design.rounds

    def g(self, design: Design, win: Real) -> Real:
        return self.round_entropy(design.entropy_bound, win)

    def feasible_gamma(self, gamma: float, rounds: int) -> float:
        return min(max(round(gamma * rounds), 1), rounds - 1) / rounds

    def exact_gamma(self, design: Design) -> Fraction:
        return Fraction(round(design.gamma * design.rounds), design.rounds)

    def trials(self, rounds: int, gamma: float) -> tuple[Any, float]:
        tests = gamma * rounds
        return round(tests) if round(tests) and math.isclose(tests, round(tests), rel_tol=1e-14) else tests, 1.0

    def abort_probability(self, accept: Box, rounds: int, gamma: float, win: float) -> float:
        return accept.fixed_tests_abort_probability(round(gamma * rounds), win)

    def conditions(self, design: Design) -> dict[str, bool]:
        whole = design.gamma == self.feasible_gamma(design.gamma, design.rounds)
        return super().conditions(design) | {"gamma·rounds is a whole number": whole}
