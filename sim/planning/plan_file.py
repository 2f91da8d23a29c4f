"""The fields of a plan's JSON form, with their types checked but not their claims."""

from math import isfinite
from typing import Any

from security.box import Box
from security.design import Design, EntropyBound
from security.entropy import Line
from security.planner import MAX_ROUNDS, MIN_ROUNDS
from security.score import Score, numbers
from security.theorems import THEOREMS
from security.theorems.score import ScoreDesign
from security.theorems.variable import LeakForecast, VariableDesign
from sim.basics.errors import InputError
from sim.basics.read_as import ReadAs
from sim.devices.inversion import parse_inversions
from sim.devices.labelling import Labelling
from sim.devices.table import INPUT_PAIRS, TableDevice
from sim.planning.pace import event_rate_of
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


def _design(data: dict[str, Any]) -> Design:
    rounds, lines = _whole(data["rounds"], "rounds", MIN_ROUNDS, MAX_ROUNDS), {}
    if THEOREMS[data["protocol"], data["security"]].uses_lines:
        for kind in ("key", "test"):
            lines[f"{kind}_line"] = Line(**{name: _number(value, name) for name, value in data["bounds"][kind].items()})
        limits = {name: _whole(data[name], name) for name in ("min_wins", "max_losses")}
        accept = Box.from_limits(rounds=rounds, **limits)
    else:
        accept = Box(low=_counts(data["accept"]["low"]), high=_counts(data["accept"]["high"]))
    return Design(
        rounds=rounds,
        gamma=_number(data["gamma"], "gamma"),
        entropy_bound=EntropyBound(flip=_number(data["flip"], "flip"), **lines),
        w_exp=_number(data["w_exp"], "w_exp"),
        delta_tol=_number(data["delta_tol"], "delta_tol"),
        ec_max=_whole(data["ec_max"], "ec_max"),
        parameters={name: _number(value, name) for name, value in data["parameters"].items()},
        accept=accept,
    )


def _score_design(data: dict[str, Any]) -> ScoreDesign:
    parameters = {name: _number(value, name) for name, value in data["parameters"].items()}
    alice, bob = (_number(bias, "biases") for bias in data["biases"])
    score = Score.from_dict(data["score"], inputs=data["inputs"], flip=data["flip"], alpha=parameters["alpha"])
    design = ScoreDesign(
        rounds=_whole(data["rounds"], "rounds", MIN_ROUNDS, MAX_ROUNDS),
        gamma=_number(data["gamma"], "gamma"),
        biases=(alice, bob),
        score=score,
        threshold=_number(data["score"]["threshold"], "threshold"),
        ec_max=_whole(data["ec_max"], "ec_max"),
        parameters=parameters,
    )
    if data.get("length") == "variable":
        leak = LeakForecast(**{name: _number(value, "leak") for name, value in data["leak"].items()})
        design = VariableDesign(**vars(design), lengths=_whole(data["lengths"], "lengths", 1), leak=leak)
    if violations := design.violations():
        raise InputError(f"it breaks the condition that {violations[0]}")
    return design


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
        "protocol": data["protocol"],
        "security": data["security"],
        "device": TableDevice.from_dict(data["device"]),
        "design": _score_design(data) if data.get("proof") == "score" else _design(data),
        "key_length": _whole(data["key_length"], "key_length"),
        "soundness": _number(data["soundness"], "soundness"),
        "completeness": _number(data["completeness"], "completeness"),
        "eps_ec_basis": data["eps_ec_basis"],
        "min_rounds": data.get("min_rounds") and _whole(data["min_rounds"], "min_rounds"),
        "min_efficiency": data.get("min_efficiency") and _number(data["min_efficiency"], "min_efficiency"),
        "labelling": _labelling(data),
        "inversions": parse_inversions(data.get("invert")),
        "event_rate": None if data.get("event_rate") is None else event_rate_of(data["event_rate"]),
        "read_as": _read_as(data),
        "fitted_to": data.get("fitted_to") and numbers(data["fitted_to"], (2, 4), whole=True).tolist(),
    }
