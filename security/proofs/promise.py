"""What a plan promises, and what makes it this plan. The fingerprint and the greeting of two sites come from here."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from .claim import Claim
from .claim_file import claim_of, number, shapes_checked, upgraded, whole
from .signs import Signs

_OF_COMPLETENESS = ("eps_ec", "eps_pe")
_OF_THE_STOP = ("rounds", "ec_max", "lengths")
_DERIVED = ("tag_bits", "net_key_length", "min_wins", "max_losses")


@dataclass(frozen=True, kw_only=True)
class Promise:
    """A plan without its forecasts and notes."""

    claim: Claim
    key_length: int
    soundness: float
    signs: Signs
    table: list[list[float]] | None
    """The planned device's probabilities, which pick the code. None if the fingerprint is of version 1."""
    code: str | None = None
    """The digest of the user's parity-check matrix, if error correction uses one."""
    stated: dict[str, Any] = field(default_factory=dict)
    """The fields of a file that must follow from the others, as a laboratory may act on them."""

    @classmethod
    def of(cls, data: Any) -> "Promise":
        """From a plan's JSON. Raises MalformedError."""
        with shapes_checked():
            plan = upgraded(data)
            promise = cls(
                claim=claim_of(plan),
                key_length=whole(plan["key_length"], "key_length"),
                soundness=number(plan["soundness"], "soundness"),
                signs=Signs.of(plan),
                table=plan["device"]["table"] if plan["fingerprint_version"] > 1 else None,
                code=plan["code"]["digest"] if "code" in plan else None,
                stated={name: plan.get(name) for name in _DERIVED},
            )
            _ = promise.fingerprint  # every field has a form that it can take
            return promise

    @property
    def net_key_length(self) -> int:
        return max(0, self.key_length - self.claim.secret_inputs * self.claim.rounds)

    def identity(self) -> dict[str, Any]:
        """All that bears on security. A new field of a claim or of the signs is part of it unless it is unset.

        A run that may stop at any time keeps the identity of its plan, wherever it stops.
        """
        fields: dict[str, Any] = self.claim.to_dict() | self.signs.to_dict() | {"soundness": self.soundness}
        fields["key_length"] = None if self.claim.length == "variable" else self.key_length
        for name in _OF_COMPLETENESS:
            del fields["parameters"][name]
        if self.code:
            fields["code"] = self.code
        if self.claim.may_stop:
            for name in _OF_THE_STOP:
                del fields[name]
            del fields["score"]["threshold"]
        return fields if self.table is None else fields | {"table": self.table}

    @property
    def fingerprint(self) -> str:
        """SHA-256 of the `identity`, with sorted names and every number as a hexadecimal float."""
        return hashlib.sha256(json.dumps(_canonical(self.identity()), sort_keys=True).encode()).hexdigest()

    def fault(self) -> str | None:
        """Of the plan's own numbers. Its bounds on one round are still to be checked."""
        claim = self.claim
        if violations := claim.violations():
            return f"it breaks the condition that {violations[0]}"
        if not claim.backs(self.soundness):
            return f"its soundness is {self.soundness!r}, and the theorem gives {claim.soundness!r}"
        if self.key_length > claim.rounds * (claim.secret_inputs + claim.outputs_a_round):
            return "its key is longer than any string that it could be hashed from"
        return self.signs.fault() or self.contradiction()

    def contradiction(self) -> str | None:
        """A stated field that does not follow from the others."""
        right = self.claim.to_dict() | {"tag_bits": self.claim.tag_bits, "net_key_length": self.net_key_length}
        wrong = [name for name, stated in self.stated.items() if stated != right.get(name)]
        return f"its {wrong[0]} does not follow from its other fields" if wrong else None


def _canonical(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _canonical(member) for name, member in value.items()}
    if isinstance(value, list):
        return list(map(_canonical, value))
    return value if isinstance(value, str | bool | None) else (float(value) + 0.0).hex()
