"""How a run is going under its plan. It reads both parties' outputs, and publishes and spends nothing."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor
from typing import ClassVar, NamedTuple

import numpy as np

from ec.reconcile.cost import Leak
from security.forecast.closed_forms import chsh_of, outcome_chances
from security.proofs.arithmetic import Floats
from security.proofs.outcomes import TESTS
from sim.devices.drift import with_chsh, with_qber
from sim.devices.statistics import frequencies
from sim.devices.table import Table, key_errors
from sim.lab.bell_result import Progress
from sim.lab.timeline import Tables, Timeline, Trend
from sim.planning.correction import Correction
from sim.planning.length_text import tolerance_text
from sim.planning.pace import duration
from sim.planning.plan import Plan

_DRAWS = 1000


class _Prospects(NamedTuple):
    gain: int
    """The net bits of key if the run stopped now."""
    wait: int | None
    """The rounds until there is a key; None if none is to be expected."""
    pace: float | None = None
    chance: float | None = None


def watch_of(plan: Plan, timeline: Timeline, refused_by: str | None) -> "Watch":
    return {"fixed": FixedWatch, "variable": VariableWatch}[plan.length](plan, timeline, refused_by)


@dataclass(frozen=True)
class Watch(ABC):
    plan: Plan
    timeline: Timeline
    refused_by: str | None
    """The check of the gate that these rounds fail, if any."""

    fate: ClassVar[str]
    """What happens to a run whose device is too poor."""

    @abstractmethod
    def _prospects(self) -> _Prospects: ...

    @abstractmethod
    def _survives(self, trends: dict[str, Trend]) -> bool:
        """Whether the run will do well enough, with the device as it is now and if these trends go on."""

    @cached_property
    def counts(self) -> Tables:
        return self.timeline.tables.sum(axis=0)  # type: ignore[no-any-return]

    @property
    def rounds(self) -> int:
        return int(self.timeline.ends[-1])

    @cached_property
    def _now(self) -> Table:
        """The device as it is now."""
        return self._table(self.timeline.recent)

    def to_dict(self, event_rate: float | None) -> Progress:
        gain, wait, pace, chance = _Prospects(0, None) if self.refused_by else self._prospects()
        secret_input_bits = self.rounds * self.plan.claim.secret_inputs if gain > 0 else 0
        score = self.plan.score
        return {
            "rounds": self.rounds,
            "score": float(self._by_outcome(self.counts) @ score.values) if score else None,
            "predicted_key_length": secret_input_bits + gain,
            "predicted_net_key_length": gain,
            "rounds_to_first_key": wait,
            "seconds_to_first_key": duration(wait, event_rate),
            "pace": pace,
            "chance_of_passing": chance,
            "refused_by": self.refused_by,
        }

    def balance(self, counts: Tables) -> float:
        """How the run stands after these rounds, in the units of the forecast's `balance_name`."""
        rounds, tests = int(counts.sum()), int(counts[:, 2:].sum())
        leak = self._leak(self._table(counts), rounds, tests / rounds).mean
        return self.plan.forecast.balance(self._by_outcome(counts), leak)

    def warning(self) -> tuple[str, str] | None:
        """The code and text of a warning, if the device is on a course that the plan will not survive."""
        if self._survives(_worsening(self.timeline.trends())):
            return None
        texts = {"chsh": "S falls from {:.3f} to {:.3f}", "qber": "the QBER rises from {:.2%} to {:.2%}"}
        likely = _worsening(self.timeline.trends(errors=2))  # less evidence names a cause than raises an alarm
        drifts = [texts[name].format(*self.timeline.first_and_last(name)) for name in likely]
        ending = f"{self.fate}."
        if self.plan.tolerance:
            ending += f" Over all its {self.plan.rounds:,} rounds the plan tolerates {tolerance_text(self.plan)}."
        if drifts:
            change = f"From the first quarter of this log to the last, {' and '.join(drifts)}."
            return "drift", f"{change} If that drift goes on, {ending}"
        return "off-plan", f"The device is worse than planned, and as it is, {ending}"

    def _table(self, counts: Tables) -> Table:
        return frequencies(counts, self.plan.device.table)

    def _by_outcome(self, counts: Tables) -> Floats:
        """The counts by outcome, on average over Alice's flips, which are still to be drawn."""
        outcomes: Floats = outcome_chances(counts.sum(axis=(2, 3)).astype(float), self._table(counts), self.plan.flip)
        return outcomes

    def _leak(self, table: Table, rounds: float, gamma: float) -> Leak:
        return Correction(self.plan.definition, table).leak(rounds, gamma, self.plan.flip, self.plan.correction)

    def _continued(self, table: Table, trends: dict[str, Trend], rounds: float) -> Table:
        """The device at a later round, if these trends go on."""
        if "chsh" in trends:
            table = with_chsh(table, min(max(trends["chsh"].at(rounds), 0), chsh_of(table)))
        if "qber" in trends and self.plan.definition.has_key_rounds:
            weights = self.plan.definition.key_bases
            now = float(np.average(key_errors(table), weights=weights))
            table = with_qber(table, max(min(trends["qber"].at(rounds), 0.4), now), weights)
        return np.clip(table, 0, 1)


class VariableWatch(Watch):
    fate = "further rounds lose more key than they earn"

    def _prospects(self) -> _Prospects:
        balance, pace = self.balance(self.counts), self.pace(self._now)
        debt, left = 1 - balance, self.plan.rounds - self.rounds
        if not self.plan.claim.may_stop:
            wait = left if debt <= left * pace else None
        elif debt <= 0:
            wait = 0
        else:
            wait = ceil(debt / pace) if pace > 0 else None
        return _Prospects(floor(balance), wait, pace=pace)

    def _survives(self, trends: dict[str, Trend]) -> bool:
        """Whether rounds gain key both now and later: at the planned end, or at least a quarter further on."""
        ahead = self._continued(self._now, trends, max(self.plan.rounds, 1.25 * self.rounds))
        return min(self.pace(self._now), self.pace(ahead)) > 0

    def pace(self, table: Table) -> float:
        """The bits that a further round gains from a device with this table."""
        assert self.plan.score
        earned = float(outcome_chances(self.plan.inputs, table, self.plan.flip) @ self.plan.score.values)
        rounds = max(self.rounds, self.plan.rounds)
        return earned - self._leak(table, rounds, self.plan.gamma).mean / rounds


class FixedWatch(Watch):
    fate = "the run will probably abort"

    def _prospects(self) -> _Prospects:
        chance, left, gain = self.chance_of_passing, self.plan.rounds - self.rounds, self.plan.net_key_length
        least_chance = 1 / _DRAWS if left else 0.5
        has_hope = gain and chance >= least_chance
        return _Prospects(gain if has_hope and not left else 0, left if has_hope else None, chance=chance)

    def _survives(self, trends: dict[str, Trend]) -> bool:
        ahead = self._continued(self._now, trends, (self.rounds + self.plan.rounds) / 2)
        return min(self.chance_of_passing, self._chance_with(ahead) if trends else 1) >= 0.5

    @cached_property
    def chance_of_passing(self) -> float:
        """The chance of a key if the device goes on as it is now, allowing for how well that is known."""
        return self._chance_with(self._now)

    def _chance_with(self, coming: Table) -> float:
        plan, left, recent = self.plan, self.plan.rounds - self.rounds, self.timeline.recent
        share = left / plan.rounds
        final = (1 - share) * self._table(self.counts) + share * coming
        tests = (self.counts[:, 2:].sum() + left * plan.gamma) / plan.rounds
        leak, correction = self._leak(final, plan.rounds, tests), Correction(plan.definition, final)
        # The errors so far are known, so only those still to come vary, with what is not known of their rate.
        of_errors = min(0.9 * leak.variance, correction.surprise_variance(plan.rounds, tests, plan.flip))
        variance = leak.variance + of_errors * (share * (1 + left / recent.sum()) - 1)
        return self._chance_of_bell_check(coming) * (1 - replace(leak, variance=variance).failure(plan.ec_max))

    def _chance_of_bell_check(self, coming: Table) -> float:
        """The share of simulated completions that pass, each with a device that could have given the recent rounds."""
        plan, left, rng = self.plan, self.plan.rounds - self.rounds, np.random.default_rng(0)
        so_far, seen = np.round(self._by_outcome(self.counts)).astype(np.int64), self.timeline.recent.sum(axis=(2, 3))
        if not left:
            return float(plan.claim.accepts(so_far))
        passed = 0
        for _ in range(_DRAWS):
            table = self._table(rng.multinomial(seen, coming.reshape(2, 4, 8)).reshape(2, 4, 2, 4))
            tests = rng.binomial(left, plan.gamma)
            if plan.definition.fixed_tests:
                tests = min(left, max(0, round(plan.gamma * plan.rounds) - int(so_far[TESTS].sum())))
            drawn = so_far.copy()
            for rounds, gamma in ((tests, 1.0), (left - tests, 0.0)):
                if rounds:
                    chances = outcome_chances(plan.definition.input_table(gamma), table, plan.flip)
                    drawn += rng.multinomial(rounds, chances / chances.sum())
            passed += plan.claim.accepts(drawn)
        return passed / _DRAWS


def _worsening(trends: dict[str, Trend]) -> dict[str, Trend]:
    """The trends in which the QBER rises or S falls."""
    towards_worse = {"qber": 1, "chsh": -1}
    return {name: line for name, line in trends.items() if towards_worse[name] * line.slope > 0}
