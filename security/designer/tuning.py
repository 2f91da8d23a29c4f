"""Tune a device together with its score. Nothing here bears on security; only the certificate does.

A valid score stays valid whatever the honest device is. So at the best score, the slope of the key by the device's
dials is its slope with that score held fixed. A quasi-Newton method climbs it, with a new score at each point.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import BFGS

from security.designer.cutting import Designer, Draft
from security.designer.goal import ScoreGoal
from security.designer.program import Program
from security.entropy import binary_entropy
from security.score import Floats

GoalAt = Callable[[Floats], ScoreGoal]

_MOST_SWEEPS, _MOST_STEPS = 6, 25
_LONGEST_MOVE = 0.15
_DIFFERENCE = 1e-3


def tune(designer: Designer, goal_at: GoalAt, dials: Floats, share: float, *, until_key: bool = False) -> Floats:
    """The dials with the longest key, to about this share of it; the designer is left at them."""
    for _ in range(_MOST_SWEEPS):
        if until_key and designer.best.bits > 0:
            break
        before = designer.best
        dials = _climb(designer, goal_at, dials, share, until_key)
        after = designer.improve(share)
        gain = (after.bits - before.bits) / designer.goal.rounds
        if after.settings.flip == before.settings.flip and abs(gain) < designer.tolerance(5 * share):
            break
    return dials


def _climb(designer: Designer, goal_at: GoalAt, dials: Floats, share: float, until_key: bool) -> Floats:
    """At the designer's γ, β and flip."""
    draft = designer.move_to(goal_at(dials), share)
    keyless = draft.bits <= 0

    def unit(goal: ScoreGoal) -> float:
        """Without a key the loss would be least for a product state, so it is set against the entropy at stake."""
        return goal.rounds * (binary_entropy(float(goal.table[0, 2, 0].sum())) + 1e-9 if keyless else 1)

    def worth(draft: Draft, dials: Floats) -> float:
        goal = goal_at(dials)
        return Program(goal, draft.settings).bits(draft.score) / unit(goal)

    slopes = _slopes(partial(worth, draft), dials)
    curvature = BFGS("damp_update", init_scale=_curvature(partial(worth, draft), dials))
    curvature.initialize(len(dials), "hess")
    model, reach = curvature.init_scale, _LONGEST_MOVE
    for _ in range(_MOST_STEPS):
        move = np.linalg.solve(model, slopes)
        move *= min(1, reach / max(abs(move).max(), 1e-300))
        tolerance = designer.tolerance(share) * designer.goal.rounds / unit(designer.goal)
        if slopes @ move < tolerance / 3 or (draft.bits > 0 and (keyless or until_key)):
            break
        trial = designer.move_to(goal_at(dials + move), share)
        trial_slopes = _slopes(partial(worth, trial), dials + move)
        curvature.update(move, slopes - trial_slopes)
        model = curvature.get_matrix()
        if worth(trial, dials + move) > worth(draft, dials):
            dials, draft, slopes = dials + move, trial, trial_slopes
        else:
            reach = abs(move).max() / 2
        designer.goal, designer.best = goal_at(dials), draft
    return dials


def _slopes(function: Callable[[Floats], float | Floats], point: Floats) -> Floats:
    steps = _DIFFERENCE * np.eye(len(point))
    return np.array([(function(point + step) - function(point - step)) / (2 * _DIFFERENCE) for step in steps])


def _curvature(function: Callable[[Floats], float], point: Floats) -> Floats:
    """Made positive, also for a dial that bears on nothing."""
    hessian = _slopes(partial(_slopes, function), point)
    sizes, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    positive = (axes * np.maximum(abs(sizes), 1e-3 * abs(sizes).max() + 1e-300)) @ axes.T
    symmetric: Floats = (positive + positive.T) / 2
    return symmetric
