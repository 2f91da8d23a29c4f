"""From a scenario to a plan."""

import logging
from bisect import bisect_left
from dataclasses import replace
from functools import cached_property
from math import floor
from typing import Any

import numpy as np

from security.forecast.lengths import LeakForecast
from security.proofs.claim import Claim
from security.proofs.entropy import chsh_of_win
from security.search.designer import certifying
from security.search.designer.certifying import FOR_PURE_STATES, SHARE, USUAL, best_designer, certified_claim
from security.search.designer.estimate import estimate, estimated_fewest_rounds
from security.search.goal import Goal
from security.search.lines import cache_folder
from security.search.published import climbing
from sim.basics.errors import InputError
from sim.basics.rounding import up
from sim.devices.measured import Measured
from sim.devices.models import PRESETS, from_figures, werner
from sim.devices.source import Source
from sim.devices.table import TableDevice
from sim.planning.goals import LongRun, goal_for
from sim.planning.plan import Plan, unproved
from sim.planning.plan_fields import PlanFields
from sim.planning.plan_file import ASSUMED, EC_BASES, NOT_NEEDED
from sim.planning.scenario import Scenario
from sim.planning.tuning import finely_tuned, roughly_tuned

_NO_VIOLATION = 500
"""In thousandths. With less efficiency on either side, no Bell inequality for two inputs is violated."""
_LEAST_MEASURED = 1e-3
"""A campaign of 1,000 trials can test ε_EC down to here. Below, the calibration's tail is an extrapolation."""
_log = logging.getLogger(__name__)


class Planner:
    def __init__(self, scenario: Scenario, device: TableDevice | None = None) -> None:
        """A `device` takes the place of the scenario's, and is not tuned."""
        self.scenario, self._given = scenario, device
        has_settings = bool(scenario.source and scenario.source.settings)
        self._tunes_with_score = scenario.proof == "score" and has_settings and not device

    @cached_property
    def device(self) -> TableDevice:
        """A source is tuned here for its CHSH value and its errors. A score plan tunes it again, for the score."""
        s = self.scenario
        if self._given or isinstance(s.device, TableDevice):
            return self._given or s.device
        if isinstance(s.device, Measured):
            return s.device.device(s.qber, s.definition.key_bases)
        if s.device is not None:
            return from_figures(*PRESETS[s.device], s.device)
        if s.qber is not None:
            return from_figures(s.chsh or chsh_of_win(s.win), s.qber)
        if isinstance(s.source, Source):
            long_run, overhead = LongRun(s), {"ldpc": 1.07, "ideal": 1.0}.get(s.ec, s.ec)
            return s.source.device(long_run.settings(s.source, long_run.entropy_from_chsh, overhead=overhead))
        return werner(s.noise)

    @cached_property
    def goal(self) -> Goal:
        return goal_for(self.scenario, self.device.table)

    def event_rate(self, device: TableDevice) -> float | None:
        """The scenario's, or else that of its source at the device's settings."""
        source, rate = self.scenario.source, self.scenario.event_rate
        if rate is None and source and device.settings:
            rate = source.event_rate({name: np.array(device.settings[name]) for name in source.settings})
        return None if rate is None else float(rate)

    def plan(self, *, with_remedies: bool = True) -> Plan:
        """The plan with the longest key. If there is none, its remedies are the rounds or efficiency that give one."""
        if self._tunes_with_score:
            designer, device = finely_tuned(self.scenario)
            plan = self._plan_of(device, *certified_claim(designer, FOR_PURE_STATES))
        elif self.scenario.proof == "score":
            plan = self._plan_of(self.device, *certified_claim(best_designer(self.goal, SHARE), USUAL))
        else:
            plan = self._plan_of(self.device, climbing.best_claim(self.goal), None)
        if not with_remedies or plan.net_key_length or plan.cap_rules_out_a_key:
            return plan
        if self._tunes_with_score:
            _log.info("No key. Looking for the rounds and the efficiency that would give one.")
        return replace(plan, min_rounds=self.fewest_rounds(), min_efficiency=self._least_efficiency())

    def _plan_of(self, device: TableDevice, claim: Claim, leak: LeakForecast | None) -> Plan:
        s, p = self.scenario, claim.parameters
        if fault := unproved(claim):  # a score has just been certified, so it is a line
            raise InputError(
                f"the table of entropy lines is damaged, and a plan fails its check: {fault}; delete {cache_folder()}, "
                "or else install diqkd-sim again."
            )
        measured = s.device if isinstance(s.device, Measured) else None
        basis = EC_BASES.get(s.ec, ASSUMED) if s.ec_max is None else ASSUMED
        fields: dict[str, Any] = {
            "claim": claim,
            "leak": leak,
            "device": device,
            "soundness": min(1.0, max(s.soundness, claim.soundness())),
            # A variable length has no margin with which to meet a goal, so it reports what it gets.
            "completeness": min(1.0, float(up(p["eps_ec"] + p["eps_pe"]))) if leak else s.completeness,
            "eps_ec_basis": basis if s.definition.corrected else NOT_NEEDED,
            "labelling": s.labelling,
            "inversions": s.invert or (),
            "event_rate": self.event_rate(device),
            "read_as": measured.read_as if measured else None,
            "fitted_to": measured.input_counts if measured else None,
        }
        if (draft := PlanFields(**fields)).key_length > draft.hashed_bits:
            raise InputError(
                f"no quantum device has the table of {device.description}, as it would earn more key than it has "
                "outputs; use --score chsh, or take more data."
            )
        return Plan(**fields)

    def fewest_rounds(self) -> int | None:
        """The rounds from which on there is a key. For a score they come from designs that are not certified."""
        if self._tunes_with_score:
            return certifying.fewest_rounds(self.goal, lambda n: roughly_tuned(self.scenario.but(rounds=n))[0].best)
        if self.scenario.proof == "score":
            return certifying.fewest_rounds(self.goal)
        return climbing.fewest_rounds(self.goal)

    def _least_efficiency(self) -> float | None:
        """To a thousandth, what both sides must reach for a key from these rounds. None if none would do."""
        source = self.scenario.source

        def has_key(thousandths: int) -> bool:
            better = self.scenario.but(source=source.raised_to(thousandths / 1000))
            if better.proof == "score":
                return roughly_tuned(better, until_key=True)[0].best.bits > 0
            return climbing.gains_a_bit(climbing.best_claim(Planner(better).goal))

        if source is None or "efficiency" not in source.values or not has_key(1000):
            return None
        steps = range(max(floor(1000 * source.least_efficiency) + 1, _NO_VIOLATION), 1000)
        return (steps.start + bisect_left(steps, True, key=has_key)) / 1000

    def estimated_net_key(self) -> int:
        """What the score theorem would give, from the CHSH value alone, in some hundredths of a second."""
        return max(0, int(estimate(replace(self.goal, ec_max=None)).bits))

    def estimated_fewest_rounds(self) -> int | None:
        return estimated_fewest_rounds(self.goal)


def warn_about_decoding(plan: Plan) -> None:
    """Say so if our decoder is not expected to keep the plan's ε_EC. A plan without a key is never decoded."""
    if not plan.net_key_length:
        return
    eps_ec = plan.parameters["eps_ec"]
    failure = plan.correction.leak(plan.rounds, plan.gamma, plan.flip).failure(plan.leak_bound)
    if failure > 1.5 * eps_ec:
        _log.warning(
            f"Within {plan.leak_bound:,} bits our decoder is expected to fail with probability up to "
            f"{up(failure, '.2g')}, not eps_ec = {up(eps_ec, '.2g')}. "
            "--ec ldpc without --ec-max sets a cap that it keeps."
        )
    elif eps_ec < 0.99 * _LEAST_MEASURED and plan.eps_ec_basis == EC_BASES["ldpc"]:
        _log.warning(
            f"eps_ec = {up(eps_ec, '.2g')} is extrapolated: decoding failures are measured down to {_LEAST_MEASURED:g}."
        )
