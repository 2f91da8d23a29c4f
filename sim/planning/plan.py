"""The Plan: everything that is fixed before the first round."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from security.design import Design
from security.lines import is_proved
from security.theorems import THEOREMS, Theorem
from security.work import UndecidedError
from sim.basics.errors import InputError
from sim.basics.files import PathLike, read_json, to_json, write_file
from sim.basics.rounding import exact, up
from sim.devices.labelling import Labelling
from sim.devices.table import TableDevice
from sim.planning.correction import Correction, key_entropy
from sim.planning.plan_file import ASSUMED, EC_BASES, FORMAT_VERSION, plan_fields
from sim.planning.protocols import PROTOCOLS, Protocol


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
    """How ε_EC is known: see `EC_BASES`. Everything else in a plan is proved."""
    min_rounds: int | None = None
    """For a plan without a key, the rounds that would give one; None if no number would."""
    labelling: Labelling = field(default_factory=Labelling)
    """That of the laboratory's logs. `device` is in the usual one."""
    read_as: dict[str, Any] | None = None
    """How the file of the device was read, if it came from one."""

    @property
    def minus_on(self) -> str:
        return self.labelling.minus_on

    @property
    def negate(self) -> bool:
        return self.labelling.negate

    @property
    def rounds(self) -> int:
        return self.design.rounds

    @property
    def gamma(self) -> float:
        return self.design.gamma

    @property
    def flip(self) -> float:
        return self.design.entropy_bound.flip

    @property
    def w_exp(self) -> float:
        return self.design.w_exp

    @property
    def delta_tol(self) -> float:
        return self.design.delta_tol

    @property
    def min_wins(self) -> int:
        return self.design.accept.min_wins

    @property
    def max_losses(self) -> int:
        return self.design.accept.max_losses

    @property
    def ec_max(self) -> int:
        return int(self.design.ec_max)

    @property
    def tag_bits(self) -> int:
        return self.design.tag_bits

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.design.parameters)

    @property
    def definition(self) -> Protocol:
        return PROTOCOLS[self.protocol]

    @property
    def theorem(self) -> Theorem:
        return THEOREMS[self.protocol, self.security]

    @cached_property
    def correction(self) -> Correction:
        return Correction(self.definition, self.device.table)

    @property
    def net_key_length(self) -> int:
        """The key less any pre-shared key that it consumes, or 0."""
        return max(0, self.key_length - self.theorem.recycled * self.design.rounds)

    @property
    def hashed_bits(self) -> float:
        """The mean length of the string that is hashed to the key."""
        return self.rounds * (self.correction.corrected_share(self.gamma) + self.theorem.recycled)

    @property
    def qber(self) -> float:
        return self.device.qber(self.definition.key_bases)

    @property
    def h_hon(self) -> float:
        """The Shannon limit of error correction, in bits a round."""
        return self.correction.entropy(self.gamma, self.flip)

    @property
    def asymptotic_rate(self) -> float:
        """Net bits a round for infinitely many rounds and ideal error correction, at this flip and line."""
        entropy = self.theorem.key_share * self.theorem.round_entropy(self.design.entropy_bound, self.w_exp)
        return max(0.0, entropy - key_entropy(self.definition, self.device.table, self.flip))

    @cached_property
    def budget(self) -> dict[str, float]:
        """Where the bits go: `entropy`, and the terms taken from it."""
        return self.theorem.budget(self.design).terms()

    def to_dict(self) -> dict[str, Any]:
        names = (
            "protocol security rounds gamma flip w_exp qber delta_tol min_wins max_losses ec_max tag_bits key_length "
            "net_key_length soundness completeness eps_ec_basis asymptotic_rate h_hon parameters budget minus_on negate"
        )
        data = {"format_version": FORMAT_VERSION} | {name: getattr(self, name) for name in names.split()}
        entropy_bound, box = self.design.entropy_bound, self.design.accept
        if self.theorem.uses_lines:
            data["bounds"] = {"key": dict(vars(entropy_bound.key_line)), "test": dict(vars(entropy_bound.test_line))}
        else:
            data["accept"] = {"low": list(box.low), "high": list(box.high)}
        if not self.net_key_length:
            data["min_rounds"] = self.min_rounds
        if self.read_as:
            data["read_as"] = self.read_as
        return data | {"device": self.device.to_dict()}

    def save(self, path: PathLike) -> None:
        write_file(path, to_json(self.to_dict()))

    @classmethod
    def from_dict(cls, data: Any) -> "Plan":
        """With the types checked, but not the claims."""
        try:
            plan = cls(**plan_fields(data))
            to_json(plan.to_dict())  # every derived figure can be computed
        except InputError:
            raise
        except KeyError as error:
            raise InputError(f"it lacks the field {error}") from None
        except (TypeError, ValueError, AttributeError, ArithmeticError):
            raise InputError("a field has the wrong type, or a value for which the theorem is not defined") from None
        return plan

    @classmethod
    def load(cls, path: PathLike) -> "Plan":
        """Read a plan, and check it against its theorem again."""
        data = read_json(path)
        try:
            plan = cls.from_dict(data)
            if faults := plan.faults() + plan._contradictions(data):
                raise InputError(f"it does not stand up to its theorem: {faults[0]}")
        except InputError as error:
            raise InputError(
                f"{path} is refused, as {str(error).rstrip('.')}; make a new plan with `diqkd plan --json`."
            ) from None
        return plan if not plan.key_length or plan._cap_backs_eps_ec() else replace(plan, eps_ec_basis=ASSUMED)

    def _cap_backs_eps_ec(self) -> bool:
        """A lower cap is no fault, as soundness holds with any. But the label of ε_EC must not outlive its reason."""
        for model, basis in EC_BASES.items():
            if basis == self.eps_ec_basis:
                needed = self.correction.cost(model, self.rounds, self.gamma, self.flip, self.parameters["eps_ec"])
                return self.ec_max >= needed * (1 - 1e-9)
        return False

    def _contradictions(self, data: dict[str, Any]) -> list[str]:
        """The fields of a file that contradict those that they follow from."""
        derived = ("net_key_length", "min_wins", "max_losses", "tag_bits")
        wrong = [name for name in derived if data.get(name) != getattr(self, name)]
        if abs(self.w_exp - self.device.win) > 1e-9:
            wrong.append("w_exp")
        return [f"{name} does not follow from its other fields" for name in wrong]

    def faults(self) -> list[str]:
        """The claims that the theorem does not back."""
        if not (0 < self.soundness <= 1 and 0 < self.completeness <= 1):
            return ["its soundness and completeness are not probabilities"]
        if self.key_length and (faults := self._key_faults()):
            return faults
        lines = {
            "key": (self.design.entropy_bound.key_line, self.flip),
            "test": (self.design.entropy_bound.test_line, 0.0),
        }
        for name, (line, flip) in lines.items():
            try:
                if line and not is_proved(line, flip):
                    return [f"its {name} line is not a valid entropy bound"]
            except UndecidedError as error:
                return [f"its {name} line lies too near the best attack to be proved or refuted: {error}"]
        return []

    def _key_faults(self) -> list[str]:
        theorem, design, p = self.theorem, self.design, self.design.parameters
        if violations := theorem.violations(design):
            return [f"it breaks the condition that {text}" for text in violations]
        most, eps_pe = theorem.budget(design).key_length, theorem.eps_pe(design)
        soundness, completeness = min(1, theorem.soundness(design)), p["eps_ec"] + p["eps_pe"]
        claims = {
            f"key_length is {self.key_length:,}, and the theorem allows {most:,}": self.key_length <= most,
            f"soundness is {exact(self.soundness)}, and the theorem gives {up(soundness, '.6g')}": self.soundness
            >= soundness,
            f"eps_pe is below the theorem's {up(eps_pe, '.6g')}": p["eps_pe"] >= eps_pe * (1 - 1e-9),
            f"completeness is below eps_ec + eps_pe = {up(completeness, '.6g')}": self.completeness
            >= completeness * (1 - 1e-9),
        }
        return [text for text, holds in claims.items() if not holds]
