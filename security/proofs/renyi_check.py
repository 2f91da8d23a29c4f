"""Check a lower bound on the rate h_α of the Rényi theorem, in ball arithmetic.

For any multipliers λ = (λ_lost, λ_won, 0), by Lagrange duality and with β = α − 1,

    h_α ≥ (min over the region of λ·v) − log(max over quantum w of G(w))/β,
    G(w) = γ(1 − w)·2^(β·λ_lost) + γw·2^(β·λ_won) + (1 − γ)·2^(−β·f(w)).

So the rate holds if G stays below a ceiling. A maximum over all w is also that of the concave envelope, so concavity
is not assumed. Intervals of w are halved until a bound on G over each is below the ceiling.
"""

from typing import Any

from flint import arb_series

from .arithmetic import Ball, ball
from .entropy import chsh_of_win
from .renyi import RenyiClaim

_ORDER = 4
_MOST_INTERVALS = 100_000


def key_factor(win: Any, alpha: Ball, flip: float) -> Any:
    """2^(−β·f(w)) for 3/4 < w < (2 + √2)/4, as a ball or a power series in w.

    Eve's best attack leaves her one of two pure states of overlap √(S²/4 − 1), so her state has the spectrum
    (q, 1 − q). The factor is the sum of the α-th powers of the eigenvalues of both sandwiched states.
    """

    def power(base: Any, exponent: Ball) -> Any:
        return (base.log() * exponent).exp()

    chsh, p = chsh_of_win(win), ball(flip)
    q = (1 - (chsh * chsh / 4 - 1).sqrt()) / 2
    small, large = power(q, 1 / alpha), power(1 - q, 1 / alpha)
    trace, determinant = (small + large) / 2, p * (1 - p) * small * large
    greater = (trace + (trace * trace - 4 * determinant).sqrt()) / 2
    return 2 * (power(greater, alpha) + (power(determinant / greater, alpha) if flip else 0))


def rate_holds(claim: RenyiClaim) -> bool:
    alpha, gamma, p = ball(claim.parameters["alpha"]), ball(claim.gamma), ball(claim.flip)
    lost, won = (gamma * 2 ** ((alpha - 1) * multiplier) for multiplier in claim.multipliers[:2])
    ceiling = 2 ** ((alpha - 1) * (ball(claim.least_product()) - claim.rate))
    local = p**alpha + (1 - p) ** alpha  # up to w = 3/4 Eve knows the bit before its flip
    least_win, most_win = (2 - ball(2).sqrt()) / 4, (2 + ball(2).sqrt()) / 4

    def g(win: Any, factor: Any) -> Any:
        return (1 - win) * lost + win * won + factor * (1 - gamma)

    def first_order(left: Ball, right: Ball) -> Ball:
        """G is linear in w but for f(w), which never falls as w grows."""
        factor = local if left == 0.75 else key_factor(left, alpha, claim.flip)
        return g(left, factor).max(g(right, factor))

    def by_taylor(left: Ball, right: Ball) -> Ball:
        """The series at the middle, with Lagrange's remainder. It is not finite near the ends of the range."""
        middle, radius = (left + right) / 2, (right - left) / 2
        try:
            at_middle, anywhere = (
                _series(lambda w: g(w, key_factor(w, alpha, claim.flip)), w) for w in (middle, left.union(right))
            )
        except (ValueError, ZeroDivisionError):
            return ball(float("nan"))
        terms = [*at_middle[:_ORDER], anywhere[_ORDER]]
        return terms[0] + sum(abs(term) * radius**order for order, term in enumerate(terms) if order)

    if not (g(least_win, local) <= ceiling and g(ball(0.75), local) <= ceiling):
        return False
    pending = [(ball(0.75), most_win)]
    for _ in range(_MOST_INTERVALS):
        if not pending:
            return True
        left, right = pending.pop()
        if not (first_order(left, right) <= ceiling or by_taylor(left, right) <= ceiling):
            middle = ((left + right) / 2).mid()
            if not (left < middle < right and first_order(middle, middle) <= ceiling):
                return False
            pending += [(left, middle), (middle, right)]
    return False


def _series(function: Any, point: Ball) -> list[Ball]:
    """The Taylor coefficients up to `_ORDER`, for every point of the ball."""
    series = function(arb_series([point, 1], prec=_ORDER + 1))
    if series.prec <= _ORDER:
        raise ValueError("python-flint's limit on the length of a series is too low")
    return [series[order] for order in range(_ORDER + 1)]
