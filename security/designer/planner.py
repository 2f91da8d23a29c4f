"""From a goal to a certified design."""

from dataclasses import replace
from math import ceil, log

from scipy.optimize import minimize_scalar
from scipy.special import ndtri

from security.certifier.score_search import Priced, price_score
from security.certifier.score_verify import verify_score
from security.designer.attacks import Attacks
from security.designer.cutting import Designer
from security.designer.estimate import estimate, estimated_fewest_rounds
from security.designer.goal import ScoreGoal, Settings
from security.planner import MAX_ROUNDS, MIN_ROUNDS, round_up
from security.score import Score, outcome_chances
from security.score_tails import Total
from security.theorems.score import ScoreDesign
from security.work import UndecidedError

_SHARE = 1e-4
"""Of the key, by which the design may miss the best one; and as much again may go to the certifier's margin."""
_STEPS = 150_000
"""For a proof, which is found again whenever the plan is loaded. Past this the margin is widened."""
_MOST_REFUTATIONS = 3


def design_score(goal: ScoreGoal) -> ScoreDesign:
    """The design with the longest key. With no key its score is still proved."""
    designer = Designer(goal, estimate(goal))
    designer.improve(_SHARE)
    certificate = _certified(designer).certificate
    if failure := verify_score(certificate):
        raise ArithmeticError(f"a fresh certificate failed its check: {failure}")
    return _settled(goal, designer.best.settings, certificate.score)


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


def _settled(goal: ScoreGoal, settings: Settings, score: Score) -> ScoreDesign:
    """Split the completeness, and set the threshold and the cap."""
    total = Total(score.values, outcome_chances(score.inputs, goal.table, score.flip), goal.rounds)

    def cap(eps_ec: float) -> float:
        return goal.ec_cost(goal.rounds, settings.gamma, settings.flip, eps_ec, settings.biases)

    def cost(share: float) -> float:
        deviations = -float(ndtri(goal.completeness * (1 - share)))
        return cap(goal.completeness * share) + deviations * total.deviation * float(goal.rounds**0.5)

    least, most = goal.ec_share
    share = minimize_scalar(cost, bounds=(least, most), options={"xatol": 1e-4}).x if least < most else least
    eps_ec = float(f"{goal.completeness * share:.3g}")  # rounded, so that last digits do not move the cap
    threshold = total.threshold_for((goal.completeness - eps_ec) * (1 - 2e-6))
    eps_h, eps_secret = goal.split_soundness(score.alpha / score.beta, 2)
    return ScoreDesign(
        rounds=goal.rounds,
        gamma=settings.gamma,
        biases=settings.biases,
        score=score,
        threshold=threshold,
        ec_max=ceil(cap(eps_ec)) if goal.ec_max is None else goal.ec_max,
        parameters={
            "alpha": score.alpha,
            "eps_secret": eps_secret,
            "eps_h": eps_h,
            "eps_ec": eps_ec,
            "eps_pe": max(total.bound_below(threshold) * (1 + 1e-6), 1e-300),
        },
    )


def fewest_rounds_for_score(goal: ScoreGoal) -> int | None:
    """About the rounds from which on there is a key, from designs that are not certified; None past `MAX_ROUNDS`.

    The key a round is followed down as a straight line in the cube root of 1/n.
    """
    rounds, tried = min(2 * (estimated_fewest_rounds(goal) or MAX_ROUNDS), MAX_ROUNDS), []
    for _ in range(6):
        here = replace(goal, rounds=rounds)
        draft = Designer(here, estimate(here)).improve(10 * _SHARE)
        tried.append((rounds, draft.bits / rounds))
        if draft.bits <= 0 and rounds == MAX_ROUNDS:
            return None
        # The finite size takes about three times the toll.
        fall = 3.5 * here.toll(draft.settings.beta) / rounds
        ratio = max(fall, 1e-300) / max(draft.bits / rounds + fall, fall / 5)
        rounds = min(max(round(rounds * ratio**3), MIN_ROUNDS), MAX_ROUNDS)
        if abs(log(rounds / tried[-1][0])) < 0.15:
            break
    return min(round_up(1.03 * rounds), MAX_ROUNDS)
