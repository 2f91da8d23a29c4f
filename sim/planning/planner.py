"""From a scenario to a plan."""

import logging
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import floor

from security.asymptotic import LOCAL_NOISE, best_round_entropy
from security.design import Design, Goal
from security.entropy import chsh_of_win, win_of_chsh
from security.lines import tabulated_flips
from security.planner import fewest_rounds, optimise
from security.score import Floats
from security.theorems import THEOREMS, Theorem
from security.theorems.score import ScoreDesign
from security.threshold import last_positive
from sim.basics.rounding import up
from sim.devices.measured import Measured
from sim.devices.models import PRESETS, from_figures, werner
from sim.devices.photonic.optics import Optics
from sim.devices.photonic.search import best_dials
from sim.devices.table import Table, TableDevice, chsh_of
from sim.planning.correction import Correction, key_entropy
from sim.planning.plan import Plan
from sim.planning.plan_file import ASSUMED, EC_BASES, NOT_NEEDED
from sim.planning.protocols import PROTOCOLS
from sim.planning.scenario import Scenario

DEFAULT_NOISE = 0.02
_NO_VIOLATION = 500
"""In thousandths. With less efficiency on either side, no Bell inequality for two inputs is violated."""
_LEAST_MEASURED = 1e-3
"""A campaign of 1,000 trials can test ε_EC down to here. Below, the calibration's tail is an extrapolation."""
_log = logging.getLogger(__name__)


class Planner:
    def __init__(self, scenario: Scenario, device: TableDevice | None = None) -> None:
        self.scenario, self.protocol = scenario, PROTOCOLS[scenario.protocol]
        like = scenario.protocol if self.protocol.securities else "single-basis"  # which `biased` nears at length
        self.theorem: Theorem = THEOREMS[like, scenario.security]
        self._asymptotic = PROTOCOLS[like]
        self.device = device or self._device()
        self.correction = Correction(self.protocol, self.device.table)
        self.goal = Goal(
            rounds=scenario.rounds,
            w_exp=self.device.win,
            soundness=scenario.soundness,
            completeness=scenario.completeness,
            ec_cost=partial(self.correction.cost, scenario.ec),
            ec_share={"ldpc": (0.1, 0.95), "ideal": (1e-6, 0.95)}.get(str(scenario.ec), (0.49, 0.5)),
            bounds=scenario.bounds,
            gamma=scenario.gamma,
            flip=scenario.flip,
            ec_max=scenario.ec_max,
            tag_bits=scenario.tag_bits,
        )

    def plan(self, *, with_min_rounds: bool = True) -> Plan:
        return self.plan_of(optimise(self.theorem, self.goal), with_min_rounds)

    def plan_of(self, design: Design | ScoreDesign, with_min_rounds: bool) -> Plan:
        """With all that its theorem allows."""
        scenario = self.scenario
        measured = scenario.device if isinstance(scenario.device, Measured) else None
        basis = EC_BASES.get(str(scenario.ec), ASSUMED) if scenario.ec_max is None else ASSUMED
        draft = Plan(
            protocol=scenario.protocol,
            security=scenario.security,
            device=self.device,
            design=design,
            key_length=0,
            soundness=scenario.soundness,
            completeness=self._completeness(design),
            eps_ec_basis=NOT_NEEDED if self.protocol.expands else basis,
            labelling=scenario.labelling,
            inversions=scenario.invert,
            event_rate=scenario.event_rate,
            read_as=measured.read_as if measured else None,
            fitted_to=measured.input_counts if measured else None,
        )
        soundness = min(1.0, max(scenario.soundness, draft.guarantee.soundness()))
        plan = replace(
            draft, key_length=0 if draft.cap_rules_out_a_key else draft.guarantee.key_length(), soundness=soundness
        )
        return self.with_remedies(plan) if with_min_rounds else plan

    def with_remedies(self, plan: Plan) -> Plan:
        """For a plan without a key, what would give one."""
        if plan.net_key_length or plan.cap_rules_out_a_key:
            return plan
        return replace(plan, min_rounds=self.fewest_rounds(), min_efficiency=self.least_efficiency())

    def least_efficiency(self) -> float | None:
        """To a thousandth, what both sides must reach for a key from these rounds. None if none would do."""
        optics = self.scenario.optics
        if optics is None or not self.has_key(optics.raised_to(1)):
            return None
        steps = range(max(floor(1000 * min(optics.efficiency)) + 1, _NO_VIOLATION), 1000)
        return (
            steps.start + bisect_left(steps, True, key=lambda step: self.has_key(optics.raised_to(step / 1000)))
        ) / 1000

    def has_key(self, optics: Optics) -> bool:
        planner = Planner(replace(self.scenario, efficiency=optics.efficiency))
        return planner.plan(with_min_rounds=False).net_key_length > 0

    def _completeness(self, design: Design | ScoreDesign) -> float:
        """A variable length has no margin with which to meet a goal, so it reports what it gets."""
        if self.scenario.length == "fixed":
            return self.scenario.completeness
        return min(1.0, float(up(design.parameters["eps_ec"] + design.parameters["eps_pe"])))

    def fewest_rounds(self) -> int | None:
        return fewest_rounds(self.theorem, self.goal)

    def _flips(self) -> tuple[float, ...]:
        bounds = self.scenario.bounds if self.theorem.uses_lines else "certified"
        return tabulated_flips(bounds) if self.scenario.flip is None else (self.scenario.flip,)

    def _entropy(self, win: float, flip: float) -> float:
        return self.theorem.key_share * best_round_entropy(self.theorem, win, flip, self.scenario.bounds)

    def noise_threshold(self) -> float:
        """The Werner noise up to which some number of rounds gives a key, with this error correction."""
        if self.protocol.expands:
            return LOCAL_NOISE

        def rate(noise: float) -> float:
            device = werner(noise)
            cost = partial(Correction(self._asymptotic, device.table).cost, self.scenario.ec, 1e20, 1e-12)
            return max(
                (self._entropy(device.win, p) - cost(p, 1e-3) / 1e20) / (1.001 - 2 * p) ** 2 for p in self._flips()
            )

        return last_positive(rate)

    def _device(self) -> TableDevice:
        s = self.scenario
        if isinstance(s.device, TableDevice):
            return s.device
        if isinstance(s.device, Measured):
            return s.device.device(s.qber, self.protocol.key_bases)
        if s.device is not None:
            return from_figures(*PRESETS[s.device], s.device)
        if s.qber is not None:
            return from_figures(s.chsh or chsh_of_win(s.win), s.qber)
        if s.optics:
            overhead = {"ldpc": 1.07, "ideal": 1.0}.get(str(s.ec)) or float(s.ec)
            return s.optics.device(self.dials_for(s.optics, self._entropy_of, overhead=overhead))
        return werner(DEFAULT_NOISE if s.noise is None else s.noise)

    def _entropy_of(self, table: Table, flip: float) -> float:
        return self._entropy(win_of_chsh(chsh_of(table)), flip)

    def dials_for(self, optics: Optics, eves_ignorance: Callable[[Table, float], float], *, overhead: float) -> Floats:
        """Those with the best asymptotic rate, given a formula for what Eve lacks of a round at each flip."""

        def rate(table: Table, flip: float) -> float:
            leak, share = key_entropy(self._asymptotic, table, flip), self.theorem.key_share
            return eves_ignorance(table, flip) - leak - (overhead - 1) * leak * (1 - leak / share)

        flips = self._flips()
        return best_dials(optics, rate, flips if len(flips) <= 5 else (0.0, 0.01, 0.1, 0.3))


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
