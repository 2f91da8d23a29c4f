"""Collective attacks, by the asymptotic equipartition property: th:collective and th:optcoll of Tan et al."""

from fractions import Fraction
from typing import Any, ClassVar

from .arithmetic import Ball, Real
from .binomial import tail_bound
from .claim import KeyBudget
from .counting import LineClaim


def equipartition(rounds: Real, eps: Real, math: Any) -> Real:
    """The gap between a smooth entropy of `rounds` IID bits and their von Neumann entropy (Dupuis, Fawzi, Renner)."""
    return math.sqrt(rounds) * 2 * math.log(5, 2) * math.sqrt(1 - 2 * math.log(eps, 2))


class CollectiveClaim(LineClaim):
    protocols: ClassVar[tuple[str, ...]] = ("sifted",)
    security = "collective"
    parameter_names = ("eps_ec", "eps_pe", "eps_pa", "eps_h", "eps_s", "delta_iid")

    def formula(self, math: Any) -> KeyBudget:
        """eq:lkeycoll, and eq:lkeyoptcoll for `coordinated`."""
        n, p = self.hashed_rounds(), self.parameters
        return KeyBudget(
            accumulated=n * self.round_entropy(self.w_exp - self.delta_tol - p["delta_iid"]),
            finite_size=equipartition(n, p["eps_s"], math),
            test_outputs=0,
            error_correction=self.ec_max,
            hashing=self.hashing(math),
        )

    def eps_iid(self) -> Ball:
        """The chance that a device which is worse by δ_IID than the limit still has enough wins."""
        (trials, chance), exact = self.test_trials(), self.in_balls()
        win = exact.w_exp - exact.delta_tol - exact.parameters["delta_iid"]
        return tail_bound(self.region.min_wins, trials, chance * win)

    def secrecy(self) -> Ball:
        p = self.in_balls().parameters
        return self.eps_iid().max(p["eps_pa"] + 2 * p["eps_s"])

    def conditions(self) -> dict[str, bool]:
        fits = 0 <= self.parameters["delta_iid"] < Fraction(self.w_exp) - Fraction(self.delta_tol)
        return super().conditions() | {"0 ≤ delta_iid < w_exp − delta_tol": fits}


class CoordinatedClaim(CollectiveClaim):
    """Exactly γn rounds are tests. They are published, and only the others are corrected and hashed."""

    protocols = ("coordinated",)
    tag_errors = 1

    def hashed_rounds(self) -> Real:
        return (1 - self.gamma) * self.rounds

    def round_entropy(self, win: Real) -> Real:
        return self.key_line.at_win(win)

    def exact_gamma(self) -> Fraction:
        return Fraction(round(self.gamma * self.rounds), self.rounds)

    def test_trials(self) -> tuple[int, float]:
        return round(self.gamma * self.rounds), 1.0

    def conditions(self) -> dict[str, bool]:
        return super().conditions() | {"gamma·rounds is a whole number": self.gamma == float(self.exact_gamma())}
