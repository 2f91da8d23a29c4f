"""Judge a task's counts against its plan. Simulation can refute a theorem's promise, never prove it."""

from dataclasses import dataclass

from security.forecast.binomial import clopper_pearson
from sim.basics.rounding import down, interval, up
from sim.campaign.rare.estimates import Estimate, Rates
from sim.campaign.tally import Tally
from sim.planning.plan import Plan

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"


@dataclass(frozen=True)
class Check:
    name: str
    verdict: str
    detail: str


@dataclass(frozen=True, kw_only=True)
class Judge:
    plan: Plan
    tally: Tally
    confidence: float
    full: bool
    """The trials ran error correction and hashing."""
    as_planned: bool
    """The real device has the planned statistics, so completeness applies."""
    attacked: bool
    predicted_bell_abort: float | None
    rates: Rates | None = None
    """Of the splitting engine, in place of the tally's counts."""

    def checks(self) -> list[Check]:
        return self._of_rates(self.rates) if self.rates else self._of_counts()

    def _of_rates(self, rates: Rates) -> list[Check]:
        p, checks = self.plan.parameters, []
        either = min(1, p["eps_ec"] + p["eps_pe"])
        if self.as_planned and self.plan.definition.corrected:
            checks.append(self._estimated("completeness", rates.either, either, "aborts"))
            checks.append(self._estimated("completeness-decoding", rates.decoding, p["eps_ec"], "wrong guesses"))
        if self.as_planned:
            bound = either if self.plan.lengths else p["eps_pe"]
            checks.append(self._estimated("completeness-bell", rates.bell, bound, "Bell aborts"))
        if (exact := self.predicted_bell_abort) is not None:
            _, low, high, resolved = rates.bell
            detail = f"rate {interval(low, high, '.4g')}, exact probability {exact:.4g}"
            checks.append(self._always("bell-prediction", low <= exact <= high, resolved, detail))
        return [*checks, self._key_length()]

    def _estimated(self, name: str, found: Estimate, bound: float, what: str) -> Check:
        detail = f"{what} in {self.tally.trials:,} repeats: rate {interval(found.low, found.high)}, bound {up(bound)}"
        remark = "" if found.resolved else "; too few repeats met one for a closer interval"
        return Check(name, _verdict(found.low, found.high, bound), detail + remark)

    def _of_counts(self) -> list[Check]:
        t, p, checks = self.tally, self.plan.parameters, []
        corrected, either = self.full and bool(self.plan.definition.corrected), min(1, p["eps_ec"] + p["eps_pe"])
        if self.as_planned and corrected:
            checks.append(self._rate("completeness", t.aborts, t.trials, either, "aborts"))
            checks.append(self._rate("completeness-decoding", t.wrong_guesses, t.trials, p["eps_ec"], "wrong guesses"))
        if self.as_planned:
            bound = either if self.plan.lengths else p["eps_pe"]  # a high leak can leave a variable length at nothing
            checks.append(self._rate("completeness-bell", t.right_guesses_failing_bell, t.trials, bound, "Bell aborts"))
        if self.predicted_bell_abort is not None:
            checks.append(self._prediction(self.predicted_bell_abort))
        if corrected:
            checks.append(
                self._rate("correctness", t.key_mismatches, t.trials, p["eps_h"], "accepted runs with unequal keys")
            )
            if exposed := t.wrong_guesses_passing_bell:
                what = "wrong guesses that passed the Bell check and the tag too"
                checks.append(self._rate("correctness-tag", t.wrong_guesses_accepted, exposed, p["eps_h"], what))
            checks.append(
                self._always(
                    "leakage",
                    t.most_leak <= self.plan.ec_max,
                    t.trials,
                    f"at most {t.most_leak:,} bits of ec_max = {self.plan.ec_max:,}",
                )
            )
        checks.append(self._key_length())
        if self.full and self.attacked:
            checks.append(self._secrecy())
        return checks

    def _rate(self, name: str, events: int, trials: int, bound: float, what: str) -> Check:
        low, high = clopper_pearson(events, trials, self.confidence)
        detail = f"{events:,} {what} in {trials:,}: rate {interval(low, high)}, bound {up(bound)}"
        return Check(name, _verdict(low, high, bound), detail)

    def _always(self, name: str, kept: bool, cases: int, detail: str) -> Check:
        return Check(name, FAILS if not kept else HOLDS if cases else UNDECIDED, detail)

    def _prediction(self, predicted: float) -> Check:
        """A wrong guess hides how the true outputs would have scored, so it may count either way."""
        t = self.tally
        low = clopper_pearson(t.right_guesses_failing_bell, t.trials, self.confidence)[0]
        high = clopper_pearson(t.right_guesses_failing_bell + t.wrong_guesses, t.trials, self.confidence)[1]
        detail = f"rate {interval(low, high, '.4g')}, exact probability {predicted:.4g}"
        return self._always("bell-prediction", low <= predicted <= high, t.trials - t.wrong_guesses, detail)

    def _key_length(self) -> Check:
        plan, wrong = self.plan, self.tally.wrong_key_lengths
        stored, allowed = plan.length_limit or 0, plan.allowed_length
        detail = f"plan {stored:,} bits, theorem {allowed:,}"
        if lengths := self.tally.lengths:
            detail = (
                f"{lengths.mean:,.0f} ± {lengths.deviation:,.0f} bits, planned {plan.expected_key_length:,} ± "
                f"{plan.key_length_deviation:,}"
            )
        if self.full:
            detail += f", {wrong:,} keys of another length{' than the theorem gives' if plan.lengths else ''}"
        return self._always("key-length", not wrong and stored <= allowed, 1, detail)

    def _secrecy(self) -> Check:
        margin, share = self.tally.least_secrecy_margin, self.tally.most_secrecy_share
        detail = "no run was accepted"
        if margin is not None:
            detail = f"Eve lacked at least {down(margin, ',.0f')} bits beyond key and leak"
        if share is not None:
            detail += f", which came to {up(share, '.2%')} of her ignorance at most"
        return self._always("secrecy-budget", margin is None or margin > 0, self.tally.trials, detail)


def _verdict(low: float, high: float, bound: float) -> str:
    return FAILS if low > bound else HOLDS if high <= bound else UNDECIDED
