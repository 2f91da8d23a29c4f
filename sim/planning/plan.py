"""The Plan: a claim, the protocol that it is about, a forecast for the honest device, and notes.

However a plan is made, it is checked against its theorem as it is built, and its key length follows from its claim.
"""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar
from typing import Protocol as Interface

from ec.codes.matrix import ParityMatrix
from security.forecast.honest import Forecast, forecast_of
from security.forecast.lengths import LeakForecast
from security.proofs.arithmetic import Json
from security.proofs.assumptions import assumptions_of
from security.proofs.claim import Claim
from security.proofs.claim_file import MAX_ROUNDS, MIN_ROUNDS
from security.proofs.outcomes import Counts
from security.proofs.promise import Promise
from security.proofs.score import Score
from security.proofs.signs import Signs
from security.search.proving import unproved
from sim.basics.errors import InputError
from sim.basics.files import MAX_PLAN_BYTES, PathLike, read_json, to_json
from sim.basics.rounding import up
from sim.basics.values import quoted, whole
from sim.basics.views import Shown, data_frame
from sim.basics.writing import write_file
from sim.devices.inversion import Inversion, parse_inversions
from sim.devices.labelling import Labelling
from sim.devices.table import Table, TableDevice
from sim.planning import decoding_aborts, outlook, plan_file, stopping
from sim.planning.correction import Correction, key_entropy
from sim.planning.pace import pace_fields
from sim.planning.plan_file import ASSUMED
from sim.planning.plan_text import plan_lines
from sim.planning.protocols import PROTOCOLS, Protocol

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_Value = TypeVar("_Value")
_log = logging.getLogger(__name__)


class Advice(Interface):
    """Lines on what other options would give."""

    def on_best_choice(self, plan: "Plan") -> Iterable[str]: ...

    def on_noise(self) -> Iterable[str]: ...


class _From(Generic[_Value]):
    """An attribute of the same name in one part of the plan; None if that part has none. It cannot be set."""

    def __init__(self, part: str) -> None:
        self._part = part

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, plan: "Plan | None", owner: type) -> _Value:
        value: Any = self if plan is None else getattr(getattr(plan, self._part), self._name, None)
        return value  # type: ignore[no-any-return]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Shown):
    """Everything that is fixed before the first round. Made by `sim.plan` or `Plan.load`.

    The fields of `to_dict` are attributes too, but for the nested ones. One that a plan's theorem lacks is None.
    """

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
    code: ParityMatrix | None = None
    """The user's parity-check matrix, if that corrects the errors in place of our codes."""
    length_limit: int | None = None
    """The plan may ask for a shorter key than its theorem allows."""
    signs: Signs = field(default_factory=Signs)
    """How the laboratory's logs are read."""
    fixes_reading: bool = True
    """Whether the fingerprint covers the device's table and the labels of the logs. It does in every new plan."""

    # Notes, which bear on no key.
    min_rounds: int | None = None
    """For a plan without a key, the rounds that would give one; None if no number would."""
    min_efficiency: float | None = None
    """For a source without a key, the efficiency on both sides that would give one; None if none would."""
    read_as: dict[str, Json] | None = None
    """How the file of the device was read, if it came from one."""
    fitted_to: list[list[int]] | None = None
    """The counts by [x, y] of the rounds from which the device was fitted, if it was."""
    fitted_marks: bytes = b""
    """The marks of the inputs of the rounds from which the device was fitted, if they came from a log."""
    score_costs: Mapping[str, float] = field(default_factory=dict)
    """About the bits a round by which the allowed `bias` and `crosstalk` have lowered the score."""
    event_rate: float | None = None
    """Rounds a second, if known."""
    advice: Advice | None = None
    """The source of hints on other options. Only a plan that has just been made from options has one."""

    protocol = _From[str]("claim")
    security = _From[str]("claim")
    """The class of attacks: `general` or `collective`."""
    proof = _From[str]("claim")
    """`published` or `score`."""
    length = _From[str]("claim")
    """`fixed` or `variable`."""
    rounds = _From[int]("claim")
    gamma = _From[float]("claim")
    """The probability of a test."""
    flip = _From[float]("claim")
    """The probability that Alice flips a key bit."""
    ec_max = _From[int]("claim")
    """The most bits that error correction may send."""
    tag_bits = _From[int]("claim")
    """The length of the verification hash."""
    delta_tol = _From[float | None]("claim")
    """Under a published theorem: how far below `w_exp` the Bell check lets a run fall."""
    min_wins = _From[int | None]("claim")
    max_losses = _From[int | None]("claim")
    score = _From[Score | None]("claim")
    """Under the score theorem: the bits that each outcome earns."""
    threshold = _From[float | None]("claim")
    """Under the score theorem: the least total score that is accepted."""
    lengths = _From[int | None]("claim")
    """At a variable length: K, the number of possible lengths."""
    max_rounds = _From[int | None]("claim")
    """If the run may stop at any round: the last such round."""
    key_length_deviation = _From[int | None]("forecast")
    """At a variable length: the predicted standard deviation of the honest device's keys."""
    minus_on = _From[str]("signs")
    negate = _From[bool]("signs")
    invert = _From[list[str]]("signs")
    values = _From[str | None]("signs")
    no_click = _From[str | None]("signs")
    key_input = _From[str | None]("signs")

    def __post_init__(self) -> None:
        self.check()
        self._state_our_decoders_completeness()

    # What the plan promises.

    @cached_property
    def promise(self) -> Promise:
        table: Any = self.device.to_dict()["table"] if self.fixes_reading else None
        return Promise(
            claim=self.claim,
            key_length=self.key_length,
            soundness=self.soundness,
            signs=self.signs,
            table=table,
            code=self.code.digest if self.code else None,
        )

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest of all that bears on security, to publish before the experiment."""
        return self.promise.fingerprint

    @cached_property
    def key_length(self) -> int:
        """In bits. If the length is variable, that of a run with the honest mean score and the mean leak."""
        return self.allowed_length if self.length_limit is None else min(self.length_limit, self.allowed_length)

    @property
    def allowed_length(self) -> int:
        """The `key_length` that the theorem gives."""
        return 0 if self.cap_rules_out_a_key else self.forecast.key_length()

    @property
    def cap_rules_out_a_key(self) -> bool:
        """Whether the key's length is a prediction that a cap below the Shannon limit makes void."""
        if not self.forecast.depends_on_leak:
            return False
        return self.parameters["eps_ec"] == 1 and self.ec_max < self.rounds * self.h_hon

    @property
    def preshared_bits(self) -> int:
        return self.rounds * self.claim.secret_inputs

    @property
    def net_key_length(self) -> int:
        """The key less any pre-shared key that it consumes, or 0."""
        return self.promise.net_key_length

    @property
    def longest_key(self) -> int:
        return self.preshared_bits + self.lengths if self.lengths else self.key_length

    @property
    def parameters(self) -> dict[str, float]:
        """The theorem's ε's and Rényi orders."""
        return dict(self.claim.parameters)

    @property
    def allow(self) -> dict[str, float] | None:
        """The flaws of the laboratory that the key length allows for; None if there are none."""
        return self.claim.allow.to_dict() or None

    @property
    def assumptions(self) -> list[str]:
        """What must be true of the laboratories for the key length to hold, as sentences."""
        return assumptions_of(self.claim, self.invert)

    def length_earned(self, counts: Counts, leak: int) -> int:
        """The key of a run with these counts by outcome and this leak; 0 if it fails the Bell check."""
        self.check()
        return min(self.claim.key_length(counts, leak), self.longest_key)

    def check(self) -> None:
        """Raise InputError if the theorem does not back the plan. Every plan is checked so as it is made."""
        if self._fault:
            raise InputError(f"the plan does not stand up to its theorem: {self._fault}")

    @cached_property
    def _fault(self) -> str | None:
        if not (0 < self.soundness <= 1 and 0 < self.planned_completeness <= 1):
            return "its soundness and completeness are not probabilities"
        promises_key = self.length_limit or self.longest_key
        fault = (self.promise.fault() or self._fault_of_forecast()) if promises_key else None
        return fault or unproved(self.claim)

    def _fault_of_forecast(self) -> str | None:
        """What is wrong, if anything, in what the plan says about its own device. The proofs know no device."""
        eps_ec, eps_pe = self.parameters["eps_ec"], self.parameters["eps_pe"]
        if self.key_length > self.hashed_bits:
            return (
                f"no quantum device has the table of {self.device.description}, as it would earn more key than it has "
                "outputs; use --score chsh, or take more data."
            )
        if abs(self.w_exp - self.device.win) > 1e-9:
            return "w_exp is not that of its device"
        proved, both = self.forecast.eps_pe(), min(1, eps_ec + eps_pe)
        if not eps_pe >= proved * (1 - 1e-9):
            return f"eps_pe is below the theorem's {up(proved, '.6g')}"
        if not self.planned_completeness >= both * (1 - 1e-9):
            return f"completeness is below eps_ec + eps_pe = {up(both, '.6g')}"
        return None

    # The protocol, and how its logs are read.

    @cached_property
    def definition(self) -> Protocol:
        return PROTOCOLS[self.protocol].with_biases(self.claim.input_biases).allowing(self.claim.allow)

    @property
    def inputs(self) -> Table:
        """P(x, y), with y = 0, 1 for key rounds and 2, 3 for tests."""
        return self.definition.input_table(self.gamma)

    @property
    def hashed_bits(self) -> float:
        """The mean length of the string that is hashed to the key."""
        return self.definition.hashed_bits(self.rounds, self.gamma)

    @cached_property
    def labelling(self) -> Labelling:
        return Labelling(self.minus_on, self.negate)

    @cached_property
    def inversions(self) -> tuple[Inversion, ...]:
        return parse_inversions(self.invert)

    # What the honest device will do.

    @cached_property
    def forecast(self) -> Forecast:
        return forecast_of(self.claim, self.device.table, self.leak)

    @cached_property
    def correction(self) -> Correction:
        return Correction(self.definition, self.device.table)

    @property
    def w_exp(self) -> float:
        """The probability that the honest device wins a test."""
        return self.forecast.win

    @property
    def qber(self) -> float:
        return self.device.qber(self.definition.qber_weights)

    @property
    def h_hon(self) -> float:
        """The Shannon limit of error correction, in bits a round."""
        return self.correction.entropy(self.gamma, self.flip)

    @property
    def leak_bound(self) -> int:
        """The leak that is exceeded with probability ε_EC: the cap, or less at a variable length."""
        return int(self.forecast.leak_bound)

    @property
    def expected_key_length(self) -> int | None:
        """At a variable length: the predicted mean of the honest device's keys, with 0 for an abort."""
        mean = self.forecast.expected_key_length
        return mean if mean is None or self.net_key_length else 0

    @cached_property
    def budget(self) -> dict[str, float]:
        """Where the bits go: `entropy`, and the terms taken from it."""
        terms = self.forecast.terms()
        costs = {name: self.rounds * cost for name, cost in self.score_costs.items()}
        return {"entropy": terms.pop("entropy") + sum(costs.values())} | costs | terms

    @property
    def asymptotic_rate(self) -> float:
        """Net bits a round for infinitely many rounds and ideal error correction, at this flip and line or score."""
        leak = self.h_hon if self.score else key_entropy(self.definition, self.device.table, self.flip)
        return max(0.0, self.forecast.round_entropy() - leak - self.budget.get("leakage", 0) / self.rounds)

    @property
    def duration_seconds(self) -> float | None:
        """The time that a run takes, if the event rate is known."""
        return pace_fields(self.rounds, self.net_key_length, self.event_rate).get("duration_seconds")

    @property
    def key_bits_per_day(self) -> float | None:
        """Net bits a day if runs follow each other without a pause or an abort; None without an event rate."""
        return pace_fields(self.rounds, self.net_key_length, self.event_rate).get("key_bits_per_day")

    @cached_property
    def tolerance(self) -> dict[str, float | None] | None:
        """The worst `qber` and the worst `chsh`, each alone, at which nine runs in ten still give a key.

        It is a prediction, from the cost model of our decoder. None for a plan without a key, or with a `code`.
        """
        try:
            return outlook.tolerance(self) if self.net_key_length and not self.code else None
        except (ValueError, ArithmeticError) as error:  # every report has it, and a forecast must never cost a key
            _log.warning(f"Warning: what the plan tolerates could not be predicted: {error}")
            return None

    @property
    def planned_completeness(self) -> float:
        """The completeness with the code that the cap was made for."""
        return self.assumed_completeness or self.completeness

    @cached_property
    def decoder_aborts(self) -> tuple[float, float] | None:
        """ε_PE and ε_EC with our decoder, if the cap was made for another code and ours makes them greater."""
        return decoding_aborts.with_our_decoder(self)

    def _state_our_decoders_completeness(self) -> None:
        planned, ours = self.planned_completeness, self.decoder_aborts
        object.__setattr__(self, "assumed_completeness", planned if ours else None)
        object.__setattr__(self, "completeness", min(1.0, float(up(sum(ours)))) if ours else planned)

    def stopped_at(self, rounds: int | str) -> "Plan":
        """This plan for a run that ends after another number of rounds. It must be one that may stop at any time."""
        return stopping.stopped_at(self, whole("rounds", rounds, MIN_ROUNDS, MAX_ROUNDS))

    # Its views and its file.

    def __repr__(self) -> str:
        key = f"a key of {self.key_length:,} bits ({self.forecast.key_status})"
        return f"<Plan: {self.protocol}, {self.proof} proof, {self.rounds:,} rounds, {key}>"

    def lines(self) -> Iterator[str]:
        return plan_lines(self)

    def table(self) -> "pd.DataFrame":
        """One row, with the plan's figures and the terms of its `budget`. Rows of several plans can be concatenated."""
        figures = {"device": self.device.description, "chsh": self.device.chsh}
        return data_frame([self.to_dict() | figures | {f"budget_{name}": bits for name, bits in self.budget.items()}])

    def plot(self) -> "Figure":
        """Where the bits go, from the entropy of the raw key to the final key."""
        from sim.planning.plan_picture import budget_figure

        return budget_figure(self)

    def to_dict(self) -> dict[str, Json]:
        """The fields that `diqkd plan --json` prints."""
        return plan_file.to_dict(self)

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, for `Plan.load` and `--plan`."""
        write_file(path, to_json(self.to_dict()))

    @classmethod
    def of(cls, given: "Plan | PathLike") -> "Plan":
        """The plan itself, or the one in this file."""
        if isinstance(given, Plan):
            return given
        if not isinstance(given, str | os.PathLike):
            raise InputError(f"the plan must come from sim.plan, or be the name of its file; got {quoted(given)}.")
        return cls.load(given)

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read the output of `save` or `diqkd plan --json`. A plan that its theorem does not back is refused."""
        data = read_json(path, MAX_PLAN_BYTES)
        try:
            plan = cls.from_dict(data)
        except InputError as error:
            raise InputError(
                f"{path} is refused, as {str(error).rstrip('.')}; make a new plan with `diqkd plan --json`."
            ) from None
        if data.get("fingerprint", plan.fingerprint) != plan.fingerprint:
            _log.warning(f"Warning: {path} was edited, and has another fingerprint than it states.")
        if plan.eps_ec_basis == ASSUMED and data["eps_ec_basis"] != ASSUMED:
            _log.warning(
                f"Warning: {path} keeps its cap of {plan.ec_max:,} bits, which is too low for the eps_ec that it "
                "states. Its keys are as secret as before, but more runs may abort."
            )
        return plan

    @classmethod
    def from_dict(cls, data: Mapping[str, object]) -> "Plan":
        """The inverse of `to_dict`, with the checks of `load`."""
        plan = cls._read(data)
        if contradiction := plan_file.contradiction(plan, data):
            raise InputError(f"the plan does not stand up to its theorem: {contradiction}")
        return decoding_aborts.with_eps_ec_checked(plan)

    @classmethod
    def _read(cls, data: Any) -> Self:
        with plan_file.refusing_malformed():
            plan = cls(**plan_file.arguments_of(data))
            to_json(plan.to_dict())  # every derived figure can be computed
        return plan


class RecordedPlan(Plan):
    """A plan as a store or a run's report has it. Only its figures are read, so the check waits until it is run."""

    def __post_init__(self) -> None:
        self._state_our_decoders_completeness()

    @classmethod
    def from_dict(cls, data: Any) -> Plan:
        return cls._read(data)
