"""Read a plan back from its JSON form."""

from dataclasses import replace
from math import isfinite
from typing import Any

from security.box import Box
from security.design import Choice, Design
from security.entropy import Line
from security.planner import MAX_ROUNDS, MIN_ROUNDS
from security.theorems import THEOREMS
from sim.devices.labelling import Labelling
from sim.devices.table import INPUT_PAIRS, TableDevice
from sim.errors import InputError
from sim.files import PathLike, read_json, to_json
from sim.plans import ASSUMED, EC_BASES, FORMAT_VERSION, Plan
from sim.read_as import ReadAs


def load_plan(path: PathLike) -> Plan:
    data = read_json(path)
    try:
        plan = parse_plan(data)
        if faults := plan.faults() + _edited(plan, data):
            raise InputError(f"it does not stand up to its theorem: {faults[0]}")
    except InputError as error:
        raise InputError(
            f"{path} is refused, as {str(error).rstrip('.')}; make a new plan with `diqkd plan --json`."
        ) from None
    return plan if not plan.key_length or _cap_backs_eps_ec(plan) else replace(plan, eps_ec_basis=ASSUMED)


def _cap_backs_eps_ec(plan: Plan) -> bool:
    """A lower cap is no fault, since soundness holds with any. But the label of ε_EC must not outlive its reason."""
    return any(
        plan.ec_max
        >= plan.correction.cost(model, plan.rounds, plan.gamma, plan.flip, plan.parameters["eps_ec"]) * (1 - 1e-9)
        for model, basis in EC_BASES.items()
        if basis == plan.eps_ec_basis
    )


def _edited(plan: Plan, data: dict[str, Any]) -> list[str]:
    """The fields of a file that contradict those that they follow from."""
    derived = [
        name
        for name in ("net_key_length", "min_wins", "max_losses", "tag_bits")
        if data.get(name) != getattr(plan, name)
    ]
    derived += ["w_exp"] * (abs(plan.w_exp - plan.device.win) > 1e-9)
    return [f"{name} does not follow from its other fields" for name in derived]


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


def parse_plan(data: Any) -> Plan:
    """A plan from its JSON form, with the types checked but not the claims."""
    if not isinstance(data, dict) or not {"format_version", "protocol"} <= set(data):
        raise InputError("it is not a plan")
    if data["format_version"] != FORMAT_VERSION:
        raise InputError(f"its format version is {data['format_version']!r}, and this release reads {FORMAT_VERSION}")
    try:
        if (data["protocol"], data["security"]) not in THEOREMS or data["eps_ec_basis"] not in (
            *EC_BASES.values(),
            ASSUMED,
        ):
            raise InputError("it names a protocol, class of attacks or basis for eps_ec that has no theorem here")
        rounds, lines = _whole(data["rounds"], "rounds", MIN_ROUNDS, MAX_ROUNDS), {}
        if THEOREMS[data["protocol"], data["security"]].uses_lines:
            for kind in ("key", "test"):
                lines[f"{kind}_line"] = Line(
                    **{name: _number(value, name) for name, value in data["bounds"][kind].items()}
                )
            limits = {name: _whole(data[name], name) for name in ("min_wins", "max_losses")}
            accept = Box.from_limits(rounds=rounds, **limits)
        else:
            (l0, l1, l2), (h0, h1, h2) = (
                [_whole(n, "accept") for n in data["accept"][side]] for side in ("low", "high")
            )
            accept = Box(low=(l0, l1, l2), high=(h0, h1, h2))
        design = Design(
            rounds=rounds,
            gamma=_number(data["gamma"], "gamma"),
            choice=Choice(flip=_number(data["flip"], "flip"), **lines),
            w_exp=_number(data["w_exp"], "w_exp"),
            delta_tol=_number(data["delta_tol"], "delta_tol"),
            ec_max=_whole(data["ec_max"], "ec_max"),
            parameters={name: _number(value, name) for name, value in data["parameters"].items()},
            accept=accept,
        )
        plan = Plan(
            protocol=data["protocol"],
            security=data["security"],
            device=TableDevice.from_dict(data["device"]),
            design=design,
            key_length=_whole(data["key_length"], "key_length"),
            soundness=_number(data["soundness"], "soundness"),
            completeness=_number(data["completeness"], "completeness"),
            eps_ec_basis=data["eps_ec_basis"],
            min_rounds=data.get("min_rounds") and _whole(data["min_rounds"], "min_rounds"),
            labelling=_labelling(data),
            read_as=_read_as(data),
        )
        to_json(plan.to_dict())  # every derived figure can be computed
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it lacks the field {error}") from None
    except (TypeError, ValueError, AttributeError, ArithmeticError):
        raise InputError("a field has the wrong type, or a value for which the theorem is not defined") from None
    return plan
