"""Counts of trials, which merge with `+`."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from sim.protocol.transcript import Kind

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

    @property
    def aborts(self) -> int:
        return self.trials - self.accepted

    @classmethod
    def of(cls, outcome: "Outcome") -> "Tally":
        plan, accepted, wrong = outcome.plan, outcome.accepted, not outcome.guess_correct
        # The leak is counted from the transcript, not taken from the link that is meant to limit it.
        leak = sum(message.bits.length for message in outcome.transcript if message.kind == Kind.ERROR_CORRECTION)
        tag = sum(message.bits.length for message in outcome.transcript if message.kind == Kind.TAG)
        margin = (
            outcome.eve_entropy - outcome.key_length - leak - tag
            if accepted and outcome.eve_entropy is not None
            else None
        )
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
            wrong_key_lengths=int(any(key.length != plan.key_length for key in outcome.keys.values())),
            total_leak=leak,
            most_leak=leak,
            secrecy_checks=int(margin is not None),
            least_secrecy_margin=margin,
        )

    def __add__(self, other: "Tally") -> "Tally":
        merged: dict[str, Any] = {}
        for name in FIELDS:
            both = [value for value in (getattr(self, name), getattr(other, name)) if value is not None]
            merge: Any = max if name.startswith("most_") else min if name.startswith("least_") else sum
            merged[name] = merge(both) if both else None
        return Tally(**merged)


FIELDS = tuple(field.name for field in fields(Tally))
