"""The fields of a plan as attributes. Most are read off its claim, its forecast or its device, and cannot be set."""

import typing
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any

from security.forecast.honest import Forecast, forecast_of
from security.forecast.lengths import LeakForecast
from security.proofs.arithmetic import Json
from security.proofs.assumptions import assumptions_of
from security.proofs.claim import Claim
from security.proofs.claim_file import fingerprint
from security.proofs.score import Score
from security.proofs.signs import Signs
from sim.devices.inversion import Inversion
from sim.devices.labelling import Labelling
from sim.devices.table import Table, TableDevice
from sim.planning.correction import Correction, key_entropy
from sim.planning.pace import pace_fields
from sim.planning.plan_file import ASSUMED, EC_MODELS, EXTRAPOLATED, IDEAL, MEASURED, own_fields
from sim.planning.protocols import PROTOCOLS, Protocol


class Advice(typing.Protocol):
    """Lines on what other options would give."""

    def on_proof(self, plan: "PlanFields") -> Iterable[str]: ...

    def on_noise(self) -> Iterable[str]: ...


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanFields:
    claim: Claim
    device: TableDevice
    """The honest device, in the usual labelling of inputs and outputs."""
    soundness: float
    """A proved bound on the distance of the keys from equal and secret ones."""
    completeness: float
    """A bound on the chance that the honest device aborts, when our decoder corrects the errors."""
    assumed_completeness: float | None = None
    """Where the plan assumes a better code than our decoder, the completeness with that code. Otherwise None."""
    eps_ec_basis: str
    """How the chance ε_EC that error correction fails is known. Everything else in a plan is proved."""
    leak: LeakForecast | None = None
    """At a variable length, the bits that error correction is predicted to send."""
    length_limit: int | None = None
    """A stored plan may ask for a shorter key than its theorem allows."""
    min_rounds: int | None = None
    """For a plan without a key, the rounds that would give one; None if no number would."""
    min_efficiency: float | None = None
    """For a source without a key, the efficiency on both sides that would give one; None if none would."""
    labelling: Labelling = field(default_factory=Labelling)
    """The CHSH expression of the laboratory's logs."""
    inversions: tuple[Inversion, ...] = ()
    """The outputs that are turned over as the laboratory's logs are read."""
    read_as: dict[str, Json] | None = None
    """How the file of the device was read, if it came from one."""
    fitted_to: list[list[int]] | None = None
    """The counts by [x, y] of the rounds from which the device was fitted, if it was."""
    fitted_marks: bytes = b""
    """The marks of those rounds' inputs, if they came from a log."""
    event_rate: float | None = None
    """Rounds a second, if known. It bears on no key."""
    advice: Advice | None = None
    """Known only for a plan that has just been made from options."""

    @cached_property
    def forecast(self) -> Forecast:
        return forecast_of(self.claim, self.device.table, self.leak)

    @cached_property
    def definition(self) -> Protocol:
        protocol = PROTOCOLS[self.protocol]
        return protocol.with_biases(self._own["biases"]) if "biases" in self._own else protocol

    @cached_property
    def correction(self) -> Correction:
        return Correction(self.definition, self.device.table)

    @cached_property
    def _own(self) -> dict[str, Any]:
        return own_fields(self.claim, self.forecast.lengths)

    @cached_property
    def key_length(self) -> int:
        """In bits. If the length is variable, that of a run with the honest mean score and the mean leak."""
        return self.allowed_length if self.length_limit is None else min(self.length_limit, self.allowed_length)

    @property
    def planned_completeness(self) -> float:
        """The completeness with the code that the cap was made for."""
        return self.assumed_completeness or self.completeness

    @cached_property
    def decoder_aborts(self) -> tuple[float, float] | None:
        """ε_PE and ε_EC with our decoder, if the cap was made for another code and ours makes them greater."""
        if self.eps_ec_basis not in (ASSUMED, IDEAL) or not self.net_key_length:
            return None
        model, p = self.correction.leak(self.rounds, self.gamma, self.flip), self.parameters
        eps_pe, eps_ec = p["eps_pe"], max(p["eps_ec"], model.failure_bound(self.ec_max))
        if self.leak:  # at a variable length, a higher leak also leaves more runs without a bit
            ours = replace(self.leak, high=ceil(model.cap(min(p["eps_ec"], 0.99))))
            eps_pe = max(eps_pe, forecast_of(self.claim, self.device.table, ours).eps_pe())
        return (eps_pe, eps_ec) if eps_pe + eps_ec > self.planned_completeness * (1 + 1e-9) else None

    @property
    def allowed_length(self) -> int:
        """The `key_length` that the theorem gives."""
        if law := self.forecast.lengths:
            return 0 if self.claim.violations() or self.cap_rules_out_a_key else law.typical.key_length
        return self.claim.fixed_length

    @property
    def cap_rules_out_a_key(self) -> bool:
        """Whether a variable length, which is a prediction, has a cap by hand below what any code needs."""
        return bool(self.lengths) and self.parameters["eps_ec"] == 1 and self.ec_max < self.rounds * self.h_hon

    @property
    def net_key_length(self) -> int:
        """The key less any pre-shared key that it consumes, or 0."""
        return max(0, self.key_length - self.preshared_bits)

    @property
    def preshared_bits(self) -> int:
        return self.rounds * self.claim.secret_inputs

    @property
    def longest_key(self) -> int:
        return self.preshared_bits + self.lengths if self.lengths else self.key_length

    @property
    def hashed_bits(self) -> float:
        """The mean length of the string that is hashed to the key."""
        return self.definition.hashed_bits(self.rounds, self.gamma)

    @property
    def protocol(self) -> str:
        return self.claim.protocol

    @property
    def security(self) -> str:
        """The class of attacks: `general` or `collective`."""
        return self.claim.security

    @property
    def proof(self) -> str:
        """`published` or `score`."""
        return self.claim.proof

    @property
    def length(self) -> str:
        """`fixed` or `variable`."""
        return self.claim.length

    @property
    def rounds(self) -> int:
        return self.claim.rounds

    @property
    def gamma(self) -> float:
        """The probability of a test."""
        return self.claim.gamma

    @property
    def flip(self) -> float:
        """The probability that Alice flips a key bit."""
        return self.claim.flip

    @property
    def ec_max(self) -> int:
        """The most bits that error correction may send."""
        return int(self.claim.ec_max)

    @property
    def tag_bits(self) -> int:
        return self.claim.tag_bits

    @property
    def parameters(self) -> dict[str, float]:
        """The theorem's ε's and Rényi orders."""
        return dict(self.claim.parameters)

    @property
    def inputs(self) -> Table:
        """P(x, y), with y = 0, 1 for key rounds and 2, 3 for tests."""
        return self.definition.input_table(self.gamma)

    @property
    def w_exp(self) -> float:
        """The probability that the honest device wins a test."""
        return self._own.get("w_exp") or self.device.win

    @property
    def qber(self) -> float:
        return self.device.qber(self.definition.qber_weights)

    @property
    def h_hon(self) -> float:
        """The Shannon limit of error correction, in bits a round."""
        return self.correction.entropy(self.gamma, self.flip)

    @property
    def delta_tol(self) -> float | None:
        """How far below `w_exp` the Bell check lets a run fall. None under the score theorem."""
        return self._own.get("delta_tol")

    @property
    def min_wins(self) -> int | None:
        """The fewest won tests that are accepted. None under the score theorem."""
        return self._own.get("min_wins")

    @property
    def max_losses(self) -> int | None:
        """The most lost tests that are accepted. None under the score theorem."""
        return self._own.get("max_losses")

    @property
    def score(self) -> Score | None:
        """The bits that each outcome earns. None under a published theorem."""
        return getattr(self.claim, "score", None)

    @property
    def threshold(self) -> float | None:
        """The least total score that is accepted. None under a published theorem."""
        return getattr(self.claim, "threshold", None)

    @property
    def lengths(self) -> int | None:
        """K, the number of possible lengths. None if the length is fixed."""
        return self._own.get("lengths")

    @property
    def max_rounds(self) -> int | None:
        """The run may stop at any round up to this one. None if the number of rounds is fixed."""
        return self._own.get("max_rounds")

    @property
    def expected_key_length(self) -> int | None:
        """The predicted mean of the honest device's keys, with 0 for an abort. None if the length is fixed."""
        mean = self._own.get("expected_key_length")
        return mean and (mean if self.net_key_length else 0)

    @property
    def key_length_deviation(self) -> int | None:
        """The predicted standard deviation of the honest device's keys. None if the length is fixed."""
        return self._own.get("key_length_deviation")

    @property
    def leak_bound(self) -> int:
        """The leak that is exceeded with probability ε_EC: the cap, or less at a variable length."""
        return int(self.forecast.leak_bound)

    @property
    def basis_of_model(self) -> str:
        """`eps_ec_basis`, with "measured" only in the range where the caps of our decoder have been checked."""
        if EC_MODELS.get(self.eps_ec_basis) != "ldpc":
            return self.eps_ec_basis
        least = self.correction.least_measured(self.rounds, self.gamma, self.flip)
        return MEASURED if self.parameters["eps_ec"] >= 0.99 * least else EXTRAPOLATED

    @property
    def minus_on(self) -> str:
        return self.labelling.minus_on

    @property
    def negate(self) -> bool:
        return self.labelling.negate

    @property
    def invert(self) -> list[str]:
        return list(map(str, self.inversions))

    @property
    def duration_seconds(self) -> float | None:
        """The time that a run takes, if the event rate is known."""
        return self._pace.get("duration_seconds")

    @property
    def key_bits_per_day(self) -> float | None:
        """If the event rate is known, and runs follow each other without a pause or an abort."""
        return self._pace.get("key_bits_per_day")

    @property
    def _pace(self) -> dict[str, float]:
        return pace_fields(self.rounds, self.net_key_length, self.event_rate)

    @property
    def assumptions(self) -> list[str]:
        """What must be true of the laboratories for the key length to hold, as sentences."""
        return assumptions_of(self.claim, self.invert)

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest of all that bears on security, to publish before the experiment."""
        signs = Signs(minus_on=self.minus_on, negate=self.negate, invert=self.invert)
        return fingerprint(self.claim, self.key_length, self.soundness, signs)

    @property
    def asymptotic_rate(self) -> float:
        """Net bits a round for infinitely many rounds and ideal error correction, at this flip and line or score."""
        leak = self.h_hon if self.proof == "score" else key_entropy(self.definition, self.device.table, self.flip)
        return max(0.0, self.forecast.round_entropy() - leak)

    @cached_property
    def budget(self) -> dict[str, float]:
        """Where the bits go: `entropy`, and the terms taken from it."""
        return self.forecast.terms()
