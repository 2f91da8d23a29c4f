"""A plan's JSON form."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from ec.codes.matrix import ParityMatrix
from security.forecast.lengths import LeakForecast
from security.proofs.arithmetic import MalformedError, numbers
from security.proofs.claim_file import FINGERPRINT_VERSION, PLAN_VERSION, named_numbers, number, shapes_checked, whole
from security.proofs.promise import Promise
from security.proofs.signs import Signs
from security.search.proving import with_rate
from sim.basics.errors import InputError
from sim.basics.marks import marks_from_text, marks_to_text
from sim.basics.options import parsed, part
from sim.basics.read_as import ReadAs
from sim.basics.values import real
from sim.devices.sources import is_lossy, settings_lines
from sim.devices.table import TableDevice
from sim.planning.options import LogOptions
from sim.planning.pace import pace_fields

if TYPE_CHECKING:
    from sim.planning.plan import Plan

MEASURED, EXTRAPOLATED, IDEAL = "measured", "extrapolated", "proved for an ideal code"
ASSUMED, NOT_NEEDED = "assumed", "not needed"
EC_MODELS = {MEASURED: "ldpc", EXTRAPOLATED: "ldpc", IDEAL: "ideal"}
"""By how ε_EC is known, the value of `--ec` that set the cap. With any other cap ε_EC is `ASSUMED`."""


def of_a_run(plan: "Plan") -> dict[str, Any]:
    """The fields that decide how a run goes, but for the device. A campaign knows a plan by these."""
    fields = plan.claim.to_dict() | {
        "w_exp": plan.w_exp,
        "qber": plan.qber,
        "tag_bits": plan.tag_bits,
        "key_length": plan.key_length,
        "net_key_length": plan.net_key_length,
        "soundness": plan.soundness,
        "completeness": plan.completeness,
        "eps_ec_basis": plan.eps_ec_basis,
    }
    return (
        {"format_version": PLAN_VERSION if plan.allow or plan.code else 1}
        | fields
        | ({"leak": asdict(plan.leak)} if plan.leak else {})
        | ({"code": plan.code.to_dict()} if plan.code else {})
    )


def to_dict(plan: "Plan") -> dict[str, Any]:
    data = of_a_run(plan) | {
        "asymptotic_rate": plan.asymptotic_rate,
        "h_hon": plan.h_hon,
        "budget": dict(plan.budget),
        "assumptions": plan.assumptions,
        "tolerance": plan.tolerance,
        "fingerprint": plan.fingerprint,
        "arithmetic": "float",
    }
    optional = plan.signs.to_dict() | {
        "invert": plan.invert or None,
        "fingerprint_version": FINGERPRINT_VERSION if plan.fixes_reading else None,
        "assumed_completeness": plan.assumed_completeness,
        "expected_key_length": plan.expected_key_length,
        "key_length_deviation": plan.key_length_deviation,
        "event_rate": plan.event_rate,
        **pace_fields(plan.rounds, plan.net_key_length, plan.event_rate),
        "fitted_marks": marks_to_text(plan.fitted_marks) or None,
    }
    data |= {name: value for name, value in optional.items() if value is not None}
    if not plan.net_key_length:
        data["min_rounds"] = plan.min_rounds
        if is_lossy(plan.device.settings):
            data["min_efficiency"] = plan.min_efficiency
    if plan.read_as:
        data |= {"read_as": plan.read_as, "fitted_to": plan.fitted_to}
    return data | {"device": plan.device.to_dict()}


@contextmanager
def refusing_malformed() -> Iterator[None]:
    """Turn a missing or mistyped field into an InputError."""
    try:
        with shapes_checked(InputError):
            yield
    except MalformedError as error:
        raise InputError(str(error)) from None


def arguments_of(data: Any) -> dict[str, Any]:
    """The arguments of `Plan`, from a plan's JSON."""
    promise = Promise.of(data)
    if promise.claim.proof == "score" and (violations := promise.claim.violations()):  # no forecast could be made
        raise InputError(f"it breaks the condition that {violations[0]}")
    if data["eps_ec_basis"] not in (*EC_MODELS, ASSUMED, NOT_NEEDED):
        raise InputError("its eps_ec_basis is not one that this release knows")
    return {
        "device": _device(data["device"]),
        "claim": with_rate(promise.claim),
        "leak": _leak(data["leak"]) if promise.claim.length == "variable" else None,
        "code": _code(data["code"]) if "code" in data else None,
        "length_limit": promise.key_length,
        "soundness": promise.soundness,
        "signs": _signs(promise.signs),
        "fixes_reading": promise.table is not None,
        "completeness": number(data.get("assumed_completeness", data["completeness"]), "completeness"),
        "eps_ec_basis": data["eps_ec_basis"],
        "min_rounds": data.get("min_rounds") and whole(data["min_rounds"], "min_rounds"),
        "min_efficiency": data.get("min_efficiency") and number(data["min_efficiency"], "min_efficiency"),
        "event_rate": None if data.get("event_rate") is None else real("event_rate", data["event_rate"], 1e-250, 1e15),
        "read_as": data.get("read_as") and _read_as(data["read_as"]),
        "fitted_to": data.get("fitted_to") and numbers(data["fitted_to"], (2, 4), whole=True).tolist(),
        "score_costs": _score_costs(data.get("budget"), promise.claim.rounds),
        "fitted_marks": marks_from_text(data.get("fitted_marks", "")),
    }


def contradiction(plan: "Plan", data: Mapping[str, Any]) -> str | None:
    """A field of the plan's file that contradicts those that it follows from."""
    if data["key_length"] > plan.allowed_length:
        return f"key_length is {data['key_length']:,}, and the theorem allows {plan.allowed_length:,}"
    if not (isinstance(data.get("w_exp"), int | float) and abs(data["w_exp"] - plan.device.win) <= 1e-9):
        return "its w_exp does not follow from its other fields"
    return Promise.of(data).contradiction()


def _score_costs(budget: Any, rounds: int) -> dict[str, float]:
    return {name: number(budget[name], name) / rounds for name in ("bias", "crosstalk") if name in (budget or ())}


def _signs(signs: Signs) -> Signs:
    """The signs of a plan's file, checked by the parsers of the options that set them."""
    checked = parsed(LogOptions, part(LogOptions, signs.to_dict()))
    checked["invert"] = list(map(str, checked["invert"]))
    return replace(signs, **checked)


def _device(data: dict[str, Any]) -> TableDevice:
    device = TableDevice.from_dict(data)
    if device.settings is not None:
        list(settings_lines(device.settings, range(4)))  # raises unless they can be printed
    return device


def _code(data: dict[str, Any]) -> ParityMatrix:
    if (matrix := ParityMatrix.from_dict(data)).digest != data["digest"]:
        raise InputError("its parity-check matrix has another digest than it states")
    return matrix


def _leak(data: dict[str, Any]) -> LeakForecast:
    figures = named_numbers(data)
    if min(figures.values()) < 0:
        raise InputError("its leak is negative")
    return LeakForecast(**figures)


def _read_as(data: dict[str, Any]) -> dict[str, Any]:
    read_as = ReadAs(**data)
    list(read_as.lines(0))  # raises unless it can be printed
    return read_as.to_dict()
