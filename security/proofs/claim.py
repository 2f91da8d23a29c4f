"""A claim is one theorem with its numbers filled in. Every key length comes from one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from math import frexp, inf, nextafter
from typing import Any, ClassVar

from .allowances import Allowances
from .arithmetic import Ball, Real, rounded_up, whole_part
from .entropy import LineBound
from .outcomes import Counts
from .score import Score
from .score_check import Inputs

SECRET_INPUTS = {"preshared": 1, "randomness": 2}
"""By protocol: the uniform secret bits that a round consumes as its inputs, and that are hashed with its outputs."""


def secret_inputs_of(protocol: str, allow: Allowances) -> int:
    """Inputs that may be biased are no uniform secret. With a bias, `randomness` takes them as public."""
    return 0 if protocol == "randomness" and allow.bias else SECRET_INPUTS.get(protocol, 0)


CERTIFICATE = {"certificate": True}
"""Marks a field of a claim that only helps to prove it, and so is no part of the plan."""


class KeyBudget:
    """The terms of a key length, in bits: what the theorem grants, and by name the costs that are taken from it."""

    def __init__(self, *, accumulated: Real, **costs: Real) -> None:
        self.accumulated = accumulated
        """The entropy, to first order, of any run that passes the Bell check."""
        self.costs = costs
        """`Claim.meanings` says what each is."""

    @property
    def bound(self) -> Real:
        return self.accumulated - sum(self.costs.values())

    @property
    def key_length(self) -> int:
        """For terms in balls."""
        return whole_part(self.bound) if self.bound > 0 else 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Claim(ABC):
    """It holds if it has no `violations`, and each of its `bounds` has a certificate that is checked."""

    protocol: str
    rounds: int
    gamma: float
    """The probability of a test."""
    flip: float
    """The probability that Alice flips a key bit."""
    ec_max: float
    """The most bits that error correction may send."""
    parameters: Mapping[str, float]
    """The theorem's own, in its author's names."""
    allow: Allowances = field(default_factory=Allowances)
    """The flaws of the laboratory that the key length allows for. Only the score theorem can allow for any."""

    protocols: ClassVar[tuple[str, ...]]
    """Those that the theorem covers."""
    security: ClassVar[str] = "general"
    proof: ClassVar[str] = "published"
    length: ClassVar[str] = "fixed"
    length_bits: ClassVar[int] = 0
    """Of the message in which Bob announces the key's length, if he does."""
    title: ClassVar[str] = "the published theorem"
    authors: ClassVar[str] = "tan"
    """The key of the theorem's reference in a methods paragraph."""
    parameter_names: ClassVar[tuple[str, ...]]
    tag_errors: ClassVar[int] = 2
    """How often ε_h counts in the soundness: for unequal keys, and for a Bell check made on Bob's wrong guess."""

    def to_dict(self) -> dict[str, Any]:
        """As a plan's file has it: every field that is set. So none can miss the fingerprint."""
        data: dict[str, Any] = {
            "protocol": self.protocol,
            "security": self.security,
            "proof": self.proof,
            "length": self.length,
        }
        data |= {each.name: getattr(self, each.name) for each in fields(self) if each.metadata != CERTIFICATE}
        data |= {"parameters": dict(self.parameters), "allow": self.allow.to_dict() or None}
        return {name: value for name, value in data.items() if value is not None}

    def meanings(self) -> dict[str, str]:
        """Of the costs in its `budget`."""
        return {
            "finite_size": "finite-size terms",
            "test_outputs": "Bob's test outputs",
            "error_correction": "error correction, at its cap (ec_max)",
            "leakage": "the allowed leak to Eve",
            "hashing": "verification hash and privacy amplification" if self.tag_bits else "privacy amplification",
        }

    @abstractmethod
    def budget(self) -> KeyBudget:
        """The key length, term by term, in balls."""

    @abstractmethod
    def secrecy(self) -> Ball:
        """A bound on the distance of Alice's key from a secret one."""

    @cached_property
    def soundness(self) -> float:
        """A bound on the distance of the keys from equal and secret ones, rounded up."""
        return min(1.0, rounded_up(self.secrecy() + self.tag_errors * self.parameters["eps_h"]))

    def backs(self, soundness: float) -> bool:
        """A stored plan may have rounded its sum of ε's to the nearest float, rather than up."""
        return nextafter(soundness, inf) >= self.soundness

    @abstractmethod
    def accepts(self, counts: Counts) -> bool:
        """The Bell check."""

    @abstractmethod
    def conditions(self) -> dict[str, bool]:
        """The theorem's conditions on its numbers, and whether each is met."""

    def bounds(self) -> Mapping[str, LineBound | Score]:
        """By name, the statements about one round that need a certificate."""
        return {}

    def inputs_of_bounds(self) -> Mapping[str, Inputs]:
        """For each score among the `bounds`, the exact distribution of the inputs for which it must have T ≤ 1."""
        return {}

    @property
    def may_stop(self) -> bool:
        """Whether the run may end after any round."""
        return False

    @property
    def last_round(self) -> int:
        return self.rounds

    @property
    def input_biases(self) -> tuple[float, float]:
        """The chances of Alice's input 0 and of Bob's key basis 0, where the protocol leaves them open."""
        return 0.5, 0.5

    @property
    def secret_inputs(self) -> int:
        return secret_inputs_of(self.protocol, self.allow)

    @property
    def outputs_a_round(self) -> int:
        """The most that are hashed: Alice's, and in randomness expansion also Bob's."""
        return 2 if self.protocol == "randomness" else 1

    @property
    def tag_bits(self) -> int:
        """The least t with 2^(−t) ≤ ε_h."""
        return 1 - frexp(float(self.parameters["eps_h"]))[1]

    def violations(self) -> list[str]:
        """The conditions that this claim breaks. The theorem says nothing if there is one."""
        if set(self.parameters) != set(self.parameter_names):
            return [f"the parameters are {', '.join(self.parameter_names)}"]
        conditions = {
            "the theorem covers the protocol": self.protocol in self.protocols,
            "ec_max ≥ 0": self.ec_max >= 0,
            "only the score theorem allows for flaws": self.proof == "score" or not self.allow,
        }
        return [text for text, met in (conditions | self.conditions()).items() if not met]

    @cached_property
    def fixed_length(self) -> int:
        """The key of any run that passes the Bell check within the cap."""
        return 0 if self.violations() else self.budget().key_length

    def key_length(self, counts: Counts, leak: int) -> int:
        """The key of a run with these counts by outcome, whose error correction sent `leak` bits; 0 if it aborts."""
        return self.fixed_length if self.accepts(counts) and leak <= self.ec_max else 0
