"""From a goal to a claim whose score is certified.

The certifier lowers every score by a margin: a small share of the key, or more where the proof would be long. A score
with very large penalties takes long to prove, so those are limited. If the margin still takes a tenth of the key, a
milder score is tried.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from math import inf, log

from security.forecast.lengths import LeakForecast
from security.proofs.allowances import Allowances, open_factor
from security.proofs.arithmetic import BALLS, Floats, ball, rounded_up
from security.proofs.claim_file import MAX_ROUNDS, MIN_ROUNDS
from security.proofs.score import Score
from security.proofs.score_theorem import ScoreClaim
from security.search.certifier.score_corners import lowered
from security.search.certifier.score_search import Priced, price_score
from security.search.designer.attacks import Attacks
from security.search.designer.cutting import Designer, Draft
from security.search.designer.estimate import estimate, estimated_fewest_rounds, starting_points
from security.search.designer.program import Program
from security.search.designer.settling import settled
from security.search.goal import Goal, round_up
from security.search.proving import keep
from security.search.quick.checks import proves
from security.search.quick.scores import verify_score
from security.search.work import UndecidedError

SHARE = 1e-4
"""The share of the key by which a design may fall short of the best one."""
_MOST_REFUTATIONS = 3
_LOCAL_MARGIN = 0.01
_ROUNDING = 1e-14
_MISS_THAT_MATTERS = 3
"""An attack that the designer missed joins its pool if it beats the score by this many of the certifier's gaps."""
_COSTLY_MARGIN, _MILDER = 0.1, 8
"""Where the margin takes this share of the key, the harshest penalty is divided by so much."""


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The certifier's margin is a `share` of the key, and at most `margin` bits a round.

    It is widened once the proof has taken these `steps`, since that is found again whenever the plan is loaded.
    """

    share: float
    margin: float
    steps: int


USUAL = Effort(share=SHARE, margin=inf, steps=150_000)
FOR_PURE_STATES = Effort(share=1e-2, margin=1e-5, steps=600_000)
"""A tuned lossy device has a steep score, and the work of a proof grows as the root of steepness over margin."""


def certified_claim(designer: Designer, effort: Effort) -> tuple[ScoreClaim, LeakForecast | None]:
    """The designer's best score, lowered until it is proved, as a claim; and for a variable length its likely leak."""
    score, proofs = _certified(designer, effort)
    claim, leak = settled(designer.goal, designer.best.parameters, score)
    for bound, priced in zip(claim.bounds().values(), proofs, strict=True):
        assert isinstance(bound, Score)
        certificate = replace(priced.certificate, score=bound)  # its cells serve any lower score too
        if not proves(certificate, bound):
            raise ArithmeticError(f"a fresh certificate failed its check: {verify_score(certificate)}")
        keep(bound, certificate)
    return claim, leak


def allowance_costs(designer: Designer) -> dict[str, float]:
    """About the bits a round by which a bias, and then crosstalk, lower the designer's score. It proves nothing."""
    goal, best, costs = designer.goal, designer.best, {}
    bits = best.bits
    for name in ("crosstalk", "bias"):
        if getattr(designer.goal.allow, name):
            without = designer.move_to(replace(goal, allow=replace(designer.goal.allow, **{name: 0})), SHARE).bits
            costs[name], bits = max(0.0, without - bits) / goal.rounds, without
    designer.goal, designer.best = goal, best
    return dict(sorted(costs.items()))


def local_claim(goal: Goal) -> tuple[ScoreClaim, LeakForecast | None]:
    """The claim for a device that violates nothing. No score gives it a key, so it gets one that is quick to prove."""
    parameters = estimate(replace(goal, flip=goal.flip or 0.0)).parameters
    return settled(goal, parameters, lowered(Program(goal, parameters).empty_score(), _LOCAL_MARGIN))


def best_designer(goal: Goal, share: float) -> Designer:
    """The designer that does best from the goal's starting points.

    Later starts have two key bases, where the estimate is close. So they are tried only if they promise enough.
    """
    first, *others = starting_points(goal)
    designers = [Designer(goal, first)]
    best = designers[0].improve(share)
    for start in others:
        if start.merit > best.merit - 0.05 * abs(best.merit):
            designers.append(Designer(goal, start))
            designers[-1].improve(share)
    return max(designers, key=lambda designer: designer.best.merit)


def _certified(designer: Designer, effort: Effort) -> tuple[Score, list[Priced]]:
    """The designer's best score, lowered until it is proved; and the proof at each corner of the inputs.

    Where the certifier finds an attack that the designer missed and that matters, the attack joins the pool.
    Where the certifier's margin takes much of the key, a milder score is tried, which is easier to prove.
    """
    best: tuple[float, Score, list[Priced]] | None = None
    for _ in range(_MOST_REFUTATIONS + 1):
        draft = designer.best
        gap = min(designer.tolerance(effort.share), effort.margin) * (1 if draft.bits > 0 else 30)
        corners = designer.goal.corners(draft.parameters.gamma, draft.parameters.biases)
        while True:
            try:
                proofs = [price_score(replace(draft.score, inputs=inputs), gap, effort.steps) for inputs in corners]
                break
            except UndecidedError:
                gap *= 5
                if gap > 10:
                    raise
        priced = max(proofs, key=lambda proof: proof.price)
        price = _with_open_rounds(priced.price, draft.score, corners, designer.goal.allow)
        bits = draft.bits - price * designer.goal.rounds
        if best is None or bits > best[0]:
            best = bits, lowered(draft.score, price), proofs
        refuted = price - priced.margin >= _MISS_THAT_MATTERS * gap
        widened = priced.margin > 2 * gap
        too_steep = widened and priced.margin * designer.goal.rounds > _COSTLY_MARGIN * draft.bits
        if draft.bits <= 0 or not (refuted or too_steep):
            break
        for proof in proofs:
            designer.add(Attacks(proof.angles, proof.log_states)[: max(10, len(proof.angles) // len(proofs))])
        harshest = draft.parameters.harshest / (_MILDER if too_steep else 1)
        designer.best = designer.cut(replace(draft.parameters, harshest=harshest), SHARE)
    assert best
    return best[1:]


def _with_open_rounds(price: float, score: Score, corners: list[Floats], allow: Allowances) -> float:
    """By how much a score must be lowered under crosstalk, if closed rounds alone demand this price."""
    if not allow.crosstalk:
        return price
    beta, delta = ball(score.alpha) - 1, ball(allow.crosstalk)
    t_open = reduce(BALLS.max, (open_factor(score, inputs.tolist()) for inputs in corners))
    t = (1 - delta) * 2 ** (beta * price) + delta * t_open
    return rounded_up(BALLS.log(t, 2) / beta) + _ROUNDING * (1 + float(abs(score.values).max()))


def fewest_rounds(goal: Goal, draft_for: Callable[[int], Draft] | None = None) -> int | None:
    """About the rounds from which on there is a key, from designs that are not certified; None past `MAX_ROUNDS`.

    The finite size takes about 3.5 times the penalty, and its share falls as the cube root of the rounds.
    `draft_for` gives the best draft for a number of rounds, if more than the score may change with it.
    """
    if goal.is_local and not draft_for:
        return None
    rounds = min(2 * (estimated_fewest_rounds(goal) or MAX_ROUNDS), MAX_ROUNDS)
    for _ in range(6):
        resized = replace(goal, rounds=rounds)
        draft = draft_for(rounds) if draft_for else best_designer(resized, 10 * SHARE).best
        if draft.bits <= 0 and rounds == MAX_ROUNDS:
            return None
        finite_size = 3.5 * resized.penalty(draft.parameters.beta)
        factor = (finite_size / max(draft.bits + finite_size, finite_size / 5)) ** 3
        rounds = min(max(round(rounds * factor), MIN_ROUNDS), MAX_ROUNDS)
        if abs(log(factor)) < 0.1:
            break
    return min(round_up(1.04 * rounds), MAX_ROUNDS)
