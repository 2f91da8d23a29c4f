"""General attacks, by entropy accumulation: Theorem 1 of Tan et al. (`sifted`), and its `preshared` form.

For `preshared` the paper prints Max(f) = 1 + g̃(1)/γ + (1 − 1/γ)β. With β in its stated range the right value is
(1 + g̃(1))/γ + (1 − 1/γ)β, which is larger and so gives a shorter key. Here g includes that 1 throughout.
"""

import math
from typing import Any

from security.design import Design, Goal, KeyBudget
from security.entropy import Real
from security.theorems.base import Coordinates, squash
from security.theorems.limits import LineTheorem

_MOST_ALPHA1 = 1 / math.log2(5)
"""α′ − 1 stays below 2/V′."""


def theta(eps: Real, math: Any) -> Real:
    """ϑ(ε) = −log(1 − √(1 − ε²)), in its stable form."""
    return math.log(1 + math.sqrt(1 - eps**2), 2) - 2 * math.log(eps, 2)


class General(LineTheorem):
    dimensions = 4
    parameter_names = (
        "eps_ec",
        "eps_pe",
        "eps_ea",
        "eps_pa",
        "eps_h",
        "eps_s",
        "eps_s1",
        "eps_s2",
        "alpha",
        "alpha1",
        "beta",
    )

    @property
    def output_dimension(self) -> int:
        """Of Alice's bit and Bob's test bit, and of X where it is kept secret."""
        return 8 if self.recycled else 4

    def v(self, design: Design, beta: Real, math: Any) -> Real:
        max_win = (2 + math.sqrt(2)) / 4
        near, far = sorted((beta - self.g(design, w)) ** 2 for w in (0, 1))
        variance = ((1 - max_win) * near + max_win * far) / design.gamma
        return math.sqrt(variance + 2) + math.log(2 * self.output_dimension**2 + 1, 2)

    def k(self, design: Design, math: Any) -> Real:
        alpha, beta, ln2 = design.parameters["alpha"], design.parameters["beta"], math.log(2)
        highest = beta + (self.g(design, 1) - beta) / design.gamma
        span = 2 * math.log(self.output_dimension, 2) + highest - self.g(design, (2 - math.sqrt(2)) / 4)
        logarithm = span * ln2 + math.log(1 + math.exp(2 - span * ln2))  # ln(2^span + e²)
        return math.exp((alpha - 1) * span * ln2) * logarithm**3 / (6 * (2 - alpha) ** 3 * ln2)

    def formula(self, design: Design, math: Any) -> KeyBudget:
        n, p = design.rounds, design.parameters
        a, a1, v1 = p["alpha"] - 1, p["alpha1"] - 1, 2 * math.log(5, 2)
        second_order = n * a * math.log(2) / 2 * self.v(design, p["beta"], math) ** 2 + n * a1 / 4 * v1**2
        third_order = n * a**2 * self.k(design, math)
        smoothing = theta(p["eps_s1"], math) / a + theta(p["eps_s2"], math) / a1
        chain_rule = 3 * theta(p["eps_s"] - p["eps_s1"] - 2 * p["eps_s2"], math)
        conditioning = -(1 / a + 1 / a1) * math.log(p["eps_ea"], 2)  # α/(α−1) + α′/(α′−1) − 2
        entropy = n * self.g(design, design.w_exp)
        return KeyBudget(
            entropy=entropy,
            tolerance=entropy - n * self.g(design, design.w_exp - design.delta_tol),
            finite_size=second_order + third_order + smoothing + chain_rule + conditioning,
            test_outputs=n * design.gamma,
            error_correction=design.ec_max,
            hashing=self.hashing(design, math),
        )

    def secrecy(self, design: Design) -> float:
        p = design.parameters
        return max(p["eps_ea"], p["eps_pa"] + 2 * p["eps_s"])

    def conditions(self, design: Design) -> dict[str, bool]:
        p, shared = design.parameters, super().conditions(design)
        return shared | {
            "eps_s > eps_s1 + 2·eps_s2": p["eps_s"] > p["eps_s1"] + 2 * p["eps_s2"],
            "1 < alpha < 2": 1 < p["alpha"] < 2,
            "1 < alpha1 < 1 + 2/V′": 1 < p["alpha1"] < 1 + _MOST_ALPHA1,
            "g(0) ≤ beta ≤ g(1)": not all(shared.values()) or self.g(design, 0) <= p["beta"] <= self.g(design, 1),
        }

    def complete(self, goal: Goal, design: Design, coordinates: Coordinates, exact: bool) -> dict[str, float]:
        n, bottom, top = design.rounds, self.g(design, 0), self.g(design, 1)
        beta = top - squash(min(0.3, 20 * n**-0.3), coordinates[2], 1e-9, 0.5) * (top - bottom)
        # Each order balances its two terms. The weights are the bits lost when one ε is halved.
        logs = 3 * math.log2(4 / goal.soundness)
        a = math.sqrt(2 * logs / (n * math.log(2))) / self.v(design, beta, math)
        a = min(
            squash(min(a, 0.4), coordinates[3], 1e-15, 0.99), 100 / (1 + (top - beta) / design.gamma)
        )  # K stays finite
        a1 = min(math.sqrt(logs / n) / math.log2(5), 0.99 * _MOST_ALPHA1)
        weights = {"eps_pa": 2, "eps_s1": 2 / a, "eps_s2": 2 / a1, "gap": 6}
        eps_h, secrecy = goal.split_soundness(3 / a + 3 / a1, self.hashes)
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
            "beta": beta,
        }
