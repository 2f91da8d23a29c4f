"""From a scenario to the plan with the longest key. Each kind of theorem has a planner of its own."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from security.forecast.lengths import LeakForecast
from security.proofs.arithmetic import Floats
from security.proofs.claim import Claim
from security.proofs.claim_file import MAX_ROUNDS
from security.search import shortest
from security.search.designer import certifying
from security.search.designer.certifying import (
    FOR_PURE_STATES,
    SHARE,
    USUAL,
    allowance_costs,
    best_designer,
    certified_claim,
)
from security.search.designer.cutting import Designer
from security.search.designer.estimate import estimate, estimated_fewest_rounds, quick_estimate
from security.search.designer.settling import settled
from security.search.goal import Goal
from security.search.lines import cache_folder
from security.search.proving import unproved_bound
from security.search.published import climbing
from sim.basics.errors import InputError
from sim.basics.rounding import up
from sim.devices.measured import Measured
from sim.devices.source import Source
from sim.devices.table import TableDevice
from sim.planning.decoding_aborts import with_eps_ec_checked
from sim.planning.goals import event_rate_of, goal_for_device
from sim.planning.plan import Advice, Plan
from sim.planning.plan_file import ASSUMED, IDEAL, MEASURED
from sim.planning.scenario import Scenario
from sim.planning.tuning import Tuner, for_long_runs, for_published_theorem


def planner_for(scenario: Scenario, device: TableDevice | None = None, advice: Advice | None = None) -> "Planner":
    """The planner for the scenario's theorem. A `device` takes the place of the scenario's, and is not tuned.

    A matrix costs the same whatever the errors, so a search would not spare it any. Its device, test probability and
    biases are those that would be best for a code at 1.1 times the Shannon limit.
    """
    if scenario.code and scenario.ec is not scenario.code:
        drafter = planner_for(scenario.but(code=None, demands_completeness=False), device)
        draft = (scenario.key_bits and drafter.shortest_plan(scenario.key_bits)) or drafter.plan()
        biases = draft.claim.input_biases if draft.definition.biased else None
        scenario, device = scenario.but(ec=scenario.code, gamma=draft.gamma, biases=biases), draft.device
        _check_rate(scenario, draft)
    return (ScorePlanner if scenario.proof == "score" else PublishedPlanner)(scenario, device, advice)


def _check_rate(scenario: Scenario, draft: Plan) -> None:
    sent = draft.correction.cost(scenario.ec, draft.rounds, draft.gamma, draft.flip, 0)
    if sent < (limit := draft.rounds * draft.h_hon):
        remedy = "take a matrix with more rows" if draft.net_key_length else "a good code would give no key here either"
        raise InputError(
            f"--code, {scenario.code}, would send {sent:,.0f} bits, and this device needs at least {limit:,.0f}, the "
            f"Shannon limit; {remedy}."
        )


class Planner(ABC):
    def __init__(self, scenario: Scenario, device: TableDevice | None = None, advice: Advice | None = None) -> None:
        self.scenario, self.given_device, self.advice = scenario, device, advice
        self.tunes = bool(scenario.source and scenario.source.settings) and not device

    @abstractmethod
    def plan(self) -> Plan:
        """The plan with the longest key for the scenario's rounds or duration."""

    @abstractmethod
    def shortest_plan(self, key_bits: int) -> Plan | None:
        """The plan with the fewest rounds that gives so many net bits; None if no number of rounds does."""

    @abstractmethod
    def fewest_rounds(self) -> int | None:
        """About the rounds from which on there is a key."""

    @abstractmethod
    def has_key(self) -> bool:
        """Whether the scenario's source gives a key, found without the work of a whole plan."""

    @abstractmethod
    def net_keys(self, rounds: Sequence[int]) -> list[int]:
        """For a plot: about the net key from each of these rising numbers of rounds."""

    @cached_property
    def device(self) -> TableDevice:
        """The honest device. A source is tuned here for its S and its errors; a plan may retune it for its length."""
        if fixed := self.given_device or self.scenario.fixed_device():
            return fixed
        source, vector = self._for_long_runs
        return source.device(vector)

    @cached_property
    def goal(self) -> Goal:
        return goal_for_device(self.scenario, self.device)

    @property
    def event_rate(self) -> float | None:
        return event_rate_of(self.scenario, self.device)

    def lasting(self, rounds: int, device: TableDevice) -> Scenario:
        """The scenario for the time that this device takes for these rounds, if that is known."""
        rate = event_rate_of(self.scenario, device)
        if rate and rounds < MAX_ROUNDS / 100:
            return self.scenario.but(duration=rounds / rate)
        return self.scenario.but(rounds=rounds)

    @cached_property
    def _for_long_runs(self) -> tuple[Source, Floats]:
        return for_long_runs(self.scenario)

    def _plan_of(
        self, device: TableDevice, claim: Claim, leak: LeakForecast | None = None, costs: dict[str, float] | None = None
    ) -> Plan:
        scenario = self.scenario
        measured = scenario.device if isinstance(scenario.device, Measured) else None
        basis = {"ldpc": MEASURED, "ideal": IDEAL}.get(str(scenario.ec), ASSUMED)
        completeness = scenario.completeness
        if leak:  # a variable length states what it gets: rounded up, but not past a goal that it meets
            both = claim.parameters["eps_ec"] + claim.parameters["eps_pe"]
            completeness = min(completeness if both <= completeness else 1.0, float(up(both)))
        plan = Plan(
            claim=claim,
            leak=leak,
            code=scenario.code,
            score_costs=costs or {},
            advice=self.advice,
            device=device,
            soundness=min(1.0, max(scenario.soundness, claim.soundness)),
            completeness=completeness,
            eps_ec_basis=basis if scenario.ec_max is None else ASSUMED,
            signs=scenario.signs,
            event_rate=event_rate_of(scenario, device),
            read_as=measured.read_as if measured else None,
            fitted_to=measured.input_counts if measured else None,
            fitted_marks=measured.marks if measured else b"",
        )
        return with_eps_ec_checked(plan)


class PublishedPlanner(Planner):
    def plan(self) -> Plan:
        device = for_published_theorem(self.scenario, *self._for_long_runs) if self.tunes else self.device
        goal = goal_for_device(self.scenario, device)
        claim = climbing.best_claim(goal)
        if not climbing.gains_a_bit(claim):
            claim = climbing.claim_near_first_key(goal) or claim
        if fault := unproved_bound(claim):
            raise InputError(
                f"the table of entropy lines is damaged, and a plan fails its check: {fault}; delete {cache_folder()}, "
                "or else install diqkd-sim again."
            )
        return self._plan_of(device, claim)

    def shortest_plan(self, key_bits: int) -> Plan | None:
        """Find the rounds for a device, tune the device for the time that those take, and find the rounds again."""
        device, rounds = self.device, shortest.published_rounds(self.goal, key_bits)
        for _ in range(2 if self.tunes and self.scenario.model.open_parameters else 0):
            if rounds:
                device = for_published_theorem(self.lasting(rounds, device), *self._for_long_runs)
                rounds = shortest.published_rounds(goal_for_device(self.scenario, device), key_bits, rounds)
        return PublishedPlanner(self.scenario.but(rounds=rounds), device, self.advice).plan() if rounds else None

    def fewest_rounds(self) -> int | None:
        return climbing.fewest_rounds(self.goal)

    def has_key(self) -> bool:
        return climbing.gains_a_bit(climbing.best_claim(self.goal))

    def net_keys(self, rounds: Sequence[int]) -> list[int]:
        return list(climbing.net_keys(self.goal, rounds))


class ScorePlanner(Planner):
    def plan(self) -> Plan:
        scenario = self.scenario
        if self._is_local:
            plan = self._plan_of(self.device, *certifying.local_claim(self.goal))
        elif self.tunes:
            tuner = Tuner.roughly(scenario)
            plan = self._certified_plan(tuner.finely(), tuner.designer)
        else:
            plan = self._certified_plan(self.device, best_designer(self.goal, SHARE))
        if not scenario.demands_completeness or plan.planned_completeness <= scenario.completeness:
            return plan
        if scenario.ec_max is not None and plan.parameters["eps_ec"] > scenario.completeness:
            raise InputError(
                f"--ec-max {scenario.ec_max:,} is too low for --completeness {scenario.completeness:g}, as error "
                f"correction would fail with a chance of up to {up(plan.parameters['eps_ec'])}; leave one of them out."
            )
        return replace(plan, length_limit=0) if scenario.assured else self._assured.plan()

    def shortest_plan(self, key_bits: int) -> Plan | None:
        device = self.device
        if self._is_local:
            return None
        rounds = shortest.estimated_rounds(self.goal, key_bits) or self.fewest_rounds()
        if not rounds:
            return None
        if self.tunes:
            tuner = Tuner.roughly(self.lasting(rounds, device))
            for _ in range(2):
                if not (rounds := shortest.designed_rounds(tuner.designer, key_bits)):
                    return None
                lasting = self.lasting(rounds, tuner.scenario.model.device(tuner.vector))
                tuner.scenario = lasting.but(source=tuner.scenario.source)
                device, designer = tuner.finely(), tuner.designer
        else:
            designer = best_designer(replace(self.goal, rounds=rounds), 10 * SHARE)
            if not shortest.designed_rounds(designer, key_bits):
                return None
        designer.improve(SHARE)
        score, parameters = certified_claim(designer, self._effort)[0].score, designer.best.parameters
        if not (rounds := shortest.certified_rounds(designer.goal, parameters, score, key_bits)):
            return None
        if self.scenario.demands_completeness:  # which a key of a few bits could miss
            rounds = max(rounds, shortest.reliable_rounds(designer.goal, parameters, score) or 0)
        claim, leak = settled(replace(designer.goal, rounds=rounds), parameters, score)
        return self._plan_of(device, claim, leak, allowance_costs(designer))

    def _certified_plan(self, device: TableDevice, designer: Designer) -> Plan:
        return self._plan_of(device, *certified_claim(designer, self._effort), allowance_costs(designer))

    def fewest_rounds(self) -> int | None:
        """About the rounds from which on there is a key, from designs that are not certified."""
        if self.scenario.demands_completeness and not self.scenario.assured:
            return self._assured.fewest_rounds()
        draft_for = (lambda rounds: self._rough_designer(rounds).best) if self.tunes else None
        rounds = certifying.fewest_rounds(self.goal, draft_for)
        if not (rounds and self.scenario.demands_completeness):
            return rounds
        designer = self._rough_designer(rounds)
        return shortest.reliable_rounds(designer.goal, designer.best.parameters, designer.best.score)

    def has_key(self) -> bool:
        scenario = self._assured.scenario if self.scenario.demands_completeness else self.scenario
        return Tuner.roughly(scenario, until_key=True).designer.best.bits > 0

    def net_keys(self, rounds: Sequence[int]) -> list[int]:
        return [max(0, int(quick_estimate(replace(self.goal, rounds=count)).bits)) for count in rounds]

    def estimated_net_key(self) -> int:
        """An estimate of the net key from the CHSH value alone. It takes some hundredths of a second."""
        return max(0, int(estimate(replace(self.goal, ec_max=None)).bits))

    def estimated_fewest_rounds(self) -> int | None:
        return estimated_fewest_rounds(self.goal)

    @property
    def _assured(self) -> "ScorePlanner":
        """A planner that designs the score for unlucky runs, and not for the mean length."""
        return ScorePlanner(self.scenario.but(assured=True), self.given_device, self.advice)

    def _rough_designer(self, rounds: int) -> Designer:
        if self.tunes:
            return Tuner.roughly(self.scenario.but(rounds=rounds)).designer
        return best_designer(replace(self.goal, rounds=rounds), 10 * SHARE)

    @property
    def _is_local(self) -> bool:
        """Whether the device has a local model. False for a lossy source: the score's search may find a violation."""
        return not (self.tunes and self.scenario.model.is_lossy) and self.goal.is_local

    @property
    def _effort(self) -> certifying.Effort:
        return FOR_PURE_STATES if self.tunes and not self.scenario.model.heralded else USUAL
