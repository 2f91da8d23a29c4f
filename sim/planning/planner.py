"""From a scenario to a plan."""

import logging
from bisect import bisect_left
from dataclasses import replace
from functools import cached_property
from math import floor
from typing import Any

from security.forecast.lengths import LeakForecast
from security.proofs.arithmetic import Floats
from security.proofs.claim import Claim
from security.proofs.claim_file import MAX_ROUNDS
from security.proofs.entropy import chsh_of_win
from security.search import shortest
from security.search.designer import certifying
from security.search.designer.certifying import FOR_PURE_STATES, SHARE, USUAL, best_designer, certified_claim
from security.search.designer.cutting import Designer
from security.search.designer.estimate import estimate, estimated_fewest_rounds
from security.search.designer.settling import settled
from security.search.goal import Goal
from security.search.lines import cache_folder
from security.search.published import climbing
from sim.basics.errors import InputError
from sim.basics.rounding import up
from sim.devices.measured import Measured
from sim.devices.models import PRESETS, from_figures, werner
from sim.devices.source import Source
from sim.devices.table import TableDevice
from sim.planning.goals import event_rate_of, goal_for_device
from sim.planning.plan import Plan, unproved
from sim.planning.plan_fields import Advice, PlanFields
from sim.planning.plan_file import ASSUMED, EXTRAPOLATED, IDEAL, MEASURED, NOT_NEEDED
from sim.planning.scenario import Scenario
from sim.planning.tuning import Tuner, for_long_runs, for_published_theorem

_NO_VIOLATION = 500
"""In thousandths. With less efficiency on either side, no Bell inequality for two inputs is violated."""
_log = logging.getLogger(__name__)


class Planner:
    def __init__(self, scenario: Scenario, device: TableDevice | None = None, advice: Advice | None = None) -> None:
        """A `device` takes the place of the scenario's, and is not tuned."""
        self.scenario, self._given, self._advice = scenario, device, advice
        self._tunes = bool(scenario.source and scenario.source.settings) and not device

    @cached_property
    def _for_long_runs(self) -> tuple[Source, Floats]:
        return for_long_runs(self.scenario)

    @cached_property
    def device(self) -> TableDevice:
        """A source is tuned here for its CHSH value and its errors. A plan may tune it again, for its own length."""
        s = self.scenario
        if self._given or isinstance(s.device, TableDevice):
            return self._given or s.device
        if isinstance(s.device, Measured):
            return s.device.device(s.qber, s.definition.key_bases)
        if s.device is not None:
            return from_figures(PRESETS[s.device].chsh, PRESETS[s.device].qber, s.device)
        if s.qber is not None:
            return from_figures(s.chsh or chsh_of_win(s.win), s.qber)
        if isinstance(s.source, Source):
            source, vector = self._for_long_runs
            return source.device(vector)
        return werner(s.noise)

    @cached_property
    def goal(self) -> Goal:
        return goal_for_device(self.scenario, self.device)

    @property
    def event_rate(self) -> float | None:
        return event_rate_of(self.scenario, self.device)

    def plan(self, *, with_remedies: bool = True) -> Plan:
        """The plan with the longest key. If there is none, its remedies are the rounds or efficiency that give one."""
        s = self.scenario
        if s.key_bits:
            return self._shortest_plan() or self._refuse_key_bits()
        if s.proof != "score":
            device = for_published_theorem(s, *self._for_long_runs) if self._tunes else self.device
            claim = climbing.best_claim(goal := goal_for_device(s, device))
            rescued = None if climbing.gains_a_bit(claim) else climbing.claim_near_first_key(goal)
            plan = self._plan_of(device, rescued or claim, None)
        elif self._is_local:
            plan = self._plan_of(self.device, *certifying.local_claim(self.goal))
        elif self._tunes:
            tuner = Tuner.roughly(s)
            plan = self._plan_of(tuner.finely(), *certified_claim(tuner.designer, self._effort))
        else:
            plan = self._plan_of(self.device, *certified_claim(best_designer(self.goal, SHARE), USUAL))
        if s.demands_completeness and plan.planned_completeness > s.completeness:
            if s.ec_max is not None and plan.parameters["eps_ec"] > s.completeness:
                raise InputError(
                    f"--ec-max {s.ec_max:,} is too low for --completeness {s.completeness:g}, as error correction "
                    f"would fail with a chance of up to {up(plan.parameters['eps_ec'])}; leave one of them out."
                )
            if not s.assured:  # so far the score was made for the mean length, and not for unlucky runs
                return Planner(s.but(assured=True), self._given, self._advice).plan(with_remedies=with_remedies)
            plan = replace(plan, length_limit=0)
        if not with_remedies or plan.net_key_length or plan.cap_rules_out_a_key:
            return plan
        if self._tunes and s.source.open_parameters and s.duration:
            return Planner(s, self._device_for_a_first_key(), self._advice).plan()
        if not (s.source and s.source.is_lossy):
            return replace(plan, min_rounds=Planner(s, plan.device).fewest_rounds())
        if s.proof == "score":
            _log.info("No key. Looking for the rounds and the efficiency that would give one.")
        return replace(plan, min_rounds=self.fewest_rounds(), min_efficiency=self._least_efficiency())

    def _device_for_a_first_key(self) -> TableDevice:
        """Tuning for a time without a key only makes a source ever brighter, so tune it for a time that has one."""
        if not (rounds := Planner(self.scenario, self.device).fewest_rounds()):
            return self.device
        return Planner(self._lasting(rounds, self.device)).plan(with_remedies=False).device

    def adopt(self, plan: Plan) -> Plan:
        """The plan of a scenario with the same `plan_key`, as this one's."""
        device, source = plan.device, self.scenario.source
        if source and device.settings:
            chosen = source.but(**{name: device.settings[name] for name in source.open_parameters})
            device = chosen.device_with(source.settings_in(device.settings))
        rate = event_rate_of(self.scenario, device)
        is_the_same = rate == plan.event_rate and device.settings == plan.device.settings
        return plan if is_the_same else replace(plan, device=device, event_rate=rate)

    @property
    def _is_local(self) -> bool:
        """A lossy source may violate only at settings that the score's own search finds."""
        return not (self._tunes and self.scenario.source.is_lossy) and self.goal.is_local

    @property
    def _effort(self) -> certifying.Effort:
        return FOR_PURE_STATES if self._tunes and not self.scenario.source.heralded else USUAL

    def _shortest_plan(self) -> Plan | None:
        """Find the rounds for a device, tune the device for the time that those take, and find the rounds again."""
        s, device, wanted = self.scenario, self.device, self.scenario.key_bits
        if s.proof == "score":
            return None if self._is_local else self._shortest_with_score()
        rounds = shortest.published_rounds(self.goal, wanted)
        for _ in range(2 if self._tunes and s.source.open_parameters else 0):
            if rounds:
                device = for_published_theorem(self._lasting(rounds, device), *self._for_long_runs)
                rounds = shortest.published_rounds(goal_for_device(s, device), wanted, rounds)
        return Planner(s.but(rounds=rounds), device, self._advice).plan() if rounds else None

    def _shortest_with_score(self) -> Plan | None:
        device, wanted = self.device, self.scenario.key_bits
        if not (rounds := shortest.estimated_rounds(self.goal, wanted) or self.fewest_rounds()):
            return None
        if self._tunes:
            tuner = Tuner.roughly(self._lasting(rounds, device))
            for _ in range(2):
                if not (rounds := shortest.designed_rounds(tuner.designer, wanted)):
                    return None
                lasting = self._lasting(rounds, tuner.scenario.source.device(tuner.vector))
                tuner.scenario = lasting.but(source=tuner.scenario.source)
                device, designer = tuner.finely(), tuner.designer
        else:
            designer = best_designer(replace(self.goal, rounds=rounds), 10 * SHARE)
            if not shortest.designed_rounds(designer, wanted):
                return None
        designer.improve(SHARE)
        score, parameters = certified_claim(designer, self._effort)[0].score, designer.best.parameters
        if not (rounds := shortest.certified_rounds(designer.goal, parameters, score, wanted)):
            return None
        if self.scenario.demands_completeness:  # which a key of a few bits could miss
            rounds = max(rounds, shortest.reliable_rounds(designer.goal, parameters, score) or 0)
        return self._plan_of(device, *settled(replace(designer.goal, rounds=rounds), parameters, score))

    def _lasting(self, rounds: int, device: TableDevice) -> Scenario:
        """The scenario for the time that this device takes for these rounds, if that is known."""
        rate = event_rate_of(self.scenario, device)
        return (
            self.scenario.but(duration=rounds / rate)
            if rate and rounds < MAX_ROUNDS / 100
            else self.scenario.but(rounds=rounds)
        )

    def _refuse_key_bits(self) -> Plan:
        """A device without any key gets its usual plan, which says why."""
        plan = Planner(self.scenario.but(rounds=MAX_ROUNDS), self._given, self._advice).plan()
        if plan.net_key_length:
            raise InputError(
                f"--key-bits {self.scenario.key_bits:,} is out of reach: 1e15 rounds, the most that a plan takes, give "
                f"about {plan.net_key_length:,} net bits."
            )
        return plan

    def _plan_of(self, device: TableDevice, claim: Claim, leak: LeakForecast | None) -> Plan:
        s, p = self.scenario, claim.parameters
        if fault := unproved(claim):  # a score has just been certified, so it is a line
            raise InputError(
                f"the table of entropy lines is damaged, and a plan fails its check: {fault}; delete {cache_folder()}, "
                "or else install diqkd-sim again."
            )
        measured = s.device if isinstance(s.device, Measured) else None
        basis = {"ldpc": MEASURED, "ideal": IDEAL}.get(s.ec, ASSUMED) if s.ec_max is None else ASSUMED
        fields: dict[str, Any] = {
            "claim": claim,
            "leak": leak,
            "advice": self._advice,
            "device": device,
            "soundness": min(1.0, max(s.soundness, claim.soundness)),
            "completeness": _stated(p["eps_ec"] + p["eps_pe"], s.completeness) if leak else s.completeness,
            "eps_ec_basis": basis if s.definition.corrected else NOT_NEEDED,
            "labelling": s.labelling,
            "inversions": s.invert or (),
            "event_rate": event_rate_of(s, device),
            "read_as": measured.read_as if measured else None,
            "fitted_to": measured.input_counts if measured else None,
            "fitted_marks": measured.marks if measured else b"",
        }
        if (draft := PlanFields(**fields)).key_length > draft.hashed_bits:
            raise InputError(
                f"no quantum device has the table of {device.description}, as it would earn more key than it has "
                "outputs; use --score chsh, or take more data."
            )
        fields["eps_ec_basis"] = draft.basis_of_model
        return Plan(**fields)

    def fewest_rounds(self) -> int | None:
        """The rounds from which on there is a key. For a score they come from designs that are not certified."""
        s = self.scenario
        if s.proof != "score":
            return climbing.fewest_rounds(self.goal)

        def designer_for(rounds: int) -> Designer:
            if self._tunes:
                return Tuner.roughly(s.but(rounds=rounds)).designer
            return best_designer(replace(self.goal, rounds=rounds), 10 * SHARE)

        rounds = certifying.fewest_rounds(self.goal, (lambda n: designer_for(n).best) if self._tunes else None)
        if not (rounds and s.demands_completeness):
            return rounds
        designer = designer_for(rounds)
        return shortest.reliable_rounds(designer.goal, designer.best.parameters, designer.best.score)

    def _least_efficiency(self) -> float | None:
        """To a thousandth, what both sides must reach for a key from these rounds. None if none would do."""
        source = self.scenario.source

        def has_key(thousandths: int) -> bool:
            better = self.scenario.but(source=source.raised_to(thousandths / 1000))
            if better.proof == "score":
                return Tuner.roughly(better, until_key=True).designer.best.bits > 0
            return climbing.gains_a_bit(climbing.best_claim(Planner(better).goal))

        if not has_key(1000):
            return None
        steps = range(max(floor(1000 * source.least_efficiency) + 1, _NO_VIOLATION), 1000)
        return (steps.start + bisect_left(steps, True, key=has_key)) / 1000

    def estimated_net_key(self) -> int:
        """What the score theorem would give, from the CHSH value alone, in some hundredths of a second."""
        return max(0, int(estimate(replace(self.goal, ec_max=None)).bits))

    def estimated_fewest_rounds(self) -> int | None:
        return estimated_fewest_rounds(self.goal)


def _stated(completeness: float, goal: float) -> float:
    """At a variable length a plan states what it gets. That is rounded up, but not past a goal that it meets."""
    return min(goal if completeness <= goal else 1.0, float(up(completeness)))


def warn_about_decoding(plan: Plan) -> None:
    """Say so if our decoder is not expected to keep the plan's ε_EC. A plan without a key is never decoded."""
    if not plan.net_key_length:
        return
    eps_ec = plan.parameters["eps_ec"]
    if plan.assumed_completeness:
        _log.warning(
            f"The plan assumes a better code than our decoder, with which up to {up(plan.completeness, '.2g')} of the "
            f"runs abort, and not {up(plan.assumed_completeness, '.2g')}. "
            "--ec ldpc without --ec-max sets a cap that it keeps."
        )
    elif plan.eps_ec_basis == EXTRAPOLATED:
        least = plan.correction.least_measured(plan.rounds, plan.gamma, plan.flip)
        _log.warning(
            f"eps_ec = {up(eps_ec, '.2g')} is extrapolated: at this length, decoding failures are measured down to "
            f"{least:g}. `diqkd collect --engine splitting` measures them for a plan."
        )
