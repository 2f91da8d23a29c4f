"""Given a proved score, split the completeness, and set the threshold and the cap."""

from dataclasses import replace
from math import ceil, sqrt

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr, ndtri

from security.forecast.honest import ScoreForecast, forecast_of
from security.forecast.lengths import LeakForecast, least_total
from security.forecast.score_tails import Total
from security.proofs.score import Score
from security.proofs.score_theorem import ScoreClaim, VariableClaim
from security.search.designer.program import Parameters
from security.search.goal import LAST_ROUND, Goal

_LUCKIEST_DEVIATIONS = 6
"""The cap allows for a total score this far above the honest mean. A greater leak would leave no key anyway."""
_NEARLY_SURE = 0.99


def settled(goal: Goal, parameters: Parameters, score: Score) -> tuple[ScoreClaim, LeakForecast | None]:
    """The claim, and for a variable length the forecast of its leak."""
    eps_h, eps_secret = goal.epsilons(score.beta)
    draft = ScoreClaim(
        protocol=goal.protocol,
        rounds=goal.rounds,
        gamma=parameters.gamma,
        flip=score.flip,
        biases=parameters.biases,
        score=score,
        threshold=0,
        ec_max=0,
        allow=goal.allow,
        parameters={"alpha": score.alpha, "eps_secret": eps_secret, "eps_h": eps_h},
    )
    total = ScoreForecast(draft, goal.table).total()
    claim, leak, eps_ec = _variable(goal, draft, total) if goal.real_leak else _fixed(goal, draft, total)
    eps_pe = forecast_of(claim, goal.table, leak).stated_eps_pe()
    return replace(claim, parameters={**draft.parameters, "eps_ec": eps_ec, "eps_pe": eps_pe}), leak


def _cap(goal: Goal, draft: ScoreClaim, eps_ec: float) -> float:
    return goal.ec_cost(goal.rounds, draft.gamma, draft.flip, eps_ec, draft.biases)


def _rounded(eps_ec: float) -> float:
    """To three digits, so that a machine's last digits do not move the cap."""
    return float(f"{eps_ec:.3g}")


def _fixed(goal: Goal, draft: ScoreClaim, total: Total) -> tuple[ScoreClaim, None, float]:
    """The claim and ε_EC with the longest key at the goal's completeness."""

    def cost(share: float) -> float:
        deviations = -float(ndtri(goal.completeness * (1 - share)))
        return _cap(goal, draft, goal.completeness * share) + deviations * total.deviation * sqrt(goal.rounds)

    least, most = goal.ec_share
    share = minimize_scalar(cost, bounds=(least, most), options={"xatol": 1e-4}).x if least < most else least
    eps_ec = _rounded(goal.completeness * share)
    threshold = total.threshold_for((goal.completeness - eps_ec) * (1 - 2e-6))
    ec_max = ceil(_cap(goal, draft, eps_ec)) if goal.ec_max is None else goal.ec_max
    return replace(draft, threshold=threshold, ec_max=ec_max), None, eps_ec


def _failure_within(goal: Goal, draft: ScoreClaim, cap: int, least: float) -> float:
    """The ε_EC of a cap that was set by hand, and is too low for an ε_EC of `least`."""
    steps = map(_rounded, np.geomspace(least, _NEARLY_SURE, 200))
    return next((eps_ec for eps_ec in steps if _cap(goal, draft, eps_ec) <= cap), 1.0)


def _variable(goal: Goal, draft: ScoreClaim, total: Total) -> tuple[ScoreClaim, LeakForecast, float]:
    """The claim, leak and ε_EC of a variable length. Only a run that earns nothing aborts; ε_EC makes that rarest."""
    assert goal.real_leak
    mean, deviation = goal.real_leak(goal.rounds, draft.gamma, draft.flip, goal.eps_ec, draft.biases)
    claim = VariableClaim(**vars(draft), lengths=goal.lengths, max_rounds=LAST_ROUND)
    threshold, spread = least_total(claim, 0), max(total.deviation * sqrt(goal.rounds), 1e-9)
    mean_gain = goal.rounds * total.mean - threshold

    def aborts(eps_ec: float) -> float:
        return eps_ec + float(ndtr((_cap(goal, draft, eps_ec) - mean_gain) / spread))

    eps_ec = _rounded(min(np.geomspace(goal.eps_ec, 0.5, 20), key=aborts) if deviation else goal.eps_ec)
    if goal.ec_max is not None and _cap(goal, draft, eps_ec) > goal.ec_max:
        eps_ec = _failure_within(goal, draft, goal.ec_max, eps_ec)
    high = ceil(_cap(goal, draft, min(eps_ec, _NEARLY_SURE)))
    generous_cap = 0 if goal.keeps_bobs_bit else max(high, ceil(mean_gain + _LUCKIEST_DEVIATIONS * spread))
    ec_max = generous_cap if goal.ec_max is None else goal.ec_max
    leak = LeakForecast(mean=mean, deviation=deviation, high=high)
    return replace(claim, threshold=threshold, ec_max=ec_max), leak, eps_ec
