"""One key basis against general attacks, by Rényi entropy accumulation (after Hahn, Philip, Tan and Brown).

    h_α = inf over quantum w, min over frequencies v in the region, of KL(v‖p_w)/(α − 1) + v_untested·f(w)
    ℓ = n·h_α − (most tests in the region) − ec_max − tag bits − α/(α − 1)·log(1/ε_secret) + 2

Here p_w = (γ(1 − w), γw, 1 − γ), f is the one-basis Rényi entropy, and triples are (lost, won, untested). The formulas
are checked numerically and against another implementation, not against that paper's text.
"""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from .arithmetic import BALLS, Ball, Real, ball
from .claim import CERTIFICATE, KeyBudget
from .counting import AcceptanceRegion, CountingClaim


@dataclass(frozen=True, kw_only=True, eq=False)
class RenyiClaim(CountingClaim):
    accept: AcceptanceRegion
    rate: float = field(default=0, metadata=CERTIFICATE)
    """A lower bound on h_α, which renyi_check.py proves from the multipliers."""
    multipliers: tuple[float, ...] = field(default=(0, 0, 0), metadata=CERTIFICATE)
    """λ for (lost, won, untested). Any values give a bound, and the search finds those that make it tight."""
    worst_win: float = field(default=0.75, metadata=CERTIFICATE)
    """Where the search found the infimum. It only helps the search."""

    protocols = ("single-basis",)
    authors = "hahn"
    parameter_names = ("eps_ec", "eps_pe", "eps_h", "eps_secret", "alpha")

    @property
    def region(self) -> AcceptanceRegion:
        return self.accept

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"accept": {"low": list(self.accept.low), "high": list(self.accept.high)}}

    def budget(self) -> KeyBudget:
        return self.formula(ball(self.rate), ball(self.parameters["alpha"]), BALLS)

    def formula(self, rate: Real, alpha: Real, math: Any) -> KeyBudget:
        """ℓ, for this value of h_α."""
        n, (most_lost, most_won, _) = self.rounds, self.accept.high
        return KeyBudget(
            accumulated=n * rate,
            finite_size=-alpha / (alpha - 1) * math.log(self.parameters["eps_secret"], 2),
            test_outputs=min(n - self.accept.low[2], most_lost + most_won),
            error_correction=self.ec_max,
            hashing=self.tag_bits - 2,
        )

    def secrecy(self) -> Ball:
        return ball(self.parameters["eps_secret"])

    def conditions(self) -> dict[str, bool]:
        low, high = self.accept.low, self.accept.high
        ordered = all(0 <= a <= b <= self.rounds for a, b in zip(low, high, strict=True))
        return super().conditions() | {
            "1 < alpha ≤ 2": 1 < self.parameters["alpha"] <= 2,
            "the acceptance region holds some counts": ordered and sum(low) <= self.rounds <= sum(high),
            "the multiplier of untested rounds is 0": self.multipliers[2] == 0,
        }

    def least_product(self) -> Fraction:
        """The minimum of λ·v over the region: fill the cheapest counts first."""
        spare, total = self.rounds - sum(self.accept.low), Fraction(0)
        for multiplier, low, high in sorted(zip(self.multipliers, self.accept.low, self.accept.high, strict=True)):
            taken = min(spare, high - low)
            spare, total = spare - taken, total + Fraction(multiplier) * (low + taken)
        return total / self.rounds
