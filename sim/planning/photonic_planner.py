"""Score plans for a photonic experiment, whose state and angles are the planner's to choose."""

import logging
from dataclasses import replace
from functools import partial

from security.designer.cutting import Designer, Draft
from security.designer.goal import ScoreGoal
from security.designer.planner import FOR_PURE_STATES, SHARE, best_designer, certified_design, fewest_rounds_for_score
from security.designer.tuning import tune
from security.entropy import biased_one_basis_entropy
from security.score import Floats
from sim.devices.photonic.optics import Optics
from sim.devices.table import Table, chsh_of
from sim.planning.plan import Plan
from sim.planning.score_planner import ScorePlanner

_ROUGHLY = 0.02
"""Of the key, or of the lack of one."""


class PhotonicPlanner(ScorePlanner):
    """Its own `device` is tuned for S alone, and serves the estimates. That of its plan is tuned for the score."""

    @property
    def optics(self) -> Optics:
        assert self.scenario.optics
        return self.scenario.optics

    def plan(self, *, with_min_rounds: bool = True) -> Plan:
        designer, dials = self._tuned(self.optics, self.scenario.rounds)
        share = _ROUGHLY
        if (rate := designer.best.bits / self.scenario.rounds) > 0:  # no finer than the certifier's margin is worth
            share = min(max(SHARE, FOR_PURE_STATES.margin / 3 / rate), _ROUGHLY)
            dials = tune(designer, partial(self._goal_at, self.optics, self.scenario.rounds), dials, share)
        tuned = ScorePlanner(self.scenario, self.optics.device(dials))
        designer.move_to(tuned.score_goal, share)
        plan = tuned.plan_of(certified_design(designer, FOR_PURE_STATES), with_min_rounds=False)
        return self.with_remedies(plan) if with_min_rounds else plan

    def with_remedies(self, plan: Plan) -> Plan:
        if not plan.net_key_length:
            logging.getLogger(__name__).info("No key. Looking for the rounds and the efficiency that would give one.")
        return super().with_remedies(plan)

    def fewest_rounds(self) -> int | None:
        def draft_for(rounds: int) -> Draft:
            return self._tuned(self.optics, rounds)[0].best

        return fewest_rounds_for_score(self.score_goal, draft_for)

    def has_key(self, optics: Optics) -> bool:
        return self._tuned(optics, self.scenario.rounds, until_key=True)[0].best.bits > 0

    def _goal_at(self, optics: Optics, rounds: int, dials: Floats) -> ScoreGoal:
        return replace(self.goal_for(optics.table(dials)), rounds=rounds)

    def _tuned(self, optics: Optics, rounds: int, *, until_key: bool = False) -> tuple[Designer, Floats]:
        """Roughly, from the dials that a formula suggests."""
        goal_at = partial(self._goal_at, optics, rounds)
        one_basis = not self._asymptotic.key_bases[1] and self.scenario.score == "table"
        start = self.dials_for(optics, _entropy_with_bias if one_basis else self._entropy_of, overhead=1)
        designer = best_designer(goal_at(start), _ROUGHLY)
        return designer, tune(designer, goal_at, start, _ROUGHLY, until_key=until_key)


def _entropy_with_bias(table: Table, flip: float) -> float:
    return biased_one_basis_entropy(chsh_of(table), float(2 * table[0, 2, 0].sum() - 1), flip)
