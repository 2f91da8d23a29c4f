"""Judge a task's counts against its plan. Simulation can refute a theorem's promise, never prove it."""

from dataclasses import dataclass, replace
from math import ceil, floor, log, sqrt

from security.forecast.binomial import clopper_pearson
from security.search.goal import round_up
from sim.basics.rounding import down, interval, up
from sim.campaign.rare.estimates import Estimate, Rates
from sim.campaign.tally import Tally
from sim.planning.plan import Plan

HOLDS, FAILS, UNDECIDED = "holds", "fails", "undecided"
_MOST_TRIALS = 10**15
_BAD_LUCK = 1.28
"""Standard deviations. `trials_needed` decides a check in nine campaigns of ten."""


@dataclass(frozen=True)
class Check:
    name: str
    verdict: str
    detail: str
    trials_needed: int | None = None
    """If it is undecided: about how many trials in all would decide it. None if no number would."""
    statistical: bool = False
    """Whether it rests on a confidence interval, and so may also fail by chance."""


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
    predicted_decoding_abort: float | None
    rates: Rates | None = None
    """The splitting engine's estimates, in place of the tally's counts."""

    def checks(self) -> list[Check]:
        checks = self._completeness() if self.as_planned else []
        if self.predicted_bell_abort is not None:
            checks.append(self._prediction(self.predicted_bell_abort))
        if self.full and self.plan.definition.corrected:
            checks += self._of_error_correction()
        checks.append(self._key_length())
        if (self.full and self.attacked) or self.tally.secrecy_checks:
            checks.append(self._secrecy())
        return checks

    def _completeness(self) -> list[Check]:
        tally, rates, p = self.tally, self.rates, self.plan.parameters
        either = min(1, p["eps_ec"] + p["eps_pe"])
        bell, decoding = self.predicted_bell_abort, self.predicted_decoding_abort
        both = None if bell is None or decoding is None else min(1, bell + decoding)
        checks = []
        if self.plan.definition.corrected and (self.full or rates):
            checks += [
                self._aborts("completeness", "aborts", rates.either if rates else tally.aborts, either, both),
                self._aborts(
                    "completeness-decoding",
                    "wrong guesses",
                    rates.decoding if rates else tally.wrong_guesses,
                    p["eps_ec"],
                    decoding,
                ),
            ]
        if self.plan.assumed_completeness:
            checks = [replace(check, detail=f"{check.detail} for the assumed code") for check in checks]
        found = rates.bell if rates else tally.right_guesses_failing_bell
        return [
            *checks,
            self._aborts("completeness-bell", "Bell aborts", found, self.plan.forecast.bell_abort_bound, bell),
        ]

    def _aborts(self, name: str, what: str, found: Estimate | int, bound: float, likely: float | None) -> Check:
        """Judge an abort rate, estimated or counted, against its bound. `likely` is the predicted rate, if any."""
        trials = self.tally.trials
        if isinstance(found, int):
            return self._rate(name, what, found, trials, bound, likely)
        remark = "" if found.resolved else " (too few repeats met one for a closer interval)"
        detail = f"{what} in {trials:,} repeats: rate {interval(found.low, found.high)}{remark}, bound {up(bound)}"
        if (verdict := _verdict(found.low, found.high, bound)) != UNDECIDED:
            return Check(name, verdict, detail, statistical=True)
        rate = likely if likely and found.low <= likely <= found.high else found.rate
        return Check(name, verdict, detail, _repeats_to_decide(found, rate, bound, trials), statistical=True)

    def _of_error_correction(self) -> list[Check]:
        tally, eps_h, cap = self.tally, self.plan.parameters["eps_h"], self.plan.ec_max
        checks = [
            self._rate("correctness", "accepted runs with unequal keys", tally.key_mismatches, tally.trials, eps_h)
        ]
        if exposed := tally.wrong_guesses_passing_bell:
            what = "wrong guesses that passed the Bell check and the verification hash too"
            checks.append(self._rate("correctness-tag", what, tally.wrong_guesses_accepted, exposed, eps_h, eps_h))
        detail = f"at most {tally.most_leak:,} bits of ec_max = {cap:,}"
        return [*checks, self._invariant("leakage", tally.most_leak <= cap, detail, tested=tally.trials > 0)]

    def _rate(self, name: str, what: str, events: int, cases: int, bound: float, likely: float | None = None) -> Check:
        low, high = clopper_pearson(events, cases, self.confidence)
        detail = f"{events:,} {what} in {cases:,}: rate {interval(low, high)}, bound {up(bound)}"
        if (verdict := _verdict(low, high, bound)) != UNDECIDED:
            return Check(name, verdict, detail, statistical=True)
        if likely is None or not low <= likely <= high:
            likely = events / max(cases, 1)
        return Check(name, verdict, detail, _trials_to_decide(likely, bound, cases, self.confidence), statistical=True)

    def _invariant(self, name: str, kept: bool, detail: str, *, tested: bool) -> Check:
        """A check of something that must always hold. It is undecided if no trial has put it to the test."""
        if kept and not tested:
            return Check(name, UNDECIDED, detail, _some_more(self.tally.trials))
        return Check(name, HOLDS if kept else FAILS, detail)

    def _prediction(self, predicted: float) -> Check:
        tally = self.tally
        if self.rates:
            _, low, high, tested = self.rates.bell
        else:  # a wrong guess hides how the true outputs would have scored, so it may count either way
            low = clopper_pearson(tally.right_guesses_failing_bell, tally.trials, self.confidence)[0]
            high = clopper_pearson(
                tally.right_guesses_failing_bell + tally.wrong_guesses, tally.trials, self.confidence
            )[1]
            tested = tally.trials > tally.wrong_guesses
        detail = f"rate {interval(low, high, '.4g')}, exact probability {predicted:.4g}"
        check = self._invariant("bell-prediction", low <= predicted <= high, detail, tested=tested)
        return replace(check, statistical=True)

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
            detail += f", {wrong:,} keys of another length than the theorem gives"
        return self._invariant("key-length", not wrong and stored <= allowed, detail, tested=True)

    def _secrecy(self) -> Check:
        margin, share = self.tally.least_secrecy_margin, self.tally.most_secrecy_share
        detail = "no run was accepted"
        if margin is not None:
            detail = f"Eve lacked at least {down(margin, ',.0f')} bits beyond key and leak"
        if share is not None:
            detail += f", which came to {up(share, '.2%')} of her ignorance at most"
        return self._invariant("secrecy-budget", margin is None or margin > 0, detail, tested=self.tally.trials > 0)


def _verdict(low: float, high: float, bound: float) -> str:
    if low > bound:
        return FAILS
    return HOLDS if high <= bound else UNDECIDED


def _some_more(trials: int) -> int:
    """A guess at the trials needed, where those so far give nothing to go by."""
    return max(10, 4 * trials)


def _trials_to_decide(rate: float, bound: float, trials: int, confidence: float) -> int | None:
    """The trials at which the interval around this true rate leaves out the bound, even with some bad luck."""
    while (trials := round_up(ceil(1.1 * trials + 1))) < _MOST_TRIALS:
        luck = _BAD_LUCK * sqrt(trials * rate * (1 - rate))
        events = round(trials * rate + luck) if rate < bound else floor(trials * rate - luck)
        if _verdict(*clopper_pearson(min(max(events, 0), trials), trials, confidence), bound) != UNDECIDED:
            return trials
    return None


def _repeats_to_decide(found: Estimate, rate: float, bound: float, repeats: int) -> int | None:
    """The repeats at which the interval leaves out the bound. Its logarithmic width falls as 1/√repeats."""
    if not found.resolved or not found.rate:
        return _some_more(repeats)
    if rate == bound:
        return None
    width = log(found.high / found.rate) if rate < bound else log(found.rate / found.low)
    return round_up(ceil(max(1.5, 2 * (width / log(bound / rate)) ** 2) * repeats))
