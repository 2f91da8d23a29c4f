"""What other options would make of a scenario, as lines under its plan."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sim.basics.rounding import down
from sim.basics.views import rounds_text
from sim.planning.goals import LongRun
from sim.planning.plan_fields import PlanFields
from sim.planning.planner import Planner
from sim.planning.scenario import Scenario


@dataclass(frozen=True)
class ScenarioAdvice:
    given: dict[str, Any]
    """The options, with those of a scenario file merged in."""

    def on_proof(self, plan: PlanFields) -> Iterator[str]:
        if plan.proof == "score" or "score" not in plan.definition.proofs:
            return
        scored = self.given | {"proof": "score", "security": None, "bounds": None}
        planner = Planner(Scenario.of(**scored).but(rounds=plan.rounds), plan.device)
        if bits := planner.estimated_net_key():
            gives = f"about {float(f'{bits:.3g}'):,.0f} net bits"
        elif rounds := planner.estimated_fewest_rounds():
            gives = f"a key from about {rounds_text(rounds)} rounds"
        else:
            gives = "no key"
        beyond_s = planner.scenario.score == "table" and (plan.protocol == "single-basis" or plan.device.qubits)
        more = "; the whole table may give more" if beyond_s else ""
        yield f"Hint       --proof score would give {gives} (an estimate from S{more})"

    def on_noise(self) -> Iterator[str]:
        own, ideal = (LongRun(Scenario.of(**self.given | ec)).noise_threshold() for ec in ({}, {"ec": "ideal"}))
        better = f" with this error correction, {down(ideal, '.2%')} with an ideal one" if own < ideal - 1e-6 else ""
        yield f"Threshold  {down(own, '.2%')} Werner noise{better}"
        if fixed := [f"--{name}" for name in ("gamma", "flip") if name in self.given]:
            yield f"           Leaving {' and '.join(fixed)} to the planner may help."
