"""One key basis against general attacks, by Rényi entropy accumulation (after Hahn, Philip, Tan and Brown).

    h_α = inf over quantum w, min over frequencies v in the region, of KL(v‖p_w)/(α − 1) + v_untested·f(w)
    ℓ = n·h_α − (most tests in the region) − ec_max − tag bits − α/(α − 1)·log(1/ε_secret) + 2

Here p_w = (γ(1 − w), γw, 1 − γ), f is the one-basis Rényi entropy, and triples are (lost, won, untested). The formulas
are checked numerically and against another implementation, not against that paper's text.
"""

import logging
import math
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, expm1, floor, log, log2

import numpy as np

from .arithmetic import Real, precise
from .claim import KeyBudget
from .counting import AcceptanceRegion, CountingClaim
from .entropy import MAX_WIN, chsh_of_win

_ROUNDING = 1e-12
_BATCH = 1 << 15
_MAX_INTERVALS = 100_000_000
"""Some seconds of splitting. Past this, each interval that is left counts at its own bound, which is looser."""


def one_basis_renyi_entropy(win: Real, alpha: float, flip: float = 0.0) -> Real:
    """The least sandwiched Rényi entropy H↓_α(Â|E) with one key basis, for a win probability or an array of them.

    Eve's best attack leaves her one of two pure states of overlap g. The value is 1 − H_{1/α}(q) + H_α(r), where
    q = (1 ± g)/2 is the spectrum of her state and r that of its sandwich. This form keeps its digits as α → 1.

    >>> round(one_basis_renyi_entropy(0.83, 1.001), 9)
    0.636804575
    """
    functions, larger = (np, np.maximum) if isinstance(win, np.ndarray) else (math, max)

    def renyi(p: Real, excess: float) -> Real:
        """Of order 1 + `excess`, for the distribution (p, 1 − p)."""
        p = larger(p, 1e-300)
        change = p * functions.expm1(excess * functions.log(p))
        change += (1 - p) * functions.expm1(excess * functions.log1p(-p))
        return functions.log1p(change) / (-excess * log(2))

    q = larger(1 - (larger(chsh_of_win(win), 2) ** 2 / 4 - 1) ** 0.5, 0) / 2
    small, large = q ** (1 / alpha), (1 - q) ** (1 / alpha)
    determinant = 4 * flip * (1 - flip) * small * large / (small + large) ** 2
    r = 2 * determinant / (1 + larger(1 - 4 * determinant, 0) ** 0.5)
    return 1 - renyi(q, (1 - alpha) / alpha) + renyi(r, alpha - 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class RenyiClaim(CountingClaim):
    accept: AcceptanceRegion
    multipliers: tuple[float, ...] = (0, 0, 0)
    """λ for (lost, won, untested). Any values give a bound, and the search finds those that make it tight."""
    worst_win: float = 0.75
    """Where the search expects the maximum over w. This too bears only on how tight the bound is."""

    protocols = ("single-basis",)
    parameter_names = ("eps_ec", "eps_pe", "eps_h", "eps_secret", "alpha")

    @property
    def region(self) -> AcceptanceRegion:
        return self.accept

    def budget(self) -> KeyBudget:
        return self.budget_at(precise().mpf(self.rate(tolerance=max(5e-11, min(1e-7, 3e-3 / self.rounds)))))

    def budget_at(self, rate: Real) -> KeyBudget:
        """ℓ, for this value of h_α."""
        n, alpha, (most_lost, most_won, _) = self.rounds, self.parameters["alpha"], self.accept.high
        return KeyBudget(
            accumulated=n * rate,
            finite_size=-alpha / (alpha - 1) * log2(self.parameters["eps_secret"]),
            test_outputs=min(n - self.accept.low[2], most_lost + most_won),
            error_correction=self.ec_max,
            hashing=self.tag_bits - 2,
        )

    def soundness(self) -> float:
        return self.parameters["eps_secret"] + self.tag_errors * self.parameters["eps_h"]

    def conditions(self) -> dict[str, bool]:
        low, high = self.accept.low, self.accept.high
        ordered = all(0 <= a <= b <= self.rounds for a, b in zip(low, high, strict=True))
        return super().conditions() | {
            "1 < alpha ≤ 2": 1 < self.parameters["alpha"] <= 2,
            "the acceptance region holds some counts": ordered and sum(low) <= self.rounds <= sum(high),
            "the multiplier of untested rounds is 0": self.multipliers[2] == 0,
        }

    def rate(self, tolerance: float) -> float:
        """A lower bound on h_α, about 3·`tolerance` at most below the dual value. For any multipliers λ,

            h_α ≥ (min over the region of λ·v) − max_w log Σ_c p_w(c)·2^((α−1)(λ_c − f_c(w))) / (α − 1),

        with f = (0, 0, f(w)). The sum is linear in w but for f(w), which never falls as w grows. So on an interval it
        is at most its value with f taken at the left end, and intervals are split until that is within the tolerance
        of a value attained. A maximum over all w is also that of the concave envelope, so concavity is not assumed.
        """
        alpha = self.parameters["alpha"]
        a = (alpha - 1) * log(2)
        lose, gain = (self.gamma * expm1(a * multiplier) for multiplier in self.multipliers[:2])
        rounding = _ROUNDING * (1 + 0.01 * (abs(lose) + abs(gain)) / (a * (1 - self.gamma)))
        tolerance *= 1 << max(0, ceil(log2(rounding / tolerance)))

        def excess(tests_at: Real, key_at: Real) -> Real:
            f = one_basis_renyi_entropy(key_at, alpha, self.flip)
            return np.log1p(lose * (1 - tests_at) + gain * tests_at + (1 - self.gamma) * np.expm1(-a * f)) / a

        grid = np.append(np.linspace(1 - MAX_WIN, MAX_WIN, 4097), self.worst_win)
        # Whole multiples of the tolerance make the result the same on every machine.
        ceiling: float = (floor(excess(grid, grid).max() / tolerance) + 2) * tolerance
        pending, intervals = [(grid[:-2], grid[1] - grid[0])], 0
        while pending:
            left, width = pending.pop()
            bounds, intervals = excess(left + width * (gain > lose), left), intervals + len(left)
            left = left[bounds > ceiling]
            if len(left) and intervals > _MAX_INTERVALS:
                ceiling = ceil(bounds.max() / tolerance) * tolerance
            elif len(left):
                ceiling = max(ceiling, (floor(excess(left, left).max() / tolerance) + 2) * tolerance)
                parts = (left[:, None] + np.arange(4) * width / 4).ravel()
                pending += [(parts[i : i + _BATCH], width / 4) for i in range(0, len(parts), _BATCH)]
        if intervals > _MAX_INTERVALS:
            logging.getLogger(__name__).warning(
                "The bound on the Rényi rate hit its work limit; it holds but is loose."
            )
        return floor((self._least() - ceiling - rounding) / tolerance) * tolerance

    def _least(self) -> float:
        """The minimum of λ·v over the region, in exact arithmetic: fill the cheapest counts first."""
        spare, total = self.rounds - sum(self.accept.low), Fraction(0)
        for multiplier, low, high in sorted(zip(self.multipliers, self.accept.low, self.accept.high, strict=True)):
            taken = min(spare, high - low)
            spare, total = spare - taken, total + Fraction(multiplier) * (low + taken)
        return float(total / self.rounds)
