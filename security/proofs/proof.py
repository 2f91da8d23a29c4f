"""From the file of a proof to "this plan gives N bits at soundness ε, under these assumptions".

The file holds a plan and a certificate for each of its bounds on one round. Nothing in it is trusted.
"""

from dataclasses import dataclass, replace
from typing import Any

from .arithmetic import MalformedError, numbers
from .assumptions import assumptions_of
from .claim_file import number, shapes_checked
from .line_certificate import Certificate
from .promise import Promise
from .renyi import RenyiClaim
from .renyi_check import rate_holds
from .score_certificate import ScoreCertificate
from .theorems import Runner, fault_in_balls, in_turn, is_about

FORMAT_VERSION = 1
MAX_BYTES = 1 << 29


def _certificate(data: dict[str, Any], name: str) -> Certificate | ScoreCertificate:
    if name == "score":
        return ScoreCertificate.from_dict(data)
    if name.startswith("corner"):
        return ScoreCertificate.from_dict(data["scores"][name])
    return Certificate.from_dict(data["lines"][name])


@dataclass(frozen=True, kw_only=True)
class Proof:
    promise: Promise
    certificates: dict[str, Certificate | ScoreCertificate]

    @classmethod
    def from_dict(cls, data: Any) -> "Proof":
        """Raises MalformedError for anything that has not the shape of a proof. `fault` judges the content."""
        if not isinstance(data, dict) or not {"format_version", "plan"} <= set(data):
            raise MalformedError("it is not the proof of a plan")
        if data["format_version"] != FORMAT_VERSION:
            raise MalformedError(
                f"its format version is {data['format_version']!r}, and this release reads {FORMAT_VERSION}"
            )
        promise = Promise.of(data["plan"])
        claim = promise.claim
        with shapes_checked():
            certificates = {name: _certificate(data, name) for name in claim.bounds()}
            if isinstance(claim, RenyiClaim):
                multipliers = tuple(numbers(data["renyi"]["multipliers"], (3,)).tolist())
                claim = replace(claim, rate=number(data["renyi"]["rate"], "rate"), multipliers=multipliers)
        return cls(promise=replace(promise, claim=claim), certificates=certificates)

    @property
    def key_length(self) -> int | None:
        """None at a variable length. Each run then has its own, and the plan's figure is only a prediction."""
        return None if self.promise.claim.length == "variable" else self.promise.key_length

    def fault(self, run: Runner = in_turn) -> str | None:
        """None if the plan's key length and soundness are proved; otherwise the first reason why they are not."""
        promise, claim = self.promise, self.promise.claim
        if self.key_length == 0:
            return None
        if fault := promise.fault():
            return fault
        if self.key_length and self.key_length > claim.fixed_length:
            return f"its key_length is {self.key_length:,}, and the theorem allows {claim.fixed_length:,}"
        if isinstance(claim, RenyiClaim) and not rate_holds(claim):
            return "its Rényi rate does not follow from its multipliers"
        for name, bound in claim.bounds().items():
            if not is_about(self.certificates[name], bound):
                return f"the certificate is not about the plan's {name}"
            if fault := fault_in_balls(self.certificates[name], run, claim.inputs_of_bounds().get(name)):
                return f"in the certificate of its {name}, {fault}"
        return None

    @property
    def soundness(self) -> float:
        """Of a proof without a fault."""
        return max(self.promise.soundness, 0 if self.key_length == 0 else self.promise.claim.soundness)

    @property
    def assumptions(self) -> list[str]:
        return assumptions_of(self.promise.claim, self.promise.signs.invert)

    def statement(self) -> str:
        """What is proved, if there is no fault."""
        claim = self.promise.claim
        ending = f"at soundness {self.soundness!r} against {claim.security} attacks"
        if self.key_length is None:
            return f"each run of this plan gives the length that it has earned, {ending}; --run checks a run's length"
        secret = claim.secret_inputs * claim.rounds
        consumed = f", for {secret:,} secret ones that it consumes," if secret else ""
        return f"this plan gives {self.key_length:,} bits{consumed} {ending}, in any run that does not abort"
