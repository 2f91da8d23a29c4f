"""The shortest run that gives a wanted number of net bits, except with the probability of the completeness.

Each search gives None if no number of rounds up to `MAX_ROUNDS` would do.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil, hypot, log

from scipy.optimize import brentq
from scipy.special import ndtri

from security.forecast.honest import forecast_of
from security.forecast.lengths import LeakForecast
from security.proofs.claim import Claim
from security.proofs.claim_file import MAX_ROUNDS, MIN_ROUNDS
from security.proofs.score import Score
from security.search.designer import certifying
from security.search.designer.cutting import Designer
from security.search.designer.estimate import estimate
from security.search.designer.program import Parameters
from security.search.designer.settling import settled
from security.search.goal import Goal, round_up
from security.search.published import climbing

_EXACTLY, _NEARLY = 1e-4, 0.02
"""Tolerances of the searches, as shares of the rounds."""


def published_rounds(goal: Goal, wanted: int, start: int | None = None) -> int | None:
    """The fewest rounds that give `wanted` bits under a published theorem."""
    start = start or climbing.fewest_rounds(goal)
    return start and _least(
        lambda n: assured_gain(climbing.best_claim(replace(goal, rounds=n)), goal), wanted, start, _EXACTLY
    )


def estimated_rounds(goal: Goal, wanted: int) -> int | None:
    """About the fewest rounds that give `wanted` bits under the score theorem, from the CHSH value alone."""
    return _least(lambda n: estimate(replace(goal, rounds=n, ec_max=None)).bits, wanted, 10**6, 5 * _NEARLY)


def designed_rounds(designer: Designer, wanted: int) -> int | None:
    """The fewest rounds for the designer's device, by uncertified scores. The designer is left at the result."""

    def gain(rounds: int) -> float:
        designer.move_to(replace(designer.goal, rounds=rounds), 30 * certifying.SHARE)
        return designer.improve(30 * certifying.SHARE).bits

    if rounds := _least(gain, wanted, round(designer.goal.rounds), _NEARLY):
        gain(rounds)
    return rounds


def certified_rounds(goal: Goal, parameters: Parameters, score: Score, wanted: int) -> int | None:
    """The fewest rounds that give `wanted` bits with this score, whose certificate holds for any number of rounds."""

    def gain(rounds: int) -> float:
        claim, leak = settled(replace(goal, rounds=rounds), parameters, score)
        return assured_gain(claim, goal, leak)

    return _least(gain, wanted, goal.rounds, _EXACTLY)


def reliable_rounds(goal: Goal, parameters: Parameters, score: Score) -> int | None:
    """About the rounds from which on a variable length meets the goal's completeness, with this score."""

    def margin(rounds: int) -> float:
        claim, _ = settled(replace(goal, rounds=rounds), parameters, score)
        return log(goal.completeness / (claim.parameters["eps_ec"] + claim.parameters["eps_pe"]))

    rounds = _least(margin, 0, round(goal.rounds), _NEARLY / 2)
    return rounds and min(round_up(ceil((1 + _NEARLY) * rounds)), MAX_ROUNDS)


def assured_gain(claim: Claim, goal: Goal, leak: LeakForecast | None = None) -> float:
    """The net bits of a fixed length; or those that a variable one misses with about the chance `completeness`."""
    if not (law := forecast_of(claim, goal.table, leak).lengths):
        return float(claim.fixed_length - claim.secret_inputs * claim.rounds)
    chance = min(goal.completeness, 0.5)
    of_score = claim.rounds * law.total.mean - law.total.threshold_for(chance)
    return law.gain[0] - hypot(of_score, float(ndtri(chance)) * law.leak.deviation) - 1


def _least(gain: Callable[[int], float], wanted: int, start: int, tolerance: float) -> int | None:
    """The fewest rounds whose `gain` is `wanted`. Growing steps from `start` bracket it; Brent's method closes in."""
    tried: dict[int, float] = {}

    def surplus(rounds: float) -> float:
        if (whole := round(rounds)) not in tried:
            tried[whole] = gain(whole) - wanted + 1e-9
        return tried[whole]

    previous = current = min(start, MAX_ROUNDS)
    enough, factor = surplus(current) > 0, 1 + 10 * tolerance**0.75
    while (surplus(current) > 0) == enough:
        if current == (MIN_ROUNDS if enough else MAX_ROUNDS):
            return current if enough else None
        step = min(current - 1, int(current / factor)) if enough else max(current + 1, int(current * factor))
        previous, current, factor = current, min(max(step, MIN_ROUNDS), MAX_ROUNDS), min(factor**3, 30)
    brentq(surplus, previous, current, xtol=1, rtol=tolerance)
    return min(rounds for rounds, more in tried.items() if more > 0)
