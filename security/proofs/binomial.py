"""An upper bound on a binomial tail, in ball arithmetic."""

from .arithmetic import Ball, ball

_BLOCK, _NEGLIGIBLE = 2e-4, 1e-12
"""These decide only how tight the bound is: to about 2e-8 of the tail."""


def tail_bound(least: int, trials: int, p: Ball) -> Ball:
    """At least P(X ≥ least), for X ~ Binomial(trials, p) and 0 < p < 1.

    The ratio of each term to the one before falls as X grows. So a block of terms is at most a geometric series from
    its first, and so is all that follows once the ratio is below 1.
    """
    deviation, mean = float(trials * p * (1 - p)) ** 0.5, float(trials * p)
    if not (0 < p < 1) or least <= max(0, mean - 6 * deviation):
        return ball(1)
    total, k, log_factorial = ball(0), least, ball(trials + 1).lgamma()
    log_p, log_q = p.log(), (1 - p).log()
    while k <= trials:
        log_choices = log_factorial - ball(k + 1).lgamma() - ball(trials - k + 1).lgamma()
        term = (log_choices + k * log_p + (trials - k) * log_q).exp()
        ratio = ((trials - k) * p / ((k + 1) * (1 - p))).upper()
        rest = term / (1 - ratio) if ratio < 1 else ball(1)
        if ratio < 1 and rest < _NEGLIGIBLE * total:
            return total + rest
        coarser = float((total + rest) / rest) ** (1 / 3)
        size = max(1, int(_BLOCK * deviation * coarser))
        total += term * (size if ratio == 1 else (1 - ratio**size) / (1 - ratio))
        k += size
    return total
