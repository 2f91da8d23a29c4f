"""A scenario's plan with advice: what would give a key where there is none, and what other options would give."""

import logging
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import floor, inf
from typing import Any

from security.proofs.claim_file import MAX_ROUNDS
from sim.basics.errors import InputError
from sim.basics.rounding import down, up
from sim.basics.values import flag
from sim.basics.views import rounds_text
from sim.devices.table import TableDevice
from sim.planning.decoding_aborts import CAP_FOR_OUR_DECODER
from sim.planning.goals import LongRun
from sim.planning.plan import Advice, Plan
from sim.planning.plan_file import EXTRAPOLATED
from sim.planning.planner import Planner, ScorePlanner, planner_for
from sim.planning.protocols import PROTOCOLS
from sim.planning.scenario import Scenario

_NO_VIOLATION = 500
"""An efficiency, in thousandths. With less on either side, no Bell inequality for two inputs is violated."""
_RIVALS = ("biased", "single-basis", "preshared")
"""The protocols that a hint may name. `biased` includes `sifted`, and `coordinated` withstands fewer attacks."""
_CLASHING = ("security", "bounds", "biases", "ec_max")
"""Options that do not carry over to another protocol under the score theorem."""
_CLEARLY_MORE, _DOUBTFUL_BITS = 1.05, 1000
"""An estimate must beat a plan by this factor and these bits, as it may itself be off by about so much."""
_log = logging.getLogger(__name__)


def advised_plan(scenario: Scenario, device: TableDevice | None = None, advice: Advice | None = None) -> Plan:
    """The plan that the scenario asks for. One without a key has the rounds and the efficiency that would give one."""
    planner = planner_for(scenario, device, advice)
    if scenario.key_bits:
        return planner.shortest_plan(scenario.key_bits) or _without_any_key(planner)
    plan = planner.plan()
    if plan.net_key_length or plan.cap_rules_out_a_key:
        return plan
    if planner.tunes and scenario.model.open_parameters and scenario.duration:
        return advised_plan(scenario, _device_for_a_first_key(planner), advice)
    if not (scenario.source and scenario.source.is_lossy):
        return replace(plan, min_rounds=planner_for(scenario, plan.device).fewest_rounds())
    if isinstance(planner, ScorePlanner):  # which takes minutes
        _log.info("No key. Looking for the rounds and the efficiency that would give one.")
    return replace(plan, min_rounds=planner.fewest_rounds(), min_efficiency=_least_efficiency(scenario))


def _without_any_key(planner: Planner) -> Plan:
    """Refuse a --key-bits that is out of reach. A device without any key gets its usual plan, which says why."""
    plan = advised_plan(planner.scenario.but(rounds=MAX_ROUNDS), planner.given_device, planner.advice)
    if plan.net_key_length:
        raise InputError(
            f"--key-bits {planner.scenario.key_bits:,} is out of reach: 1e15 rounds, the most that a plan takes, give "
            f"about {plan.net_key_length:,} net bits."
        )
    return plan


def _device_for_a_first_key(planner: Planner) -> TableDevice:
    """Tuning for a time without a key only makes a source ever brighter, so tune it for a time that has one."""
    if not (rounds := planner_for(planner.scenario, planner.device).fewest_rounds()):
        return planner.device
    return planner_for(planner.lasting(rounds, planner.device)).plan().device


def _least_efficiency(scenario: Scenario) -> float | None:
    """To a thousandth, what both sides must reach for a key from these rounds. None if none would do."""
    spare = 0.5 if scenario.proof == "score" else 0  # a score is only designed here, and certifying it costs some bits

    def has_key(thousandths: int) -> bool:
        return planner_for(scenario.but(source=scenario.model.raised_to((thousandths - spare) / 1000))).has_key()

    if not has_key(1000):
        return None
    steps = range(max(floor(1000 * scenario.model.least_efficiency) + 1, _NO_VIOLATION), 1000)
    return (steps.start + bisect_left(steps, True, key=has_key)) / 1000


def warn_about_decoding(plan: Plan) -> None:
    """Say so if our decoder is not known to keep the plan's ε_EC. A plan without a key is never decoded."""
    if plan.assumed_completeness:
        _log.warning(
            f"The plan assumes a better code than our decoder, with which up to {up(plan.completeness, '.2g')} of the "
            f"runs abort, and not {up(plan.assumed_completeness, '.2g')}. {CAP_FOR_OUR_DECODER}"
        )
    elif plan.net_key_length and plan.eps_ec_basis == EXTRAPOLATED:
        least = plan.correction.least_measured(plan.rounds, plan.gamma, plan.flip)
        _log.warning(
            f"eps_ec = {up(plan.parameters['eps_ec'], '.2g')} is extrapolated: at this length, decoding failures are "
            f"measured down to {least:g}. `diqkd collect --engine splitting` measures them for a plan."
        )


@dataclass(frozen=True)
class ScenarioAdvice:
    given: dict[str, Any]
    """The options, with those of a scenario file merged in."""

    def on_best_choice(self, plan: Plan) -> Iterator[str]:
        """The options with the longest key; and if those need a pre-shared key, also the best that do not."""
        if plan.code or plan.definition.laboratories == 1:
            return
        offers = self._longer_keys(plan) or self._earlier_keys(plan)
        if not offers:
            return
        named = list(offers)[: 2 if next(iter(offers)) == "preshared" else 1]
        for protocol, label in zip(named, ("Hint", ""), strict=False):
            yield f"{label:<11}--protocol {protocol} --proof score {offers[protocol]}"
            if protocol != plan.protocol:
                yield f"             It needs {PROTOCOLS[protocol].assumes}."
        clashes = [flag(name) for name in _CLASHING if self.given.get(name) not in (None, "general", "certified")]
        without = f", without {' and '.join(clashes)}" if clashes else ""
        yield f"           Estimated from S alone{without}. The score theorem is our own, and is not peer reviewed."

    def _longer_keys(self, plan: Plan) -> dict[str, str]:
        """By protocol, the best first: what a variable length would give, where that is clearly more."""
        rivals = [name for name in _RIVALS if (name, "variable") != (plan.protocol, plan.length)]
        bits = {name: self._planner(plan, name, "variable").net_keys([plan.rounds])[0] for name in rivals}
        return {
            name: f"--length variable would give about {float(f'{bits[name]:.3g}'):,.0f} net bits."
            for name in sorted(bits, key=lambda name: -bits[name])
            if bits[name] > _CLEARLY_MORE * plan.net_key_length + _DOUBTFUL_BITS
        }

    def _earlier_keys(self, plan: Plan) -> dict[str, str]:
        """For a plan without a key: by protocol, the best first, the rounds that give one, where clearly fewer."""
        if plan.net_key_length:
            return {}
        rounds = {name: self._planner(plan, name, "fixed").estimated_fewest_rounds() or inf for name in _RIVALS}
        return {
            name: f"would give a key from about {rounds_text(int(rounds[name]))} rounds."
            for name in sorted(rounds, key=lambda name: rounds[name])
            if _CLEARLY_MORE * rounds[name] < (plan.min_rounds or inf)
        }

    def _planner(self, plan: Plan, protocol: str, length: str) -> ScorePlanner:
        options = self.given | dict.fromkeys(_CLASHING) | {"protocol": protocol, "proof": "score", "length": length}
        return ScorePlanner(Scenario.of(**options).but(rounds=plan.rounds), plan.device)

    def on_noise(self) -> Iterator[str]:
        if "code" in self.given:
            yield "           A matrix with fewer rows would leak less."
            return
        scenario = Scenario.of(**self.given)
        if scenario.allow:  # the thresholds below are those of a flawless laboratory
            yield "           Smaller allowances may help."
            return
        planned = LongRun(scenario).noise_threshold()
        ideal = LongRun(Scenario.of(**self.given | {"ec": "ideal"})).noise_threshold()
        better = ""
        if planned < ideal - 1e-6:
            better = f" with this error correction, {down(ideal, '.2%')} with an ideal one"
        yield f"Threshold  {down(planned, '.2%')} Werner noise{better}"
        if scenario.score == "table":
            yield "           That is from S alone, and --score table reaches a little further."
        if fixed := [f"--{name}" for name in ("gamma", "flip") if name in self.given]:
            yield f"           Leaving {' and '.join(fixed)} to the planner may help."
