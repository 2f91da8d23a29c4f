"""The Plan: a claim, the protocol that it is about, and a forecast for the honest device.

However a plan is made, it is checked against its theorem as it is built, and its key length follows from its claim.
"""

import copy
import logging
import os
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from security.forecast.honest import forecast_of
from security.forecast.lengths import LeakForecast, stopped_at
from security.proofs.arithmetic import Json, MalformedError
from security.proofs.claim import Claim
from security.proofs.claim_file import MAX_ROUNDS, MIN_ROUNDS
from security.proofs.outcomes import Counts
from security.proofs.renyi import RenyiClaim
from security.proofs.score_theorem import VariableClaim
from security.quick.checks import proves
from security.quick.renyi import rate as quick_rate
from security.search.proving import certificate_for
from security.search.work import UndecidedError
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike, read_json, to_json
from sim.basics.marks import marks_to_text
from sim.basics.rounding import exact, up
from sim.basics.views import Shown, data_frame
from sim.basics.writing import write_file
from sim.devices.sources import is_lossy
from sim.planning import outlook
from sim.planning.plan_fields import PlanFields
from sim.planning.plan_file import ASSUMED, EC_MODELS, FORMAT_VERSION, NOT_NEEDED, plan_fields
from sim.planning.plan_text import plan_lines

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_OF_THE_PLANNED_LENGTH: dict[str, Any] = dict.fromkeys(
    ("length_limit", "assumed_completeness", "min_rounds", "min_efficiency", "advice")
)
"""The fields that say nothing of a run that stops elsewhere."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(PlanFields, Shown):
    """Everything that is fixed before the first round. Made by `sim.plan` or `Plan.load`.

    The fields of `to_dict` are attributes too, but for the nested ones.
    """

    def __post_init__(self) -> None:
        self.check()
        self._state_our_decoders_completeness()

    def _state_our_decoders_completeness(self) -> None:
        planned, ours = self.planned_completeness, self.decoder_aborts
        object.__setattr__(self, "assumed_completeness", planned if ours else None)
        object.__setattr__(self, "completeness", min(1.0, float(up(sum(ours)))) if ours else planned)

    def __repr__(self) -> str:
        length = "a typical key" if self.lengths else "a key"
        return (
            f"<Plan: {self.protocol}, {self.proof} proof, {self.rounds:,} rounds, {length} of {self.key_length:,} bits>"
        )

    def lines(self) -> Iterator[str]:
        yield from plan_lines(self, self.tolerance)
        if self.advice:
            yield from self.advice.on_proof(self)
        if self.net_key_length:
            yield f"Plan       has the fingerprint {self.fingerprint}"

    def table(self) -> "pd.DataFrame":
        """One row, with the plan's figures and the terms of its `budget`. Rows of several plans can be concatenated."""
        figures = {"device": self.device.description, "chsh": self.device.chsh}
        return data_frame([self.to_dict() | figures | {f"budget_{name}": own for name, own in self.budget.items()}])

    def plot(self) -> "Figure":
        """Where the bits go, from the entropy of the raw key to the final key."""
        from sim.planning.plan_picture import budget_figure

        return budget_figure(self)

    def check(self) -> None:
        """Raise InputError if the theorem does not back the plan. Every plan is checked so as it is made."""
        if self._fault:
            raise InputError(f"the plan does not stand up to its theorem: {self._fault}")

    def length_earned(self, counts: Counts, leak: int) -> int:
        """The key of a run with these counts by outcome and this leak; 0 if it fails the Bell check."""
        self.check()
        return min(self.claim.key_length(counts, leak), self.longest_key)

    @cached_property
    def _fault(self) -> str | None:
        """The first thing that the plan promises and its theorem does not back."""
        if not (0 < self.soundness <= 1 and 0 < self.planned_completeness <= 1):
            return "its soundness and completeness are not probabilities"
        promises_key = self.length_limit or self.key_length or self.lengths
        return (self._fault_of_key() if promises_key else None) or unproved(self.claim)

    def _fault_of_key(self) -> str | None:
        p = self.parameters
        if violations := self.claim.violations():
            return f"it breaks the condition that {violations[0]}"
        if self.score and not np.array_equal(self.score.inputs, self.inputs):
            return "its score is for other inputs than its protocol draws"
        if not self.claim.backs(self.soundness):
            return f"soundness is {exact(self.soundness)}, and the theorem gives {up(self.claim.soundness, '.6g')}"
        if self.key_length > self.hashed_bits:
            return "its key is longer than the string that it is hashed from"
        if abs(self.w_exp - self.device.win) > 1e-9:
            return "w_exp is not that of its device"
        if not p["eps_pe"] >= (eps_pe := self.forecast.eps_pe()) * (1 - 1e-9):
            return f"eps_pe is below the theorem's {up(eps_pe, '.6g')}"
        if not self.planned_completeness >= (completeness := min(1, p["eps_ec"] + p["eps_pe"])) * (1 - 1e-9):
            return f"completeness is below eps_ec + eps_pe = {up(completeness, '.6g')}"
        return None

    @property
    def adversarys_aim(self) -> float | None:
        """The total score with which Eve is content: the threshold, or for a variable length the honest mean."""
        return self.rounds * self.forecast.round_entropy() if self.lengths else self.threshold

    def stopped_at(self, rounds: int | str) -> "Plan":
        """This plan for a run that ends after another number of rounds. It must be one that may stop at any time."""
        rounds = values.whole("rounds", rounds, MIN_ROUNDS, MAX_ROUNDS)
        if rounds == self.rounds:
            return self
        if not self.max_rounds:
            raise InputError(
                f"this plan fixes --rounds at {self.rounds:,}; only a plan with --length variable may stop at any time."
            )
        plan = self._stopped_at(rounds)
        if plan.net_key_length or plan.cap_rules_out_a_key:
            return plan
        longer = [own for power in range(14) for digits in range(10, 100) if (own := digits * 10**power) > rounds]
        first = bisect_left(longer, True, key=lambda own: self._stopped_at(own).net_key_length > 0)
        return replace(plan, min_rounds=longer[first] if first < len(longer) else None)

    def _stopped_at(self, rounds: int) -> "Plan":
        assert isinstance(self.claim, VariableClaim) and self.leak
        claim, leak = stopped_at(self.claim, self.leak, rounds)
        if EC_MODELS.get(self.eps_ec_basis) == "ldpc":  # the cost model knows better than a scaling does
            model = self.correction.leak(rounds, self.gamma, self.flip)
            high = ceil(model.cap(min(self.parameters["eps_ec"], 0.99)))
            leak = LeakForecast(mean=model.mean, deviation=sqrt(model.variance), high=high)
        eps_pe = min(1.0, max(forecast_of(claim, self.device.table, leak).eps_pe() * (1 + 1e-6), 1e-300))
        claim = replace(claim, parameters=self.parameters | {"eps_pe": eps_pe})
        completeness = min(1.0, float(up(self.parameters["eps_ec"] + eps_pe)))
        plan = replace(self, claim=claim, leak=leak, completeness=completeness, **_OF_THE_PLANNED_LENGTH)
        return plan._with_true_labels()

    @cached_property
    def tolerance(self) -> dict[str, float | None] | None:
        """The worst `qber` and the worst `chsh`, each alone, at which nine runs in ten still give a key.

        It is a prediction, from the cost model of our decoder. None for a plan without a key.
        """
        try:
            return outlook.tolerance(self) if self.net_key_length else None
        except (ValueError, ArithmeticError) as error:  # every report has it, and a forecast must never cost a key
            logging.getLogger(__name__).warning(f"Warning: what the plan tolerates could not be predicted: {error}")
            return None

    def _with_true_labels(self) -> "Plan":
        plan = self._with_cap_counted()
        basis = plan.basis_of_model if not plan.key_length or plan._cap_backs_eps_ec() else ASSUMED
        return plan if basis == plan.eps_ec_basis else replace(plan, eps_ec_basis=basis)

    def to_dict(self) -> dict[str, Json]:
        """The fields that `diqkd plan --json` prints."""
        names = (
            "protocol security proof length rounds gamma flip w_exp qber ec_max tag_bits key_length net_key_length "
            "soundness completeness eps_ec_basis asymptotic_rate h_hon parameters budget minus_on negate "
            "assumptions tolerance fingerprint"
        )
        data: dict[str, Any] = {"format_version": FORMAT_VERSION} | {
            name: getattr(self, name) for name in names.split()
        }
        data |= {"arithmetic": "float"} | copy.deepcopy(self._own)
        if self.lengths:
            data["expected_key_length"] = self.expected_key_length
        if self.assumed_completeness:
            data["assumed_completeness"] = self.assumed_completeness
        if not self.net_key_length:
            data["min_rounds"] = self.min_rounds
            data |= {"min_efficiency": self.min_efficiency} if is_lossy(self.device.settings) else {}
        if self.event_rate:
            data |= {"event_rate": self.event_rate} | self._pace
        if self.inversions:
            data["invert"] = self.invert
        if self.read_as:
            data |= {"read_as": self.read_as, "fitted_to": self.fitted_to}
        if self.fitted_marks:
            data["fitted_marks"] = marks_to_text(self.fitted_marks)
        return data | {"device": self.device.to_dict()}

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON, for `Plan.load` and `--plan`."""
        write_file(path, to_json(self.to_dict()))

    @classmethod
    def of(cls, given: "Plan | PathLike") -> "Plan":
        """The plan itself, or the one in this file."""
        if isinstance(given, Plan):
            return given
        if not isinstance(given, str | os.PathLike):
            raise InputError(
                f"the plan must come from sim.plan, or be the name of its file; got {values.quoted(given)}."
            )
        return cls.load(given)

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read the output of `save` or `diqkd plan --json`. A plan that its theorem does not back is refused."""
        data = read_json(path)
        try:
            plan = cls.from_dict(data)
        except InputError as error:
            raise InputError(
                f"{path} is refused, as {str(error).rstrip('.')}; make a new plan with `diqkd plan --json`."
            ) from None
        if data.get("fingerprint", plan.fingerprint) != plan.fingerprint:
            logging.getLogger(__name__).warning(
                f"Warning: {path} was edited, and has another fingerprint than it states."
            )
        if plan.eps_ec_basis == ASSUMED != data["eps_ec_basis"]:
            logging.getLogger(__name__).warning(
                f"Warning: {path} keeps its cap of {plan.ec_max:,} bits, which is too low for the eps_ec that it "
                "states. Its keys are as secret as before, but more runs may abort."
            )
        return plan

    @classmethod
    def from_dict(cls, data: Mapping[str, object]) -> "Plan":
        """The inverse of `to_dict`, with the checks of `load`."""
        plan = cls._read(data)
        if contradiction := plan._contradiction(data):
            raise InputError(f"the plan does not stand up to its theorem: {contradiction}")
        return plan._with_true_labels()

    @classmethod
    def _read(cls, data: Any) -> Self:
        try:
            plan = cls(**plan_fields(data))
            to_json(plan.to_dict())  # every derived figure can be computed
        except InputError:
            raise
        except MalformedError as error:
            raise InputError(str(error)) from None
        except KeyError as error:
            raise InputError(f"it lacks the field {error}") from None
        except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError):
            raise InputError("a field has the wrong type, or a value for which the theorem is not defined") from None
        return plan

    def _contradiction(self, data: Mapping[str, Any]) -> str | None:
        """A field of a file that contradicts those that it follows from."""
        if data["key_length"] > self.allowed_length:
            return f"key_length is {data['key_length']:,}, and the theorem allows {self.allowed_length:,}"
        derived = ("net_key_length", "min_wins", "max_losses", "tag_bits")
        wrong = [name for name in derived if data.get(name) != getattr(self, name)]
        if not (isinstance(data.get("w_exp"), int | float) and abs(data["w_exp"] - self.device.win) <= 1e-9):
            wrong.append("w_exp")
        return f"{wrong[0]} does not follow from its other fields" if wrong else None

    def _with_cap_counted(self) -> "Plan":
        """A stored plan of variable length may have left a low cap out of its prediction of aborts."""
        if self.leak is None or self.ec_max >= self.leak.high:
            return self
        eps_ec = float(up(1 - self.leak.chance_within(self.ec_max)))
        if eps_ec <= self.parameters["eps_ec"]:
            return self
        claim = replace(self.claim, parameters=self.parameters | {"eps_ec": eps_ec})
        return replace(
            self,
            claim=claim,
            assumed_completeness=None,
            completeness=min(1.0, float(up(eps_ec + self.parameters["eps_pe"]))),
        )

    def _cap_backs_eps_ec(self) -> bool:
        """A lower cap is no fault, as soundness holds with any. But the label of ε_EC must not outlive its reason."""
        if model := EC_MODELS.get(self.eps_ec_basis):
            needed = self.correction.cost(model, self.rounds, self.gamma, self.flip, self.parameters["eps_ec"])
            return self.leak_bound >= needed * (1 - 1e-9)
        return self.eps_ec_basis == NOT_NEEDED and not self.definition.corrected


class RecordedPlan(Plan):
    """A plan as a store or a run's report has it. Only its figures are read, so the check waits until it is run."""

    def __post_init__(self) -> None:
        self._state_our_decoders_completeness()

    @classmethod
    def from_dict(cls, data: Any) -> Plan:
        return cls._read(data)


def unproved(claim: Claim) -> str | None:
    """Find the certificate of each of a claim's bounds on one round, and have it checked. None if all hold."""
    if isinstance(claim, RenyiClaim) and not claim.rate <= quick_rate(claim):
        return "its Rényi rate is higher than its multipliers prove"
    for name, bound in claim.bounds().items():
        try:
            certificate = certificate_for(bound)
        except UndecidedError as error:
            return f"its {name} lies too near the best attack to be proved or refuted: {error}"
        if certificate is None or not proves(certificate, bound):
            return f"its {name} is not valid, as an attack tells Eve more than it allows"
    return None
