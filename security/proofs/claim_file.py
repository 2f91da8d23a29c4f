"""Read a claim from a plan's JSON."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import isfinite
from typing import Any

from .allowances import Allowances
from .arithmetic import MalformedError
from .claim import Claim
from .counting import AcceptanceRegion, CountingClaim, LineClaim
from .entropy import Line
from .renyi import RenyiClaim
from .score import Score
from .score_theorem import ScoreClaim, VariableClaim
from .theorems import PUBLISHED

PLAN_VERSION = 2
"""Only a plan that version 1 cannot express is written as version 2, so that no earlier release takes it for less."""
MIN_ROUNDS, MAX_ROUNDS = 10, 10**15
FINGERPRINT_VERSION = 2
"""That of version 1 covers neither the device's table nor the labels of the logs."""
_WHERE_ABSENT = {
    "proof": "published",
    "length": "fixed",
    "minus_on": "11",
    "negate": False,
    "invert": [],
    "allow": {},
    "fingerprint_version": 1,
}


def upgraded(data: Any) -> dict[str, Any]:
    """A plan of any release, with the fields that today's have."""
    if not isinstance(data, dict) or not {"format_version", "protocol"} <= set(data):
        raise MalformedError("it is not a plan")
    if data["format_version"] not in range(1, PLAN_VERSION + 1):
        raise MalformedError(f"its format version is {data['format_version']!r}, and this release reads {PLAN_VERSION}")
    if data["format_version"] > 1 and not (data.get("allow") or data.get("code")):
        raise MalformedError("its format version is 2, but it has lost its field `allow` or `code`")
    plan = _WHERE_ABSENT | data
    whole(plan["fingerprint_version"], "fingerprint_version", 1, FINGERPRINT_VERSION)
    return plan


@contextmanager
def shapes_checked(passed_on: type[Exception] = MalformedError) -> Iterator[None]:
    """Turn whatever Python raises for a missing or mistyped field into a MalformedError."""
    try:
        yield
    except (MalformedError, passed_on):
        raise
    except KeyError as error:
        raise MalformedError(f"it lacks the field {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError, ArithmeticError, RecursionError):
        raise MalformedError("a field has the wrong type or shape, or a value that the theorem does not take") from None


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


def claim_of(data: dict[str, Any]) -> Claim:
    """From an `upgraded` plan, under `shapes_checked`. A Rényi claim still lacks its rate."""
    named = data["protocol"], data["security"], data["proof"], data["length"]
    theorems: list[type[Claim]] = [*PUBLISHED.values(), ScoreClaim, VariableClaim]
    known = {(name, kind.security, kind.proof, kind.length): kind for kind in theorems for name in kind.protocols}
    if (theorem := known.get(named)) is None:
        raise MalformedError("it names a protocol, proof, length or class of attacks that has no theorem here")
    fields: dict[str, Any] = {
        "protocol": data["protocol"],
        "rounds": whole(data["rounds"], "rounds", MIN_ROUNDS, MAX_ROUNDS),
        "gamma": number(data["gamma"], "gamma"),
        "flip": number(data["flip"], "flip"),
        "ec_max": whole(data["ec_max"], "ec_max"),
        "parameters": named_numbers(data["parameters"]),
        "allow": _allowances(data["allow"]),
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


def _allowances(data: dict[str, Any]) -> Allowances:
    figures: dict[str, Any] = named_numbers(data)
    return Allowances(**figures | {"leak_states": whole(data.get("leak_states", 0), "leak_states")})


def _counts(listed: Any) -> tuple[int, int, int]:
    lost, won, untested = (whole(count, "accept") for count in listed)
    return lost, won, untested
