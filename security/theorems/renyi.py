"""One key basis against general attacks, by Rényi entropy accumulation (after Hahn, Philip, Tan and Brown).

The formulas are checked numerically and against another implementation, not against that paper's text.
"""

from collections.abc import Callable
from math import ceil, exp, log2, sqrt

from scipy.special import ndtri

from security.binomial import at_least, at_most, lower_limit, smooth_quantile, tail_margin, upper_limit
from security.box import Box
from security.design import Design, EntropyBound, Goal, KeyBudget
from security.entropy import chsh_of_win, one_basis_entropy
from security.theorems.base import Coordinates, Theorem, gamma_and_eps_ec, precise, squash
from security.theorems.renyi_rate import Rate

_IDLE_TAIL = 1e-4
"""The weight of the tails that cost no key: few losses, and many wins."""


def _chances(gamma: float, win: float) -> tuple[float, float, float]:
    return gamma * (1 - win), gamma * win, 1 - gamma


class Renyi(Theorem):
    dimensions = 6
    uses_lines = False
    parameter_names = ("eps_ec", "eps_pe", "eps_h", "eps_secret", "alpha")

    def budget(self, design: Design) -> KeyBudget:
        n = design.rounds
        return self._formula(design, lambda rate: precise().mpf(rate.lower_bound(max(5e-11, min(1e-7, 3e-3 / n)))))

    def _formula(self, design: Design, solve: Callable[[Rate], float]) -> KeyBudget:
        n, box, alpha = design.rounds, design.accept, design.parameters["alpha"]
        accumulated = n * solve(
            Rate(gamma=design.gamma, flip=design.entropy_bound.flip, alpha=alpha, rounds=n, box=box)
        )
        entropy = n * (1 - design.gamma) * self.round_entropy(design.entropy_bound, design.w_exp)
        return KeyBudget(
            entropy=entropy,
            tolerance=entropy - accumulated,
            finite_size=-alpha / (alpha - 1) * log2(design.parameters["eps_secret"]),
            test_outputs=min(n - box.low[2], box.high[0] + box.high[1]),
            error_correction=design.ec_max,
            hashing=design.tag_bits - 2,
        )

    def secrecy(self, design: Design) -> float:
        return design.parameters["eps_secret"]

    def eps_pe(self, design: Design) -> float:
        n, box = design.rounds, design.accept
        sides = zip(box.low, box.high, _chances(design.gamma, design.w_exp), strict=True)
        return float(sum(at_most(low - 1, n, p) + at_least(high + 1, n, p) for low, high, p in sides))

    def conditions(self, design: Design) -> dict[str, bool]:
        low, high = design.accept.low, design.accept.high
        ordered = all(0 <= a <= b <= design.rounds for a, b in zip(low, high, strict=True))
        return {
            "1 < alpha ≤ 2": 1 < design.parameters["alpha"] <= 2,
            "the accept box holds some counts": ordered and sum(low) <= design.rounds <= sum(high),
        }

    def round_entropy(self, entropy_bound: EntropyBound, win: float) -> float:
        return one_basis_entropy(chsh_of_win(win), entropy_bound.flip)

    def _design(self, goal: Goal, entropy_bound: EntropyBound, coordinates: Coordinates, exact: bool) -> Design:
        n, (gamma, eps_ec) = goal.rounds, gamma_and_eps_ec(goal, coordinates)
        gamma = float(f"{gamma:.4g}") if exact and not goal.gamma else gamma
        alpha = 1 + squash(min(0.1, 0.1 * sqrt(gamma * -log2(goal.soundness) / n * 5)), coordinates[2], 1e-15)
        few_wins, many_tests, few_tests = (
            guess * exp(max(-20, min(20, x))) for guess, x in zip((0.02, 0.1, 0.02), coordinates[3:], strict=True)
        )
        weights = ((_IDLE_TAIL, 1), (few_wins, _IDLE_TAIL), (many_tests, few_tests))
        scale = (goal.completeness - eps_ec) / sum(map(sum, weights)) * (2 - tail_margin(n) if exact else 1 - 1e-9)
        low, high = [], []
        for p, (below, above) in zip(_chances(gamma, goal.w_exp), weights, strict=True):
            if exact:
                low.append(lower_limit(n, p, below * scale))
                high.append(upper_limit(n, p, above * scale))
            else:
                low.append(max(0, min(n * p, smooth_quantile(n, p, float(ndtri(below * scale))))))  # type: ignore[arg-type]
                high.append(min(n, max(n * p, smooth_quantile(n, p, -float(ndtri(above * scale))))))  # type: ignore[arg-type]
        eps_h, secrecy = goal.split_soundness(1 / (alpha - 1), self.hashes)
        ec_max = goal.ec_cost(n, gamma, entropy_bound.flip, eps_ec)
        return Design(
            rounds=n,
            gamma=gamma,
            entropy_bound=entropy_bound,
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
            accept=Box(low=(low[0], low[1], low[2]), high=(high[0], high[1], high[2])),
        )

    def estimate(self, goal: Goal, entropy_bound: EntropyBound, coordinates: Coordinates) -> float:
        return float(self._formula(self._design(goal, entropy_bound, coordinates, exact=False), Rate.estimate).bound)

    def settle(self, goal: Goal, entropy_bound: EntropyBound, coordinates: Coordinates) -> Design:
        return self._design(goal, entropy_bound, coordinates, exact=True)
