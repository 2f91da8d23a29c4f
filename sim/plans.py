"""The Plan: everything that is fixed before the first round, and its file format."""

from dataclasses import dataclass
from functools import cached_property
from math import isfinite
from typing import Any

from security.box import Box
from security.design import Choice, Design
from security.entropy import Line
from security.lines import is_proved
from security.planner import MAX_ROUNDS, MIN_ROUNDS
from security.theorems import THEOREMS, Theorem
from sim.correction import Correction, key_entropy
from sim.devices.table import TableDevice
from sim.errors import InputError
from sim.files import PathLike, read_json, to_json, write_file
from sim.protocols import PROTOCOLS, Protocol

FORMAT_VERSION = 1
EC_BASES = ("measured", "proved for an ideal code", "assumed")


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """Made by `sim.plan` or `Plan.load`. Every field of `to_dict` but the nested ones is an attribute too."""

    protocol: str
    security: str
    device: TableDevice
    design: Design
    key_length: int
    soundness: float
    completeness: float
    eps_ec_basis: str
    """How ε_EC is known: one of `EC_BASES`. Everything else in a plan is proved."""
    min_rounds: int | None = None
    """For a plan without a key, the rounds that would give one; None if no number would."""

    rounds = property(lambda self: self.design.rounds)
    gamma = property(lambda self: self.design.gamma)
    flip = property(lambda self: self.design.choice.flip)
    w_exp = property(lambda self: self.design.w_exp)
    delta_tol = property(lambda self: self.design.delta_tol)
    min_wins = property(lambda self: self.design.accept.min_wins)
    max_losses = property(lambda self: self.design.accept.max_losses)
    ec_max = property(lambda self: int(self.design.ec_max))
    tag_bits = property(lambda self: self.design.tag_bits)
    parameters = property(lambda self: dict(self.design.parameters))

    @property
    def steps(self) -> Protocol:
        return PROTOCOLS[self.protocol]

    @property
    def theorem(self) -> Theorem:
        return THEOREMS[self.protocol, self.security]

    @cached_property
    def correction(self) -> Correction:
        return Correction(self.steps, self.device.table)

    @property
    def net_key_length(self) -> int:
        """The key less any pre-shared key that it consumes, or 0."""
        return max(0, self.key_length - self.theorem.recycled * self.design.rounds)

    @property
    def qber(self) -> float:
        return self.device.qber(self.steps.key_bases)

    @property
    def h_hon(self) -> float:
        """The Shannon limit of error correction, in bits a round."""
        return self.correction.entropy(self.gamma, self.flip)

    @property
    def asymptotic_rate(self) -> float:
        """Net bits a round for infinitely many rounds and ideal error correction, at this flip and line."""
        entropy = self.theorem.key_share * self.theorem.round_entropy(self.design.choice, self.w_exp)
        return max(0.0, entropy - key_entropy(self.steps, self.device.table, self.flip))

    @cached_property
    def budget(self) -> dict[str, float]:
        """Where the bits go: `entropy`, and the terms taken from it."""
        return self.theorem.budget(self.design).terms()

    def to_dict(self) -> dict[str, Any]:
        names = (
            "protocol security rounds gamma flip w_exp qber delta_tol min_wins max_losses ec_max tag_bits key_length "
        )
        names += "net_key_length soundness completeness eps_ec_basis asymptotic_rate h_hon parameters budget"
        data = {"format_version": FORMAT_VERSION} | {name: getattr(self, name) for name in names.split()}
        choice, box = self.design.choice, self.design.accept
        if self.theorem.uses_lines:
            data["bounds"] = {"key": dict(vars(choice.key_line)), "test": dict(vars(choice.test_line))}
        else:
            data["accept"] = {"low": list(box.low), "high": list(box.high)}
        if not self.net_key_length:
            data["min_rounds"] = self.min_rounds
        return data | {"device": self.device.to_dict()}

    def save(self, path: PathLike) -> None:
        write_file(path, to_json(self.to_dict()))

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read a plan, and check it against its theorem again."""
        data = read_json(path)
        try:
            plan = parse_plan(data)
            if faults := plan.faults() + _edited(plan, data):
                raise InputError(f"it does not stand up to its theorem: {faults[0]}")
        except InputError as error:
            raise InputError(
                f"{path} is refused, as {str(error).rstrip('.')}; make a new plan with `diqkd plan --json`."
            ) from None
        return plan

    def faults(self) -> list[str]:
        """The claims that the theorem does not back."""
        theorem, design = self.theorem, self.design
        if not self.key_length:
            return []
        if violations := theorem.violations(design):
            return [f"it breaks the condition that {text}" for text in violations]
        most, soundness, eps_pe = theorem.budget(design).key_length, theorem.soundness(design), theorem.eps_pe(design)
        completeness = design.parameters["eps_ec"] + design.parameters["eps_pe"]
        claims = {
            f"key_length is {self.key_length:,}, and the theorem allows {most:,}": self.key_length <= most,
            f"soundness is {self.soundness:g}, and the theorem gives {soundness:g}": self.soundness
            >= min(1, soundness),
            f"eps_pe is below the theorem's {eps_pe:g}": design.parameters["eps_pe"] >= eps_pe * (1 - 1e-9),
            f"completeness is below eps_ec + eps_pe = {completeness:g}": self.completeness >= completeness * (1 - 1e-9),
        }
        faults = [text for text, holds in claims.items() if not holds]
        lines = {"key": (design.choice.key_line, self.flip), "test": (design.choice.test_line, 0.0)}
        unproved = (name for name, (line, flip) in lines.items() if line and not is_proved(line, flip))
        return faults or [f"its {name} line is not a valid entropy bound" for name in unproved]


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


def parse_plan(data: Any) -> Plan:
    """A plan from its JSON form, with the types checked but not the claims."""
    if not isinstance(data, dict) or not {"format_version", "protocol"} <= set(data):
        raise InputError("it is not a plan")
    if data["format_version"] != FORMAT_VERSION:
        raise InputError(f"its format version is {data['format_version']!r}, and this release reads {FORMAT_VERSION}")
    try:
        if (data["protocol"], data["security"]) not in THEOREMS or data["eps_ec_basis"] not in EC_BASES:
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
        )
        to_json(plan.to_dict())  # every derived figure can be computed
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"it lacks the field {error}") from None
    except (TypeError, ValueError, AttributeError, ArithmeticError):
        raise InputError("a field has the wrong type, or a value for which the theorem is not defined") from None
    return plan
