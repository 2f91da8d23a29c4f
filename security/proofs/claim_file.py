"""A claim as the fields of a plan's JSON, and the plan's fingerprint."""

import hashlib
import json
from dataclasses import asdict
from math import isfinite
from typing import Any

from .arithmetic import MalformedError
from .claim import Claim
from .counting import AcceptanceRegion, CountingClaim, LineClaim
from .entropy import Line
from .renyi import RenyiClaim
from .score import Score
from .score_theorem import ScoreClaim, VariableClaim
from .signs import Signs
from .theorems import PUBLISHED

PLAN_VERSION = 1
MIN_ROUNDS, MAX_ROUNDS = 10, 10**15
_OF_COMPLETENESS = ("eps_ec", "eps_pe")
_OF_THE_STOP = ("rounds", "ec_max", "lengths")


def number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
        raise MalformedError(f"its {name} is not a finite number")
    return float(value)


def whole(value: Any, name: str, low: int = 0, high: int = 10**30) -> int:
    if number(value, name) % 1 or not low <= value <= high:
        raise MalformedError(f"its {name} is not a whole number between {low} and {high:.0e}")
    return int(value)


def named_numbers(fields: dict[str, Any]) -> dict[str, float]:
    return {name: number(value, name) for name, value in fields.items()}


def claim_of(data: Any) -> Claim:
    """A missing or mistyped field may also raise what Python raises for it. A Rényi claim still lacks its rate."""
    if not isinstance(data, dict) or not {"format_version", "protocol"} <= set(data):
        raise MalformedError("it is not a plan")
    if data["format_version"] != PLAN_VERSION:
        raise MalformedError(f"its format version is {data['format_version']!r}, and this release reads {PLAN_VERSION}")
    named = data["protocol"], data["security"], data.get("proof", "published"), data.get("length", "fixed")
    theorems: list[type[Claim]] = [*PUBLISHED.values(), ScoreClaim, VariableClaim]
    known = {(protocol, own.security, own.proof, own.length): own for own in theorems for protocol in own.protocols}
    if (theorem := known.get(named)) is None:
        raise MalformedError("it names a protocol, proof, length or class of attacks that has no theorem here")
    fields: dict[str, Any] = {
        "protocol": data["protocol"],
        "rounds": whole(data["rounds"], "rounds", MIN_ROUNDS, MAX_ROUNDS),
        "gamma": number(data["gamma"], "gamma"),
        "flip": number(data["flip"], "flip"),
        "ec_max": whole(data["ec_max"], "ec_max"),
        "parameters": named_numbers(data["parameters"]),
    }
    if issubclass(theorem, CountingClaim):
        fields |= {name: number(data[name], name) for name in ("w_exp", "delta_tol")}
    if issubclass(theorem, LineClaim):
        fields |= {f"{kind}_line": Line(**named_numbers(data["bounds"][kind])) for kind in ("key", "test")}
    if issubclass(theorem, RenyiClaim):
        fields["accept"] = AcceptanceRegion(low=_counts(data["accept"]["low"]), high=_counts(data["accept"]["high"]))
    if issubclass(theorem, ScoreClaim):
        alice, bob = (number(bias, "biases") for bias in data["biases"])
        score = Score.from_dict(
            data["score"], inputs=data["inputs"], flip=data["flip"], alpha=data["parameters"]["alpha"]
        )
        fields |= {"biases": (alice, bob), "score": score, "threshold": number(data["score"]["threshold"], "threshold")}
    if issubclass(theorem, VariableClaim):
        fields["lengths"] = whole(data["lengths"], "lengths", 1)
        fields["max_rounds"] = whole(data["max_rounds"], "max_rounds", 1) if "max_rounds" in data else None
    return theorem(**fields)


def _counts(listed: Any) -> tuple[int, int, int]:
    lost, won, untested = (whole(count, "accept") for count in listed)
    return lost, won, untested


def theorem_fields(claim: Claim) -> dict[str, Any]:
    """The fields that only some theorems have."""
    if isinstance(claim, CountingClaim):
        region = claim.region
        fields = {
            "w_exp": claim.w_exp,
            "delta_tol": claim.delta_tol,
            "min_wins": region.min_wins,
            "max_losses": region.max_losses,
        }
        if isinstance(claim, LineClaim):
            return fields | {"bounds": {"key": asdict(claim.key_line), "test": asdict(claim.test_line)}}
        return fields | {"accept": {"low": list(region.low), "high": list(region.high)}}
    assert isinstance(claim, ScoreClaim)
    score = claim.score.to_dict() | {"threshold": claim.threshold}
    own: dict[str, Any] = {"inputs": claim.score.inputs.tolist(), "biases": list(claim.biases), "score": score}
    if isinstance(claim, VariableClaim):
        own |= {"lengths": claim.lengths} | ({"max_rounds": claim.max_rounds} if claim.max_rounds else {})
    return own


def fingerprint(claim: Claim, key_length: int, soundness: float, signs: Signs) -> str:
    """SHA-256 of the fields that bear on security, with sorted names and every number as a hexadecimal float.

    A laboratory publishes this, so what goes into it must never change. A run that may stop at any time keeps the
    fingerprint of its plan, wherever it stops.
    """
    names = ("protocol", "security", "proof", "length", "rounds", "gamma", "flip", "ec_max")
    fields = {name: getattr(claim, name) for name in names} | theorem_fields(claim) | asdict(signs)
    fields["parameters"] = {name: own for name, own in claim.parameters.items() if name not in _OF_COMPLETENESS}
    fields |= {"soundness": soundness, "key_length": None if claim.length == "variable" else key_length}
    if "max_rounds" in fields:
        fields = {name: own for name, own in fields.items() if name not in _OF_THE_STOP}
        del fields["score"]["threshold"]

    def canonical(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: canonical(own) for name, own in value.items()}
        if isinstance(value, list):
            return list(map(canonical, value))
        return value if isinstance(value, str | bool | None) else (float(value) + 0.0).hex()

    return hashlib.sha256(json.dumps(canonical(fields), sort_keys=True).encode()).hexdigest()
