"""Tune a device together with its score. Nothing here bears on security; only the certificate does.

A score's certificate does not depend on the honest device. So at the best score, the derivative of the key by the
device's settings is that with the score held fixed. A quasi-Newton method climbs it, with a new score at each point.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import BFGS

from security.proofs.arithmetic import Floats
from security.proofs.entropy import binary_entropy
from security.search.designer.cutting import Designer, Draft
from security.search.designer.program import Program
from security.search.goal import Goal

GoalAt = Callable[[Floats], Goal]
Pace = Callable[[Floats], float]
"""Takes a device's settings, and gives a number in proportion to its rounds a second."""

_MOST_SWEEPS, _MOST_STEPS = 6, 25
_LONGEST_MOVE = 0.15
_DIFFERENCE = 1e-3


def tune(
    designer: Designer, goal_at: GoalAt, pace: Pace, settings: Floats, share: float, *, until_key: bool = False
) -> Floats:
    """The settings with the most key in a given time, to about this share of it; the designer is left at them."""
    if not len(settings):
        return settings
    for _ in range(_MOST_SWEEPS):
        if until_key and designer.best.bits > 0:
            break
        before = designer.best
        settings = _climb(designer, goal_at, pace, settings, share, until_key)
        after = designer.improve(share)
        gain = (after.bits - before.bits) / designer.goal.rounds
        if after.parameters.flip == before.parameters.flip and abs(gain) < designer.tolerance(5 * share):
            break
    return settings


def _climb(designer: Designer, goal_at: GoalAt, pace: Pace, settings: Floats, share: float, until_key: bool) -> Floats:
    """Improve the settings by quasi-Newton steps, with the designer's γ, β and flip held fixed."""
    draft = designer.move_to(goal_at(settings), share)
    keyless = draft.bits <= 0

    def unit(goal: Goal, settings: Floats) -> float:
        """What bits are divided by: the time; or without a key Alice's entropy, lest a product state lose least."""
        if keyless:
            return goal.rounds * (binary_entropy(float(goal.table[0, 2, 0].sum())) + 1e-9)
        return goal.rounds * (1 / pace(settings))

    def worth(draft: Draft, settings: Floats) -> float:
        goal = goal_at(settings)
        return Program(goal, draft.parameters).bits(draft.score) / unit(goal, settings)

    slopes = _slopes(partial(worth, draft), settings)
    curvature = BFGS("damp_update", init_scale=_curvature(partial(worth, draft), settings))
    curvature.initialize(len(settings), "hess")
    model, reach = curvature.init_scale, _LONGEST_MOVE
    for _ in range(_MOST_STEPS):
        move = np.linalg.solve(model, slopes)
        move *= min(1, reach / max(abs(move).max(), 1e-300))
        tolerance = designer.tolerance(share) * designer.goal.rounds / unit(designer.goal, settings)
        if slopes @ move < tolerance / 3 or (draft.bits > 0 and (keyless or until_key)):
            break
        trial = designer.move_to(goal_at(settings + move), share)
        trial_slopes = _slopes(partial(worth, trial), settings + move)
        curvature.update(move, slopes - trial_slopes)
        model = curvature.get_matrix()
        if worth(trial, settings + move) > worth(draft, settings):
            settings, draft, slopes = settings + move, trial, trial_slopes
        else:
            reach = abs(move).max() / 2
        designer.goal, designer.best = goal_at(settings), draft
    return settings


def _slopes(function: Callable[[Floats], float | Floats], point: Floats) -> Floats:
    steps = _DIFFERENCE * np.eye(len(point))
    return np.array([(function(point + step) - function(point - step)) / (2 * _DIFFERENCE) for step in steps])


def _curvature(function: Callable[[Floats], float], point: Floats) -> Floats:
    """The Hessian, made positive definite even where a setting bears on nothing."""
    hessian = _slopes(partial(_slopes, function), point)
    sizes, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    positive = (axes * np.maximum(abs(sizes), 1e-3 * abs(sizes).max() + 1e-300)) @ axes.T
    symmetric: Floats = (positive + positive.T) / 2
    return symmetric
