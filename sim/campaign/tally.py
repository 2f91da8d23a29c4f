"""Counts of trials, which merge with `+`."""

from dataclasses import dataclass, field, fields
from functools import reduce
from math import expm1, log, log1p, log2
from operator import add
from typing import TYPE_CHECKING, Any

from security.proofs.outcomes import SIFTED
from sim.campaign.lengths import Lengths
from sim.campaign.rare.estimates import Repeat
from sim.protocol.transcript import FREE, Kind

if TYPE_CHECKING:
    from sim.protocol.outcome import Outcome


@dataclass(frozen=True, kw_only=True)
class Tally:
    """
    >>> total = Tally(trials=2, accepted=2, most_leak=5) + Tally(trials=1, aborts_hash=1, most_leak=7)
    >>> total.trials, total.aborts, total.most_leak
    (3, 1, 7)
    """

    trials: int = 0
    accepted: int = 0
    aborts_hash: int = 0
    aborts_bell_test: int = 0
    key_mismatches: int = 0
    wrong_guesses: int = 0
    wrong_guesses_passing_bell: int = 0
    wrong_guesses_accepted: int = 0
    right_guesses_failing_bell: int = 0
    wrong_key_lengths: int = 0
    total_leak: int = 0
    most_leak: int = 0
    secrecy_checks: int = 0
    least_secrecy_margin: float | None = None
    """Over accepted attacked runs: what Eve lacked, less the key and all that was published about the outputs."""
    most_secrecy_share: float | None = None
    """Over accepted attacked runs: the key and all that was published, as a share of what Eve lacked."""
    messages: int | None = None
    """Of error correction, in both directions."""
    correcting_seconds: float | None = field(default=None, compare=False)
    bell_statistic: float | None = None
    """The first figure of the Bell check, less the leak if that counts against it. None after a wrong guess."""
    lengths: Lengths | None = None
    """The lengths of the keys, if the plan lets them vary."""
    repeats: tuple[Repeat, ...] | None = None
    """The repeats of the splitting engine, which fills no other field but `trials`."""

    @property
    def aborts(self) -> int:
        return self.trials - self.accepted

    @classmethod
    def of(cls, outcome: "Outcome") -> "Tally":
        plan, accepted, wrong = outcome.plan, outcome.accepted, not outcome.guess_correct
        # The leak is counted from the transcript, not taken from the link that is meant to limit it.
        leak = sum(message.bits.length for message in outcome.transcript if message.kind not in FREE)
        tag = sum(message.bits.length for message in outcome.transcript if message.kind == Kind.TAG)
        lacked = outcome.eve_entropy if accepted else None
        spent = outcome.entropy_claimed
        lengths_right = all(_is_theorems_length(key.length, outcome, leak + tag) for key in outcome.keys.values())
        law, statistic = plan.forecast.lengths, None
        if outcome.counts is not None and not wrong:
            statistic = plan.forecast.limits(outcome.counts, leak)[0].value - (leak if law else 0)
        return cls(
            trials=1,
            accepted=int(accepted),
            aborts_hash=int(outcome.abort_reason == "hash"),
            aborts_bell_test=int(outcome.abort_reason == "bell-test"),
            key_mismatches=int(accepted and not outcome.keys_equal),
            wrong_guesses=int(wrong),
            wrong_guesses_passing_bell=int(wrong and outcome.bell_passed),
            wrong_guesses_accepted=int(wrong and accepted),
            right_guesses_failing_bell=int(not wrong and outcome.abort_reason == "bell-test"),
            wrong_key_lengths=int(not lengths_right),
            total_leak=leak,
            most_leak=leak,
            secrecy_checks=int(lacked is not None),
            least_secrecy_margin=None if lacked is None else lacked - spent,
            most_secrecy_share=None if lacked is None else spent / max(lacked, 1),
            messages=sum(message.kind not in FREE for message in outcome.transcript),
            correcting_seconds=round(outcome.seconds.get("reconcile", 0), 6),
            bell_statistic=statistic,
            lengths=Lengths.of([outcome.key_length], law.bin_width) if law else None,
        )

    def __add__(self, other: "Tally") -> "Tally":
        merged: dict[str, Any] = {}
        for name in (*FIELDS, *LATER_FIELDS):
            both = [value for value in (getattr(self, name), getattr(other, name)) if value is not None]
            merged[name] = reduce(_MERGED_BY.get(name, add), both) if both else None
        return Tally(**merged)


_MERGED_BY: dict[str, Any] = {"most_leak": max, "least_secrecy_margin": min, "most_secrecy_share": max}
"""How these fields of two tallies merge. All others add up."""
SPREAD_FIELDS = ("messages", "correcting_seconds", "bell_statistic")
"""The fields that a report takes trial by trial, and not in their sum."""
LATER_FIELDS = ("most_secrecy_share", *SPREAD_FIELDS, "lengths", "repeats")
"""The fields that have no column in a store, and are kept as JSON in its table `extras`."""
FIELDS = tuple(each.name for each in fields(Tally) if each.name not in LATER_FIELDS)


def _is_theorems_length(length: int, outcome: "Outcome", published: int) -> bool:
    """Whether the theorem gives this length. The formula is written out again, apart from the code that Bob ran."""
    plan, p = outcome.plan, outcome.plan.parameters
    if plan.lengths is None or outcome.score is None or outcome.counts is None:
        return length == plan.key_length
    choices = plan.lengths * (plan.max_rounds or 1)
    bound = outcome.score - published + p["alpha"] / (p["alpha"] - 1) * log2(p["eps_secret"]) + 2 - log2(choices)
    if delta := plan.claim.allow.leakage:
        alpha, states = p["alpha"], plan.claim.allow.leak_states
        leak = expm1(log1p(-delta) * (2 - alpha) / alpha) + delta ** ((2 - alpha) / alpha) * states ** (2 - 2 / alpha)
        bound -= plan.rounds * alpha / (alpha - 1) * log1p(leak) / log(2)
    bits_per_round = 2 if plan.definition.hashes_bobs_bit else 1
    outputs = (plan.rounds - outcome.counts[SIFTED]) * bits_per_round
    gain, rounding = length - plan.preshared_bits, (1e-8 if delta else 1e-12) * abs(outcome.score)
    unclaimed = min(bound, plan.lengths, outputs) - gain
    return bool(gain >= 1 and -rounding <= unclaimed < 1 + rounding)
