"""The forecast that goes with a claim: how the planned device will fare under it, and how any other would."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import ndtr

from security.forecast import count_tails
from security.forecast.asymptotic import key_bit_entropy
from security.forecast.closed_forms import chsh_of, outcome_chances, win_of, win_of_chsh
from security.forecast.lengths import LeakForecast, LengthLaw, Stretches, least_total
from security.forecast.score_tails import Total, draw_reaching
from security.proofs.arithmetic import Floats, Real, ball
from security.proofs.claim import Claim, KeyBudget
from security.proofs.counting import KEY_SHARE, CountingClaim, LineClaim
from security.proofs.outcomes import SIFTED, TESTS, WIN_SIGNS, Counts, tests_and_wins
from security.proofs.score_theorem import ScoreClaim, VariableClaim

Figures = dict[str, Any]
"""All that the Bell check sees of a real device, as a campaign store keeps it."""


class Limit(NamedTuple):
    name: str
    value: float
    least: float | None
    most: float | None

    @property
    def is_broken(self) -> bool:
        too_low = self.least is not None and self.value < self.least
        too_high = self.most is not None and self.value > self.most
        return too_low or too_high


@dataclass(frozen=True, eq=False)
class Forecast(ABC):
    claim: Claim
    table: Floats
    """The planned device's P(a, b | x, y)."""

    key_status: ClassVar[str] = "proved"
    """How `key_length` is known, in the words of a report."""
    balance_name: ClassVar[str]

    @property
    def win(self) -> float:
        """The probability that the planned device wins a test."""
        return win_of(self.table)

    def key_length(self) -> int:
        """The key length of every accepted run; at a variable length, that of a typical run."""
        return self.claim.fixed_length

    @abstractmethod
    def entropy(self) -> Real:
        """The entropy of the hashed string given Eve, to first order, for the planned device."""

    @abstractmethod
    def round_entropy(self) -> float:
        """The entropy that a round gains in the limit of many rounds, at least."""

    @abstractmethod
    def eps_pe(self) -> float:
        """The proved bound on the chance that the planned device fails the Bell check."""

    def stated_eps_pe(self) -> float:
        """`eps_pe` as a plan states it: with a margin for the last digits of another machine."""
        return min(1.0, max(self.eps_pe() * (1 + 1e-6), 1e-300))

    @property
    def bell_abort_bound(self) -> float:
        """The plan's promise for the runs that decode rightly and then fail the Bell check."""
        return self.claim.parameters["eps_pe"]

    def either_abort(self, bell: float, decoding: float) -> float:
        """The chance of no key, given the chances of failing the Bell check and of failing to decode."""
        has_key = self.claim.fixed_length > self.claim.secret_inputs * self.claim.rounds
        return 1 - (1 - bell) * (1 - decoding) if has_key else 1

    @abstractmethod
    def balance(self, counts: Floats, leak: float) -> float:
        """How a run stands after the rounds with these counts by outcome, in the units of `balance_name`."""

    @abstractmethod
    def device_figures(self, table: Floats | None) -> Figures:
        """What `abort_probability` needs to know of a real device. `table` is None for a device with memory."""

    @abstractmethod
    def abort_probability(self, figures: Figures) -> float | None:
        """The exact chance that a device fails the Bell check, if it can be known."""

    @abstractmethod
    def abort_estimate(self, table: Floats, leak: float, leak_variance: float) -> float:
        """A quick estimate of the chance of failing the Bell check. The leak matters only at a variable length."""

    @abstractmethod
    def draw_accepted(self, stretches: Stretches, trials: int, rng: np.random.Generator) -> int:
        """How many of `trials` random runs pass the Bell check. With more trials, the first runs stay the same."""

    @abstractmethod
    def limits(self, counts: Counts, leak: int) -> list[Limit]:
        """The Bell check of a run, figure by figure, for a person to read."""

    @property
    def lengths(self) -> LengthLaw | None:
        """The distribution of the key length, if that is variable."""
        return None

    @property
    def expected_key_length(self) -> int | None:
        return self.lengths.moments[0] if self.lengths else None

    @property
    def key_length_deviation(self) -> int | None:
        return self.lengths.moments[1] if self.lengths else None

    @property
    def depends_on_leak(self) -> bool:
        """Whether the bits that error correction sends bear on the Bell check and on the key's length."""
        return False

    @property
    @abstractmethod
    def attack_target(self) -> float:
        """What an adversary aims for: a total score, or else a probability to win a test."""

    @property
    def leak_bound(self) -> float:
        """The leak that error correction exceeds with probability ε_EC."""
        return self.claim.ec_max

    def terms(self) -> dict[str, float]:
        """Where the bits go: `entropy`, and what is taken from it. `tolerance` is the margin of the Bell check."""
        entropy, budget = self.entropy(), self._budget()
        terms = {"entropy": entropy, "tolerance": entropy - budget.accumulated} | budget.costs
        return {name: float(bits) for name, bits in terms.items() if name != "leakage" or self.claim.allow.leakage}

    def meanings(self) -> dict[str, str]:
        """What each of the `terms` means, in words."""
        first = {"entropy": "entropy of the raw key given Eve, for the planned device"}
        return first | {"tolerance": "margin of the Bell check"} | self.claim.meanings()

    def _budget(self) -> KeyBudget:
        return self.claim.budget()


@dataclass(frozen=True, eq=False)
class CountForecast(Forecast):
    claim: CountingClaim

    balance_name = "lost tests to spare"

    @property
    def win(self) -> float:
        return self.claim.w_exp

    @property
    def attack_target(self) -> float:
        tests = self.claim.gamma * self.claim.rounds
        return max(self.claim.min_wins / tests, 1 - self.claim.max_losses / tests)

    def balance(self, counts: Floats, leak: float) -> float:
        losses = counts[TESTS] @ (WIN_SIGNS < 0).ravel()
        return float(self.claim.max_losses * counts.sum() / self.claim.rounds - losses)

    def entropy(self) -> Real:
        if isinstance(self.claim, LineClaim):
            exact = self.claim.in_balls()
            return exact.hashed_rounds() * exact.round_entropy(exact.w_exp)
        return self.claim.rounds * (1 - self.claim.gamma) * self.round_entropy()

    def round_entropy(self) -> float:
        line = self.claim.key_line if isinstance(self.claim, LineClaim) else None
        return KEY_SHARE[self.claim.protocol] * key_bit_entropy(self.claim.w_exp, self.claim.flip, line)

    def eps_pe(self) -> float:
        return count_tails.eps_pe(self.claim)

    def device_figures(self, table: Floats | None) -> Figures:
        return {"true_win": None if table is None else win_of_chsh(chsh_of(table))}

    def abort_probability(self, figures: Figures) -> float | None:
        win = figures["true_win"]
        return None if win is None else count_tails.abort_probability(self.claim.region, *self.claim.test_trials(), win)

    def abort_estimate(self, table: Floats, leak: float, leak_variance: float) -> float:
        return count_tails.abort_probability(self.claim.region, *self.claim.test_trials(), win_of(table), terms=60)

    def draw_accepted(self, stretches: Stretches, trials: int, rng: np.random.Generator) -> int:
        candidates, chance = self.claim.test_trials()
        rounds_left = self.claim.rounds
        tests, wins = np.zeros((2, trials), np.int64)
        for rounds, table in stretches:
            for_tests, for_wins = rng.spawn(2)
            rounds_left -= rounds
            if chance < 1:
                new_tests = for_tests.binomial(rounds, chance, trials)
            elif rounds_left:  # a fixed number of tests, at uniformly chosen places
                new_tests = for_tests.hypergeometric(rounds, rounds_left, candidates - tests)
            else:  # the last stretch has all the tests that remain
                new_tests = candidates - tests
            tests, wins = tests + new_tests, wins + for_wins.binomial(new_tests, win_of_chsh(chsh_of(table)))
        return int(self.claim.region.accepts(tests - wins, wins, self.claim.rounds).sum())

    def limits(self, counts: Counts, leak: int) -> list[Limit]:
        tests, wins = tests_and_wins(counts)
        region, rounds = self.claim.region, self.claim.rounds
        names, observed = ("losses", "wins", "untested rounds"), (tests - wins, wins, rounds - tests)
        figures = zip(names, observed, region.low, region.high, strict=True)
        lost, won, untested = (
            Limit(name, value, low or None, high if high < rounds else None) for name, value, low, high in figures
        )
        return [limit for limit in (won, lost, untested) if limit.least is not None or limit.most is not None]


@dataclass(frozen=True, eq=False)
class ScoreForecast(Forecast):
    claim: ScoreClaim

    balance_name = "lead over the threshold, in bits"

    @property
    def attack_target(self) -> float:
        return self.claim.threshold

    def balance(self, counts: Floats, leak: float) -> float:
        return float(counts @ self.claim.score.values - self.claim.threshold * counts.sum() / self.claim.rounds)

    def total(self, table: Floats | None = None) -> Total:
        """The distribution of the total score, for the planned device or another without memory."""
        score = self.claim.score
        chances = outcome_chances(score.inputs, self.table if table is None else np.array(table), score.flip)
        return Total(score.values, chances, self.claim.rounds)

    @property
    def total_needed(self) -> float:
        """With a leak of `leak_bound` or less, a run is accepted from this total on."""
        return self.claim.threshold

    def entropy(self) -> Real:
        return self.claim.rounds * ball(self.total().mean) + self.claim.rounds * self.claim.secret_inputs

    def round_entropy(self) -> float:
        return self.total().mean

    def eps_pe(self) -> float:
        return self.total().bound_below(self.total_needed)

    def device_figures(self, table: Floats | None) -> Figures:
        return {"true_table": None if table is None else table.tolist()}

    def abort_probability(self, figures: Figures) -> float | None:
        table = figures["true_table"]
        return None if table is None else self.total(table).chance_below(self.claim.threshold)

    def abort_estimate(self, table: Floats, leak: float, leak_variance: float) -> float:
        total, rounds = self.total(table), self.claim.rounds
        lead, variance = rounds * total.mean - self.claim.threshold, rounds * total.deviation**2
        if self.lengths:
            lead, variance = lead - leak, variance + leak_variance
        return float(ndtr(-lead / max(variance**0.5, 1e-9)))

    def draw_accepted(self, stretches: Stretches, trials: int, rng: np.random.Generator) -> int:
        totals = [replace(self.total(table), rounds=rounds) for rounds, table in stretches]
        return draw_reaching(totals, self.claim.threshold, trials, rng)

    def limits(self, counts: Counts, leak: int) -> list[Limit]:
        least = self.claim.threshold + (leak if self.lengths else 0)
        return [Limit("bits of total score", float(self.claim.score.total(counts)), least, None)]


@dataclass(frozen=True, eq=False)
class VariableForecast(ScoreForecast):
    claim: VariableClaim
    leak: LeakForecast

    key_status = "predicted for a typical run"
    balance_name = "key earned, in bits (predicted)"

    def key_length(self) -> int:
        return 0 if self.claim.violations() else self._budget().key_length

    def _budget(self) -> KeyBudget:
        return self.lengths.typical

    @property
    def depends_on_leak(self) -> bool:
        return not self.claim.score.keeps_bobs_bit

    @property
    def attack_target(self) -> float:
        """The mean total score of the honest device."""
        return self.claim.rounds * self.round_entropy()

    @property
    def bell_abort_bound(self) -> float:
        """ε_PE + ε_EC, since a high leak can also leave a run without a key bit."""
        return min(1, self.claim.parameters["eps_pe"] + self.claim.parameters["eps_ec"])

    def either_abort(self, bell: float, decoding: float) -> float:
        return max(bell, decoding)

    def balance(self, counts: Floats, leak: float) -> float:
        claim, rounds = self.claim, round(counts.sum())
        if claim.may_stop:
            claim = replace(claim, rounds=rounds, lengths=rounds * claim.outputs_a_round)
        hashed = (rounds - counts[SIFTED]) * claim.outputs_a_round
        return float(min(counts @ claim.score.values - least_total(claim, 0) + 1, hashed) - leak)

    @cached_property
    def lengths(self) -> LengthLaw:
        return LengthLaw(self.claim, self.total(), self.leak)

    @property
    def leak_bound(self) -> float:
        return min(self.claim.ec_max, self.leak.high)

    @property
    def total_needed(self) -> float:
        return max(self.claim.threshold, least_total(self.claim, self.leak_bound))

    def abort_probability(self, figures: Figures) -> float | None:
        """None if the leak bears on the Bell check, as the chance of failing it is then not known exactly."""
        return None if self.depends_on_leak else super().abort_probability(figures)


def forecast_of(claim: Claim, table: Floats, leak: LeakForecast | None) -> Forecast:
    """A claim of variable length needs the forecast of its `leak`."""
    if isinstance(claim, CountingClaim):
        return CountForecast(claim, table)
    if isinstance(claim, VariableClaim):
        assert leak
        return VariableForecast(claim, table, leak)
    assert isinstance(claim, ScoreClaim)
    return ScoreForecast(claim, table)
