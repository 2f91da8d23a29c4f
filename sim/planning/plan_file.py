"""A plan's JSON form: the fields that depend on its theorem, and reading with the types checked."""

from dataclasses import asdict
from math import isfinite
from typing import Any

from security.forecast.lengths import LeakForecast, LengthLaw
from security.proofs.arithmetic import numbers
from security.proofs.claim import Claim
from security.proofs.counting import AcceptanceRegion, CountingClaim, LineClaim
from security.proofs.entropy import Line
from security.proofs.renyi import RenyiClaim
from security.proofs.score import Score
from security.proofs.score_theorem import ScoreClaim, VariableClaim
from security.proofs.theorems import PUBLISHED
from security.search.goal import MAX_ROUNDS, MIN_ROUNDS
from security.search.published.renyi_rate import WorstCase
from sim.basics.errors import InputError
from sim.basics.read_as import ReadAs
from sim.basics.values import real
from sim.devices.inversion import parse_inversions
from sim.devices.labelling import Labelling
from sim.devices.sources import settings_lines
from sim.devices.table import INPUT_PAIRS, TableDevice
from sim.planning.protocols import PROTOCOLS

FORMAT_VERSION = 1
EC_BASES = {"ldpc": "measured", "ideal": "proved for an ideal code"}
"""How ε_EC is known when the cap comes from one of these models. With any other cap it is `ASSUMED`."""
ASSUMED, NOT_NEEDED = "assumed", "not needed"


def _number(value: Any, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not isfinite(value):
        raise InputError(f"its {name} is not a finite number")
    return float(value)


def _whole(value: Any, name: str, low: int = 0, high: int = 10**30) -> int:
    if _number(value, name) % 1 or not low <= value <= high:
        raise InputError(f"its {name} is not a whole number between {low} and {high:.0e}")
    return int(value)


def _labelling(data: dict[str, Any]) -> Labelling:
    labelling = Labelling(data.get("minus_on", "11"), data.get("negate", False))
    if labelling.minus_on not in INPUT_PAIRS or not isinstance(labelling.negate, bool):
        raise InputError(f"its minus_on is not one of {', '.join(INPUT_PAIRS)}, or its negate not true or false")
    return labelling


def _read_as(data: dict[str, Any]) -> dict[str, Any] | None:
    if data.get("read_as") is None:
        return None
    read_as = ReadAs(**data["read_as"])
    list(read_as.lines(0))  # it can be printed
    return read_as.to_dict()


def theorem_fields(claim: Claim, lengths: LengthLaw | None) -> dict[str, Any]:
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
    if lengths:
        mean, deviation = lengths.moments
        own |= {"lengths": lengths.claim.lengths, "expected_key_length": mean, "key_length_deviation": deviation}
        own["leak"] = asdict(lengths.leak)
        if lengths.claim.max_rounds:
            own["max_rounds"] = lengths.claim.max_rounds
    return own


def _claim(data: dict[str, Any]) -> Claim:
    fields: dict[str, Any] = {
        "protocol": data["protocol"],
        "rounds": _whole(data["rounds"], "rounds", MIN_ROUNDS, MAX_ROUNDS),
        "gamma": _number(data["gamma"], "gamma"),
        "flip": _number(data["flip"], "flip"),
        "ec_max": _whole(data["ec_max"], "ec_max"),
        "parameters": _numbers(data["parameters"]),
    }
    if data.get("proof") == "score":
        return _score_claim(data, fields)
    theorem = PUBLISHED[data["protocol"], data["security"]]
    fields |= {name: _number(data[name], name) for name in ("w_exp", "delta_tol")}
    if issubclass(theorem, LineClaim):
        key, test = (Line(**_numbers(data["bounds"][kind])) for kind in ("key", "test"))
        return theorem(**fields, key_line=key, test_line=test)
    region = AcceptanceRegion(low=_counts(data["accept"]["low"]), high=_counts(data["accept"]["high"]))
    return WorstCase(RenyiClaim(**fields, accept=region)).with_multipliers()


def _score_claim(data: dict[str, Any], fields: dict[str, Any]) -> ScoreClaim:
    alice, bob = (_number(bias, "biases") for bias in data["biases"])
    score = Score.from_dict(data["score"], inputs=data["inputs"], flip=data["flip"], alpha=data["parameters"]["alpha"])
    fields |= {"biases": (alice, bob), "score": score, "threshold": _number(data["score"]["threshold"], "threshold")}
    claim = ScoreClaim(**fields)
    if data.get("length") == "variable":
        most = _whole(data["max_rounds"], "max_rounds", 1) if "max_rounds" in data else None
        claim = VariableClaim(**fields, lengths=_whole(data["lengths"], "lengths", 1), max_rounds=most)
    if violations := claim.violations():
        raise InputError(f"it breaks the condition that {violations[0]}")
    return claim


def _numbers(fields: dict[str, Any]) -> dict[str, float]:
    return {name: _number(value, name) for name, value in fields.items()}


def _leak(data: dict[str, Any]) -> LeakForecast | None:
    if data.get("length") != "variable":
        return None
    if min((figures := _numbers(data["leak"])).values()) < 0:
        raise InputError("its leak is negative")
    return LeakForecast(**figures)


def _device(data: dict[str, Any]) -> TableDevice:
    device = TableDevice.from_dict(data)
    if device.settings is not None:
        list(settings_lines(device.settings, range(4)))  # they can be printed
    return device


def _has_theorem(data: dict[str, Any]) -> bool:
    protocol, proof = PROTOCOLS.get(data["protocol"]), data.get("proof", "published")
    lengths = ("fixed", "variable") if proof == "score" else ("fixed",)
    if protocol is None or proof not in protocol.proofs or data.get("length", "fixed") not in lengths:
        return False
    return data["security"] in (["general"] if proof == "score" else protocol.securities)


def _counts(listed: Any) -> tuple[int, int, int]:
    lost, won, untested = (_whole(count, "accept") for count in listed)
    return lost, won, untested


def plan_fields(data: Any) -> dict[str, Any]:
    """The arguments of a Plan. A missing or mistyped field may also raise what Python raises for it."""
    if not isinstance(data, dict) or not {"format_version", "protocol"} <= set(data):
        raise InputError("it is not a plan")
    if data["format_version"] != FORMAT_VERSION:
        raise InputError(f"its format version is {data['format_version']!r}, and this release reads {FORMAT_VERSION}")
    known_basis = data["eps_ec_basis"] in (*EC_BASES.values(), ASSUMED, NOT_NEEDED)
    if not _has_theorem(data) or not known_basis:
        raise InputError("it names a protocol, proof, class of attacks or basis for eps_ec that has no theorem here")
    return {
        "device": _device(data["device"]),
        "claim": _claim(data),
        "leak": _leak(data),
        "length_limit": _whole(data["key_length"], "key_length"),
        "soundness": _number(data["soundness"], "soundness"),
        "completeness": _number(data["completeness"], "completeness"),
        "eps_ec_basis": data["eps_ec_basis"],
        "min_rounds": data.get("min_rounds") and _whole(data["min_rounds"], "min_rounds"),
        "min_efficiency": data.get("min_efficiency") and _number(data["min_efficiency"], "min_efficiency"),
        "labelling": _labelling(data),
        "inversions": parse_inversions(data.get("invert")),
        "event_rate": None if data.get("event_rate") is None else real("event_rate", data["event_rate"], 1e-250, 1e15),
        "read_as": _read_as(data),
        "fitted_to": data.get("fitted_to") and numbers(data["fitted_to"], (2, 4), whole=True).tolist(),
    }
