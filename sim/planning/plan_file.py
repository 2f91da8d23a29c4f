"""A plan's JSON form: the fields that depend on its theorem, and reading with the types checked."""

from dataclasses import asdict
from typing import Any

from security.forecast.lengths import LeakForecast, LengthLaw
from security.proofs.arithmetic import numbers
from security.proofs.claim import Claim
from security.proofs.claim_file import (
    PLAN_VERSION,
    claim_of,
    named_numbers,
    number,
    theorem_fields,
    whole,
)
from security.proofs.renyi import RenyiClaim
from security.proofs.signs import Signs
from security.search.published.renyi_rate import WorstCase
from sim.basics.errors import InputError
from sim.basics.marks import marks_from_text
from sim.basics.read_as import ReadAs
from sim.basics.values import real
from sim.devices.inversion import parse_inversions
from sim.devices.labelling import Labelling
from sim.devices.sources import settings_lines
from sim.devices.table import TableDevice

FORMAT_VERSION = PLAN_VERSION
MEASURED, EXTRAPOLATED, IDEAL = "measured", "extrapolated", "proved for an ideal code"
ASSUMED, NOT_NEEDED = "assumed", "not needed"
EC_MODELS = {MEASURED: "ldpc", EXTRAPOLATED: "ldpc", IDEAL: "ideal"}
"""By how ε_EC is known, the value of `--ec` that set the cap. With any other cap ε_EC is `ASSUMED`."""


def _labelling(data: dict[str, Any]) -> Labelling:
    signs = Signs.of(data)
    return Labelling(signs.minus_on, signs.negate)


def _read_as(data: dict[str, Any]) -> dict[str, Any] | None:
    if data.get("read_as") is None:
        return None
    read_as = ReadAs(**data["read_as"])
    list(read_as.lines(0))  # it can be printed
    return read_as.to_dict()


def own_fields(claim: Claim, lengths: LengthLaw | None) -> dict[str, Any]:
    """The fields that only some theorems have, with the forecast of a variable length."""
    if lengths is None:
        return theorem_fields(claim)
    mean, deviation = lengths.moments
    return theorem_fields(claim) | {
        "expected_key_length": mean,
        "key_length_deviation": deviation,
        "leak": asdict(lengths.leak),
    }


def _claim(data: Any) -> Claim:
    claim = claim_of(data)
    if claim.proof == "score" and (violations := claim.violations()):
        raise InputError(f"it breaks the condition that {violations[0]}")
    return WorstCase(claim).with_multipliers() if isinstance(claim, RenyiClaim) else claim


def _leak(data: dict[str, Any]) -> LeakForecast | None:
    if data.get("length") != "variable":
        return None
    if min((figures := named_numbers(data["leak"])).values()) < 0:
        raise InputError("its leak is negative")
    return LeakForecast(**figures)


def _device(data: dict[str, Any]) -> TableDevice:
    device = TableDevice.from_dict(data)
    if device.settings is not None:
        list(settings_lines(device.settings, range(4)))  # they can be printed
    return device


def plan_fields(data: Any) -> dict[str, Any]:
    """The arguments of a Plan. A missing or mistyped field may also raise what Python raises for it."""
    claim = _claim(data)
    if data["eps_ec_basis"] not in (*EC_MODELS, ASSUMED, NOT_NEEDED):
        raise InputError("its eps_ec_basis is not one that this release knows")
    return {
        "device": _device(data["device"]),
        "claim": claim,
        "leak": _leak(data),
        "length_limit": whole(data["key_length"], "key_length"),
        "soundness": number(data["soundness"], "soundness"),
        "completeness": number(data.get("assumed_completeness", data["completeness"]), "completeness"),
        "eps_ec_basis": data["eps_ec_basis"],
        "min_rounds": data.get("min_rounds") and whole(data["min_rounds"], "min_rounds"),
        "min_efficiency": data.get("min_efficiency") and number(data["min_efficiency"], "min_efficiency"),
        "labelling": _labelling(data),
        "inversions": parse_inversions(data.get("invert")),
        "event_rate": None if data.get("event_rate") is None else real("event_rate", data["event_rate"], 1e-250, 1e15),
        "read_as": _read_as(data),
        "fitted_to": data.get("fitted_to") and numbers(data["fitted_to"], (2, 4), whole=True).tolist(),
        "fitted_marks": marks_from_text(data.get("fitted_marks", "")),
    }
