"""What the paper's theorems share: entropy lines, and limits at a distance δ_tol from the expected score."""

import math
from abc import abstractmethod
from dataclasses import replace
from fractions import Fraction
from typing import Any

from scipy.optimize import brentq

from security.binomial import at_least, at_most, first_true, smooth_tail, tail_margin
from security.box import Box
from security.design import Design, EntropyBound, Goal, KeyBudget
from security.entropy import Real
from security.theorems.base import Coordinates, Theorem, gamma_and_eps_ec, precise


class LineTheorem(Theorem):
    @abstractmethod
    def formula(self, design: Design, math: Any) -> KeyBudget:
        """The key length in the arithmetic of `math`."""

    @abstractmethod
    def complete(self, goal: Goal, design: Design, coordinates: Coordinates, exact: bool) -> dict[str, float]:
        """The parameters beyond ε_EC and ε_PE."""

    def budget(self, design: Design) -> KeyBudget:
        number = precise().mpf
        exact = replace(
            design,
            gamma=self.exact_gamma(design).numerator / number(self.exact_gamma(design).denominator),
            w_exp=number(design.w_exp),
            delta_tol=number(design.delta_tol),
            parameters={name: number(value) for name, value in design.parameters.items()},
        )
        return self.formula(exact, precise())

    def round_entropy(self, entropy_bound: EntropyBound, win: Real) -> Real:
        assert entropy_bound.key_line
        return entropy_bound.key_line.at_win(win)

    def g(self, design: Design, win: Real) -> Real:
        """The entropy that one round accumulates."""
        assert design.entropy_bound.test_line
        key, test = self.round_entropy(design.entropy_bound, win), design.entropy_bound.test_line.at_win(win)
        return self.recycled + (1 - design.gamma) * self.key_share * key + design.gamma * test

    def hashing(self, design: Design, math: Any) -> Real:
        return design.tag_bits - 2 * math.log(design.parameters["eps_pa"], 2) - 2

    def exact_gamma(self, design: Design) -> Fraction:
        return Fraction(design.gamma)

    def feasible_gamma(self, gamma: float, rounds: int) -> float:
        return gamma

    def trials(self, rounds: int, gamma: float) -> tuple[int, float]:
        """The number of rounds that may be tests, and the chance that each is."""
        return rounds, gamma

    def _thresholds(self, design: Design) -> tuple[Fraction, Fraction]:
        """The real-valued least wins and most losses."""
        tests = self.exact_gamma(design) * design.rounds
        wins = (Fraction(design.w_exp) - Fraction(design.delta_tol)) * tests
        return wins, tests - wins

    def limits(self, design: Design) -> Box:
        wins, losses = self._thresholds(design)
        return Box.from_limits(min_wins=math.ceil(wins), max_losses=math.floor(losses), rounds=design.rounds)

    def eps_pe(self, design: Design) -> float:
        (wins, losses), (n, chance) = self._thresholds(design), self.trials(design.rounds, design.gamma)
        tail = at_most(math.floor(wins), n, chance * design.w_exp)
        return float(tail + (at_least(math.ceil(losses), n, chance * (1 - design.w_exp)) if chance < 1 else 0))

    def conditions(self, design: Design) -> dict[str, bool]:
        return {
            "there are two entropy lines, with slopes of 0 or more": all(
                line and line.slope >= 0 for line in (design.entropy_bound.key_line, design.entropy_bound.test_line)
            ),
            "the accept limits follow from w_exp and delta_tol": design.accept == self.limits(design),
        }

    def _draft(self, goal: Goal, entropy_bound: EntropyBound, gamma: float, eps_ec: float) -> Design:
        """A design without its further parameters, with δ_tol from smooth tails."""
        (n, chance), w, eps_pe = self.trials(goal.rounds, gamma), goal.w_exp, goal.completeness - eps_ec
        deviation = math.sqrt(n * chance)

        def excess(z: float) -> float:
            losses = smooth_tail(z * deviation, n, chance * (1 - w)) if chance < 1 else 0
            return math.log((smooth_tail(-z * deviation, n, chance * w) + losses + 1e-300) / eps_pe)

        z = brentq(excess, 1e-9, 12, xtol=1e-10) if excess(1e-9) > 0 else 0
        return Design(
            rounds=goal.rounds,
            gamma=gamma,
            entropy_bound=entropy_bound,
            w_exp=w,
            delta_tol=z / deviation,
            ec_max=goal.ec_cost(goal.rounds, gamma, entropy_bound.flip, eps_ec),
            parameters={},
        )

    def estimate(self, goal: Goal, entropy_bound: EntropyBound, coordinates: Coordinates) -> float:
        design = self._draft(goal, entropy_bound, *gamma_and_eps_ec(goal, coordinates))
        design = replace(design, parameters=self.complete(goal, design, coordinates, exact=False))
        return float(self.formula(design, math).bound - self.recycled * goal.rounds)

    def settle(self, goal: Goal, entropy_bound: EntropyBound, coordinates: Coordinates) -> Design:
        gamma, eps_ec = gamma_and_eps_ec(goal, coordinates)
        draft = self._draft(
            goal, entropy_bound, self.feasible_gamma(goal.gamma or float(f"{gamma:.4g}"), goal.rounds), eps_ec
        )
        tests = draft.gamma * goal.rounds

        def with_min_wins(wins: int) -> Design:
            """The least δ_tol that gives this limit, kept a little clear of the step in the rounding."""
            design = replace(draft, delta_tol=goal.w_exp - (wins - 1e-3 - 1e-14 * tests) / tests)
            return replace(design, accept=self.limits(design))

        def eps_pe(design: Design) -> float:
            return max(self.eps_pe(design) * tail_margin(goal.rounds), 1e-300)

        def finish(design: Design) -> Design:
            spare = min((goal.completeness - eps_pe(design)) * (1 - 1e-12), goal.ec_share[1] * goal.completeness)
            ec_max = math.ceil(goal.ec_cost(goal.rounds, draft.gamma, entropy_bound.flip, spare))
            shares = {"eps_ec": spare, "eps_pe": eps_pe(design)}
            return replace(
                design, ec_max=ec_max, parameters=shares | self.complete(goal, design, coordinates, exact=True)
            )

        guess, most = round((goal.w_exp - draft.delta_tol) * tests), (1 - goal.ec_share[0]) * goal.completeness
        too_strict = first_true(lambda wins: eps_pe(with_min_wins(wins)) > most, guess, -1000, math.ceil(tests) + 1)
        candidates = sorted({min(guess + step, too_strict - 1) for step in (-1, 0, 1)})
        return max((finish(with_min_wins(wins)) for wins in candidates), key=lambda d: self.formula(d, math).bound)
