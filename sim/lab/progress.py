"""How a run is going under its plan. It reads both parties' outputs, and publishes and spends nothing."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor

import numpy as np

from ec.reconcile.cost import Leak
from security.forecast.closed_forms import chsh_of, outcome_chances
from security.forecast.lengths import least_total
from security.proofs.arithmetic import Floats
from security.proofs.outcomes import SIFTED, TESTS
from security.proofs.score_theorem import VariableClaim
from sim.devices.drift import with_chsh, with_qber
from sim.devices.statistics import frequencies, wins_of
from sim.devices.table import Table, key_errors
from sim.lab.bell_result import Progress
from sim.lab.timeline import Tables, Timeline, Trend
from sim.planning.correction import Correction
from sim.planning.pace import duration
from sim.planning.plan import Plan
from sim.planning.plan_text import tolerance_text

_DRAWS = 1000


@dataclass(frozen=True)
class Watch:
    plan: Plan
    timeline: Timeline
    refused_by: str | None = None
    """The check of the gate that these rounds fail, if any."""

    @cached_property
    def counts(self) -> Tables:
        return self.timeline.tables.sum(axis=0)  # type: ignore[no-any-return]

    @property
    def rounds(self) -> int:
        return int(self.timeline.ends[-1])

    def to_dict(self, event_rate: float | None) -> Progress:
        plan, chance = self.plan, None
        if self.refused_by:
            gain, wait, chance = 0, None, None if plan.lengths else 0.0
        elif plan.lengths:
            gain, wait = floor(self.balance(self.counts)), self._rounds_to_first_bit()
        else:
            chance, left = self.chance_of_passing, plan.rounds - self.rounds
            gain = plan.net_key_length if not left and chance >= 0.5 else 0
            wait = left if plan.net_key_length and chance >= (0.5 if not left else 1 / _DRAWS) else None
        secret = self.rounds * plan.claim.secret_inputs if gain > 0 else 0
        return {
            "rounds": self.rounds,
            "score": self.score(self.counts) if plan.score else None,
            "predicted_key_length": secret + gain,
            "predicted_net_key_length": gain,
            "rounds_to_first_key": wait,
            "seconds_to_first_key": duration(wait, event_rate),
            "pace": self.pace(self._table(self.timeline.recent)) if plan.lengths else None,
            "chance_of_passing": chance,
            "refused_by": self.refused_by,
        }

    def _table(self, counts: Tables) -> Table:
        return frequencies(counts, self.plan.device.table)

    def _by_outcome(self, counts: Tables) -> Floats:
        """On average over Alice's flips, which are still to be drawn."""
        outcomes: Floats = outcome_chances(counts.sum(axis=(2, 3)).astype(float), self._table(counts), self.plan.flip)
        return outcomes

    def score(self, counts: Tables) -> float:
        assert self.plan.score
        return float(self._by_outcome(counts) @ self.plan.score.values)

    def _leak(self, table: Table, rounds: float, gamma: float) -> Leak:
        return Correction(self.plan.definition, table).leak(rounds, gamma, self.plan.flip, self.plan.correction)

    def balance(self, counts: Tables) -> float:
        """At a variable length, the bits that these rounds have gained. Otherwise their lead over the Bell check.

        That lead is in bits of score, or under a published theorem in lost tests that are still to spare.
        """
        plan, rounds, tests = self.plan, int(counts.sum()), int(counts[:, 2:].sum())
        if plan.lengths and isinstance(claim := plan.claim, VariableClaim):
            claim = replace(claim, lengths=rounds * claim.outputs_a_round) if plan.max_rounds else claim
            leak = self._leak(self._table(counts), rounds, tests / rounds).mean
            hashed = (rounds - self._by_outcome(counts)[SIFTED]) * claim.outputs_a_round
            return min(self.score(counts) - leak - least_total(claim, 0) + 1, float(hashed) - leak)
        if plan.threshold is not None:
            return self.score(counts) - plan.threshold * rounds / plan.rounds
        return (plan.max_losses or 0) * rounds / plan.rounds - (tests - wins_of(counts))

    def pace(self, table: Table) -> float:
        """The bits that a further round gains from a device with this table, at a variable length."""
        assert self.plan.score
        earned = float(outcome_chances(self.plan.inputs, table, self.plan.flip) @ self.plan.score.values)
        rounds = max(self.rounds, self.plan.rounds)
        return earned - self._leak(table, rounds, self.plan.gamma).mean / rounds

    def _rounds_to_first_bit(self) -> int | None:
        debt, pace = 1 - self.balance(self.counts), self.pace(self._table(self.timeline.recent))
        if self.plan.max_rounds:
            return 0 if debt <= 0 else ceil(debt / pace) if pace > 0 else None
        left = self.plan.rounds - self.rounds  # a stored plan must run to its end
        return left if debt <= left * pace else None

    @cached_property
    def chance_of_passing(self) -> float:
        """At a fixed length, if the device goes on as it is now. How well that is known counts too."""
        return self._chance_with(self._table(self.timeline.recent))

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
        """From runs drawn to their end, each with a device that could have given the recent rounds."""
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

    def warning(self) -> tuple[str, str] | None:
        """The code and text of a warning, if the device is on a course that the plan will not survive."""
        plan, worsening = self.plan, _worsening(self.timeline.trends())
        now = self._table(self.timeline.recent)
        if plan.lengths:  # by the planned end, or else after a further quarter
            ahead = self._continued(now, worsening, max(plan.rounds, 1.25 * self.rounds))
            survives, fate = min(self.pace(now), self.pace(ahead)) > 0, "further rounds lose more key than they earn"
        else:
            ahead = self._continued(now, worsening, (self.rounds + plan.rounds) / 2)
            survives = min(self.chance_of_passing, self._chance_with(ahead) if worsening else 1) >= 0.5
            fate = "the run will probably abort"
        if survives:
            return None
        texts = {"chsh": "S falls from {:.3f} to {:.3f}", "qber": "the QBER rises from {:.2%} to {:.2%}"}
        likely = _worsening(self.timeline.trends(errors=2))  # less evidence names a cause than raises an alarm
        drifts = [texts[name].format(*self.timeline.first_and_last(name)) for name in likely]
        tolerated = f" Over all its {plan.rounds:,} rounds the plan tolerates {tolerance_text(plan, plan.tolerance)}."
        tolerated = tolerated if plan.tolerance else ""
        if drifts:
            change = f"From the first quarter of this log to the last, {' and '.join(drifts)}."
            return "drift", f"{change} If that drift goes on, {fate}.{tolerated}"
        return "off-plan", f"The device is worse than planned, and as it is, {fate}.{tolerated}"

    def _continued(self, table: Table, trends: dict[str, Trend], rounds: float) -> Table:
        """The device at a later round, if these trends go on."""
        if "chsh" in trends:
            table = with_chsh(table, min(max(trends["chsh"].at(rounds), 0), chsh_of(table)))
        if "qber" in trends and self.plan.definition.has_key_rounds:
            weights = self.plan.definition.key_bases
            now = float(np.average(key_errors(table), weights=weights))
            table = with_qber(table, max(min(trends["qber"].at(rounds), 0.4), now), weights)
        return np.clip(table, 0, 1)


def _worsening(trends: dict[str, Trend]) -> dict[str, Trend]:
    return {name: line for name, line in trends.items() if (line.slope > 0) == (name == "qber")}
