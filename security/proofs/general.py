"""General attacks, by entropy accumulation: th:DIQKD of Tan et al. for `sifted`, and th:preshared.

For `preshared` the paper prints Max(f) = 1 + g̃(1)/γ + (1 − 1/γ)β. With β in its stated range the right value is
(1 + g̃(1))/γ + (1 − 1/γ)β, which is larger and so gives a shorter key. Here g includes that 1 throughout.

The suffixes 1 and 2 stand for the paper's primes. Its β is the value of the min-tradeoff function f in untested rounds,
and has nothing to do with the β = α − 1 of the score theorem.
"""

from typing import Any

from .arithmetic import BALLS, Ball, Real, ball
from .claim import KeyBudget
from .counting import LineClaim

_EPSILONS = ("eps_ec", "eps_pe", "eps_ea", "eps_pa", "eps_h", "eps_s", "eps_s1", "eps_s2")


def smoothing_penalty(eps: Real, math: Any) -> Real:
    """ϑ(ε) = −log(1 − √(1 − ε²)), in a form that keeps its digits."""
    return math.log(1 + math.sqrt(1 - eps**2), 2) - 2 * math.log(eps, 2)


class GeneralClaim(LineClaim):
    protocols = ("sifted", "preshared")
    parameter_names = (*_EPSILONS, "alpha", "alpha1", "beta")

    @property
    def output_dimension(self) -> int:
        """Of Alice's bit and Bob's test bit together, and of X where it is kept secret."""
        return 8 if self.secret_inputs else 4

    def second_order_constant(self, untested: Real, math: Any) -> Real:
        """V of eq:VK, where f has the value `untested` in untested rounds."""
        max_win = (2 + math.sqrt(2)) / 4
        lost, won = ((untested - self.round_entropy(w)) ** 2 for w in (0, 1))
        variance = ((1 - max_win) * math.min(lost, won) + max_win * math.max(lost, won)) / self.gamma
        return math.sqrt(variance + 2) + math.log(2 * self.output_dimension**2 + 1, 2)

    def third_order_constant(self, math: Any) -> Real:
        """K_α of eq:VK."""
        alpha, untested, ln2 = self.parameters["alpha"], self.parameters["beta"], math.log(2)
        most, least = (
            untested + (self.round_entropy(1) - untested) / self.gamma,
            self.round_entropy((2 - math.sqrt(2)) / 4),
        )
        span = 2 * math.log(self.output_dimension, 2) + most - least
        logarithm = span * ln2 + math.log(1 + math.exp(2 - span * ln2))  # ln(2^span + e²)
        return math.exp((alpha - 1) * span * ln2) * logarithm**3 / (6 * (2 - alpha) ** 3 * ln2)

    def formula(self, math: Any) -> KeyBudget:
        """eq:keylength."""
        n, p = self.rounds, self.parameters
        a, a1 = p["alpha"] - 1, p["alpha1"] - 1
        v, v1 = self.second_order_constant(p["beta"], math), 2 * math.log(5, 2)
        second_order = n * a * math.log(2) / 2 * v**2 + n * a1 / 4 * v1**2
        third_order = n * a**2 * self.third_order_constant(math)
        smoothing = smoothing_penalty(p["eps_s1"], math) / a + smoothing_penalty(p["eps_s2"], math) / a1
        chain_rule = 3 * smoothing_penalty(p["eps_s"] - p["eps_s1"] - 2 * p["eps_s2"], math)
        conditioning = -(1 / a + 1 / a1) * math.log(p["eps_ea"], 2)  # the factor is α/(α−1) + α′/(α′−1) − 2
        return KeyBudget(
            accumulated=n * self.round_entropy(self.w_exp - self.delta_tol),
            finite_size=second_order + third_order + smoothing + chain_rule + conditioning,
            test_outputs=n * self.gamma,
            error_correction=self.ec_max,
            hashing=self.hashing(math),
        )

    def secrecy(self) -> Ball:
        p = self.parameters
        return ball(p["eps_ea"]).max(p["eps_pa"] + 2 * ball(p["eps_s"]))

    def conditions(self) -> dict[str, bool]:
        p, g = self.in_balls().parameters, self.in_balls().round_entropy
        return super().conditions() | {
            "eps_s > eps_s1 + 2·eps_s2": p["eps_s"] > p["eps_s1"] + 2 * p["eps_s2"],
            "1 < alpha < 2": 1 < p["alpha"] < 2,
            "1 < alpha1 < 1 + 2/V′": 1 < p["alpha1"] < 1 + 1 / BALLS.log(5, 2),
            "g(0) ≤ beta ≤ g(1)": g(0) <= p["beta"] <= g(1),
        }
