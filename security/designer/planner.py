"""From a goal to a certified design."""

from dataclasses import replace
from math import log

from security.certifier.score_search import Priced, price_score
from security.certifier.score_verify import verify_score
from security.designer.attacks import Attacks
from security.designer.cutting import Designer
from security.designer.estimate import estimated_fewest_rounds, starting_points
from security.designer.goal import ScoreGoal
from security.designer.settling import settled
from security.planner import MAX_ROUNDS, MIN_ROUNDS, round_up
from security.theorems.score import ScoreDesign
from security.work import UndecidedError

_SHARE = 1e-4
"""Of the key, by which the design may miss the best one; and as much again may go to the certifier's margin."""
_STEPS = 150_000
"""For a proof, which is found again whenever the plan is loaded. Past this the margin is widened."""
_MOST_REFUTATIONS = 3


def design_score(goal: ScoreGoal) -> ScoreDesign:
    """The design with the longest key. With no key its score is still proved."""
    designer = _best_designer(goal, _SHARE)
    certificate = _certified(designer).certificate
    if failure := verify_score(certificate):
        raise ArithmeticError(f"a fresh certificate failed its check: {failure}")
    return settled(goal, designer.best.settings, certificate.score)


def _best_designer(goal: ScoreGoal, share: float) -> Designer:
    """Later starts have two key bases, where the estimate is close. So they are tried only if they promise enough."""
    first, *others = starting_points(goal)
    designers = [Designer(goal, first)]
    best = designers[0].improve(share)
    for start in others:
        if start.merit > best.merit - 0.05 * abs(best.merit):
            designers.append(Designer(goal, start))
            designers[-1].improve(share)
    return max(designers, key=lambda designer: designer.best.merit)


def _certified(designer: Designer) -> Priced:
    """The hunt misses some attacks. Where the certifier finds one that matters, it joins the pool."""
    best: tuple[float, Priced] | None = None
    for _ in range(_MOST_REFUTATIONS + 1):
        draft = designer.best
        gap = designer.tolerance(_SHARE) * (1 if draft.bits > 0 else 30)
        while True:
            try:
                priced = price_score(draft.score, gap, _STEPS)
                break
            except UndecidedError:
                if (gap := 5 * gap) > 10:
                    raise
        bits = draft.bits - priced.price * designer.goal.rounds
        if best is None or bits > best[0]:
            best = bits, priced
        if priced.price < 4 * gap or draft.bits <= 0:
            break
        designer.add(Attacks(priced.angles, priced.log_states))
        designer.best = designer.cut(draft.settings, _SHARE)
    assert best
    return best[1]


def fewest_rounds_for_score(goal: ScoreGoal) -> int | None:
    """About the rounds from which on there is a key, from designs that are not certified; None past `MAX_ROUNDS`.

    The finite size takes about 3.5 times the toll, and its share falls as the cube root of the rounds.
    """
    rounds = min(2 * (estimated_fewest_rounds(goal) or MAX_ROUNDS), MAX_ROUNDS)
    for _ in range(6):
        here = replace(goal, rounds=rounds)
        draft = _best_designer(here, 10 * _SHARE).best
        if draft.bits <= 0 and rounds == MAX_ROUNDS:
            return None
        finite_size = 3.5 * here.toll(draft.settings.beta)
        factor = (finite_size / max(draft.bits + finite_size, finite_size / 5)) ** 3
        rounds = min(max(round(rounds * factor), MIN_ROUNDS), MAX_ROUNDS)
        if abs(log(factor)) < 0.1:
            break
    return min(round_up(1.04 * rounds), MAX_ROUNDS)
