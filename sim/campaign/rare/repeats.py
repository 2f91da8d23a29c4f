"""One repeat of the splitting engine: a climb towards each kind of abort."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import ceil, sqrt

import numpy as np

from security.forecast.lengths import Stretches
from sim.campaign.rare.counted import CountedRuns
from sim.campaign.rare.decoded import DecodedRuns, EarningRuns
from sim.campaign.rare.estimates import Climb, Repeat
from sim.campaign.rare.splitting import Level, Stage, climb, pilot
from sim.planning.plan import Plan
from sim.protocol.schemes.own import Reconciler

Ladders = dict[str, list[Level]]
"""The levels towards `bell` and `decoding` aborts."""

_LOWEST_COUNTED = 1e-24


@dataclass
class Splitter:
    plan: Plan
    stretches: Stretches
    depth: float = 1e-3
    """A pilot that must decode stops at this share of the plan's promise, if it has met no aborts by then."""
    reconciler: Reconciler | None = None

    def __post_init__(self) -> None:
        plan, parts = self.plan, (self.plan, self.stretches, self.reconciler)
        self._bell = EarningRuns(*parts) if plan.forecast.depends_on_leak else CountedRuns(plan, self.stretches)
        self._decoding = DecodedRuns(*parts) if plan.definition.corrected else None

    def pilot(self, rng: np.random.Generator, reached: Callable[[str, int, float], object]) -> Ladders:
        """`reached` is told the kind of abort, and the number and chance of each level."""
        lowest = self.depth * self.plan.parameters["eps_ec"]
        floor = _LOWEST_COUNTED if isinstance(self._bell, CountedRuns) else self.depth * self.plan.planned_completeness
        ladders = {"bell": pilot(self._bell, floor, rng, lambda *level: reached("Bell", *level))}
        if self._decoding:
            ladders["decoding"] = pilot(self._decoding, lowest, rng, lambda *level: reached("decoding", *level))
        return ladders

    def repeat(self, ladders: Ladders, rng: np.random.Generator) -> Repeat:
        weights = []
        for last in climb(self._bell, ladders["bell"], rng):
            weights.append(last.weight)
        failed = last.weight * sum(self._bell.fail_check(last.members))
        bell = Climb.of(ladders["bell"], weights, self._bell.chains * self._bell.steps, failed)
        return self._with_decoding(bell, ladders["decoding"], rng) if self._decoding else Repeat(bell=bell)

    def _with_decoding(self, bell: Climb, levels: list[Level], rng: np.random.Generator) -> Repeat:
        runs, plan = self._decoding, self.plan
        assert runs
        width = ceil(max(sqrt(plan.correction.leak(plan.rounds, plan.gamma, plan.flip).variance) / 3, 1))
        weights, risk, leaks = [], 0.0, defaultdict[int, float](float)
        for last in climb(runs, levels, rng):
            weights.append(last.weight)
            risk += last.weight * sum(run.checksum_risk for run in last.members)
            for leak in _leaks(last):
                leaks[leak - leak % width] += last.weight
        wrong = last.members[[not run.guess_correct for run in last.members]]
        return Repeat(
            bell=bell,
            decoding=Climb.of(levels, weights, runs.chains * runs.steps, last.weight * len(wrong)),
            decoding_alone=last.weight * runs.fail_check(wrong).count(False),
            checksum_risk=risk,
            leaks=sorted(leaks.items()),
        )


def _leaks(stage: Stage) -> Iterable[int]:
    return (run.leak for run in stage.members if run.guess_correct)
