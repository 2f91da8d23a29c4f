"""The Plan: everything that is fixed before the first round."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from security.design import Design
from security.score import Score
from security.theorems import THEOREMS
from security.theorems.score import ScoreDesign
from security.theorems.variable import VariableDesign
from sim.basics.errors import InputError
from sim.basics.files import PathLike, read_json, to_json
from sim.basics.rounding import exact, up
from sim.basics.writing import write_file
from sim.devices.inversion import Inversion
from sim.devices.labelling import Labelling
from sim.devices.table import Table, TableDevice
from sim.planning.assumptions import HERALDS, assumptions_of
from sim.planning.correction import Correction, key_entropy
from sim.planning.guarantees import Counts, Guarantee, PublishedGuarantee, ScoreGuarantee
from sim.planning.pace import pace_fields
from sim.planning.plan_file import ASSUMED, EC_BASES, FORMAT_VERSION, NOT_NEEDED, plan_fields
from sim.planning.protocols import PROTOCOLS, Protocol
from sim.planning.variable_length import VariableGuarantee


@dataclass(frozen=True, kw_only=True, eq=False)
class Plan:
    """Made by `sim.plan` or `Plan.load`. Every field of `to_dict` but the nested ones is an attribute too."""

    protocol: str
    security: str
    device: TableDevice
    design: Design | ScoreDesign
    key_length: int
    """If the length is variable, that of a run with the honest mean score and the mean leak."""
    soundness: float
    completeness: float
    eps_ec_basis: str
    """How ε_EC is known: see `EC_BASES`. Everything else in a plan is proved."""
    min_rounds: int | None = None
    """For a plan without a key, the rounds that would give one; None if no number would."""
    min_efficiency: float | None = None
    """For a photonic one, the efficiency on both sides that would give one from these rounds; None if none would."""
    labelling: Labelling = field(default_factory=Labelling)
    """That of the laboratory's logs. `device` is in the usual one."""
    inversions: tuple[Inversion, ...] = ()
    """The outputs that are turned over as those logs are read."""
    read_as: dict[str, Any] | None = None
    """How the file of the device was read, if it came from one."""
    fitted_to: list[list[int]] | None = None
    """The counts by [x, y] of the rounds from which the device was fitted, if it was."""
    event_rate: float | None = None
    """Rounds a second, if known. Only the next two follow from it."""

    @property
    def duration_seconds(self) -> float | None:
        return self._pace.get("duration_seconds")

    @property
    def key_bits_per_day(self) -> float | None:
        return self._pace.get("key_bits_per_day")

    @property
    def _pace(self) -> dict[str, float]:
        return pace_fields(self.rounds, self.net_key_length, self.event_rate)

    @property
    def minus_on(self) -> str:
        return self.labelling.minus_on

    @property
    def negate(self) -> bool:
        return self.labelling.negate

    @property
    def invert(self) -> list[str]:
        return list(map(str, self.inversions))

    @property
    def rounds(self) -> int:
        return self.design.rounds

    @property
    def gamma(self) -> float:
        return self.design.gamma

    @property
    def flip(self) -> float:
        return self.design.flip

    @property
    def proof(self) -> str:
        return "score" if isinstance(self.design, ScoreDesign) else "published"

    @property
    def length(self) -> str:
        return "variable" if isinstance(self.design, VariableDesign) else "fixed"

    @property
    def lengths(self) -> int | None:
        """K, the number of possible lengths. None if the length is fixed, as are the next two."""
        return self.design.lengths if isinstance(self.design, VariableDesign) else None

    @property
    def expected_key_length(self) -> int | None:
        """Predicted for the honest device, with 0 for an abort."""
        return self.guarantee.length_moments()[0] if isinstance(self.guarantee, VariableGuarantee) else None

    @property
    def key_length_deviation(self) -> int | None:
        return self.guarantee.length_moments()[1] if isinstance(self.guarantee, VariableGuarantee) else None

    @property
    def longest_key(self) -> int:
        return self.preshared_bits + self.lengths if self.lengths else self.key_length

    def length_earned(self, counts: Counts, leak: int) -> int:
        """The key of a run with these counts by outcome and this leak; 0 if it fails the Bell check."""
        if isinstance(self.guarantee, VariableGuarantee):
            return self.guarantee.length_earned(counts, leak)
        return self.key_length if self.guarantee.accepts(counts) else 0

    @property
    def w_exp(self) -> float:
        return self.design.w_exp if isinstance(self.design, Design) else self.device.win

    @property
    def delta_tol(self) -> float | None:
        """None with a score, as are the next two."""
        return self.design.delta_tol if isinstance(self.design, Design) else None

    @property
    def min_wins(self) -> int | None:
        return self.design.accept.min_wins if isinstance(self.design, Design) else None

    @property
    def max_losses(self) -> int | None:
        return self.design.accept.max_losses if isinstance(self.design, Design) else None

    @property
    def threshold(self) -> float | None:
        """The least total score that is accepted. None without a score, as is the next."""
        return self.design.threshold if isinstance(self.design, ScoreDesign) else None

    @property
    def score(self) -> Score | None:
        return self.design.score if isinstance(self.design, ScoreDesign) else None

    @property
    def adversarys_aim(self) -> float | None:
        """The total score with which Eve is content: the threshold, or for a variable length the honest mean."""
        return self.rounds * self.guarantee.round_entropy() if self.lengths else self.threshold

    @property
    def round_scores(self) -> Table | None:
        """What a round scores, as [x, y, a, b] before Alice's flip."""
        return self.design.score.by_inputs_and_outputs() if isinstance(self.design, ScoreDesign) else None

    @property
    def ec_max(self) -> int:
        return int(self.design.ec_max)

    @property
    def leak_bound(self) -> int:
        """What error correction passes with probability ε_EC: the cap, or less at a variable length."""
        return int(self.design.leak_bound) if isinstance(self.design, ScoreDesign) else self.ec_max

    @property
    def tag_bits(self) -> int:
        return self.design.tag_bits

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.design.parameters)

    @cached_property
    def definition(self) -> Protocol:
        protocol = PROTOCOLS[self.protocol]
        return protocol.with_biases(self.design.biases) if isinstance(self.design, ScoreDesign) else protocol

    @cached_property
    def guarantee(self) -> Guarantee:
        protocol, table = self.definition, self.device.table
        if isinstance(self.design, VariableDesign):
            return VariableGuarantee(protocol=protocol, table=table, design=self.design)
        if isinstance(self.design, ScoreDesign):
            return ScoreGuarantee(protocol=protocol, table=table, design=self.design)
        theorem = THEOREMS[self.protocol, self.security]
        return PublishedGuarantee(protocol=protocol, table=table, theorem=theorem, design=self.design)

    @property
    def assumptions(self) -> list[str]:
        """What must be true of the laboratories for the key length to hold, as sentences."""
        heralded = any(inversion.columns for inversion in self.inversions)
        return assumptions_of(self.definition, self.security, self.proof) + [HERALDS] * heralded

    @property
    def inputs(self) -> Table:
        """P(x, y), with y = 0, 1 for key rounds and 2, 3 for tests."""
        return self.definition.input_table(self.gamma)

    @property
    def preshared_bits(self) -> int:
        return self.definition.secret_bits(self.rounds)

    @cached_property
    def correction(self) -> Correction:
        return Correction(self.definition, self.device.table)

    @property
    def net_key_length(self) -> int:
        """The key less any pre-shared key that it consumes, or 0."""
        return max(0, self.key_length - self.preshared_bits)

    @property
    def hashed_bits(self) -> float:
        """The mean length of the string that is hashed to the key."""
        outputs = 2 if self.definition.expands else self.correction.corrected_share(self.gamma)
        return self.rounds * outputs + self.preshared_bits

    @property
    def qber(self) -> float:
        return self.device.qber() if self.definition.expands else self.device.qber(self.definition.key_bases)

    @property
    def h_hon(self) -> float:
        """The Shannon limit of error correction, in bits a round."""
        return self.correction.entropy(self.gamma, self.flip)

    @property
    def cap_rules_out_a_key(self) -> bool:
        """Whether a variable length, which is a prediction, has a cap by hand below what any code needs."""
        return bool(self.lengths) and self.parameters["eps_ec"] == 1 and self.ec_max < self.rounds * self.h_hon

    @property
    def asymptotic_rate(self) -> float:
        """Net bits a round for infinitely many rounds and ideal error correction, at this flip and line or score."""
        leak = self.h_hon if self.proof == "score" else key_entropy(self.definition, self.device.table, self.flip)
        return max(0.0, self.guarantee.round_entropy() - leak)

    @cached_property
    def budget(self) -> dict[str, float]:
        """Where the bits go: `entropy`, and the terms taken from it."""
        return self.guarantee.budget().terms()

    def to_dict(self) -> dict[str, Any]:
        names = (
            "protocol security proof length rounds gamma flip w_exp qber ec_max tag_bits key_length net_key_length "
            "soundness completeness eps_ec_basis asymptotic_rate h_hon parameters budget minus_on negate assumptions"
        )
        data = {"format_version": FORMAT_VERSION} | {name: getattr(self, name) for name in names.split()}
        data |= self.guarantee.fields()
        if not self.net_key_length:
            data["min_rounds"] = self.min_rounds
            data |= {"min_efficiency": self.min_efficiency} if self.device.setup else {}
        if self.event_rate:
            data |= {"event_rate": self.event_rate} | self._pace
        if self.inversions:
            data["invert"] = self.invert
        if self.read_as:
            data |= {"read_as": self.read_as, "fitted_to": self.fitted_to}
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
        plan = plan._with_cap_counted()
        return plan if not plan.key_length or plan._cap_backs_eps_ec() else replace(plan, eps_ec_basis=ASSUMED)

    def _with_cap_counted(self) -> "Plan":
        """A stored plan of variable length may have left a low cap out of its prediction of aborts."""
        design = self.design
        if not isinstance(design, VariableDesign) or design.ec_max >= design.leak.high:
            return self
        eps_ec = float(up(1 - design.leak.chance_within(design.ec_max)))
        if eps_ec <= design.parameters["eps_ec"]:
            return self
        design = replace(design, parameters={**design.parameters, "eps_ec": eps_ec})
        plan = replace(self, design=design, completeness=min(1.0, float(up(eps_ec + design.parameters["eps_pe"]))))
        return replace(plan, key_length=0) if plan.cap_rules_out_a_key else plan

    def _cap_backs_eps_ec(self) -> bool:
        """A lower cap is no fault, as soundness holds with any. But the label of ε_EC must not outlive its reason."""
        for model, basis in EC_BASES.items():
            if basis == self.eps_ec_basis:
                needed = self.correction.cost(model, self.rounds, self.gamma, self.flip, self.parameters["eps_ec"])
                return self.leak_bound >= needed * (1 - 1e-9)
        return self.eps_ec_basis == NOT_NEEDED and self.definition.expands

    def _contradictions(self, data: dict[str, Any]) -> list[str]:
        """The fields of a file that contradict those that they follow from."""
        derived = ("net_key_length", "min_wins", "max_losses", "tag_bits")
        wrong = [name for name in derived if data.get(name) != getattr(self, name)]
        if not (isinstance(data.get("w_exp"), int | float) and abs(data["w_exp"] - self.device.win) <= 1e-9):
            wrong.append("w_exp")
        return [f"{name} does not follow from its other fields" for name in wrong]

    def faults(self) -> list[str]:
        """The claims that the theorem does not back."""
        if not (0 < self.soundness <= 1 and 0 < self.completeness <= 1):
            return ["its soundness and completeness are not probabilities"]
        if self.key_length and (faults := self._key_faults()):
            return faults
        return self.guarantee.unproved()

    def _key_faults(self) -> list[str]:
        guarantee, p = self.guarantee, self.design.parameters
        if violations := guarantee.violations():
            return [f"it breaks the condition that {text}" for text in violations]
        faults = []
        if self.key_length > (most := guarantee.key_length()):
            faults.append(f"key_length is {self.key_length:,}, and the theorem allows {most:,}")
        if self.key_length > self.hashed_bits:
            faults.append("its key is longer than the string that it is hashed from")
        if not self.soundness >= (soundness := min(1, guarantee.soundness())):
            faults.append(f"soundness is {exact(self.soundness)}, and the theorem gives {up(soundness, '.6g')}")
        if not p["eps_pe"] >= (eps_pe := guarantee.eps_pe()) * (1 - 1e-9):
            faults.append(f"eps_pe is below the theorem's {up(eps_pe, '.6g')}")
        if not self.completeness >= (completeness := min(1, p["eps_ec"] + p["eps_pe"])) * (1 - 1e-9):
            faults.append(f"completeness is below eps_ec + eps_pe = {up(completeness, '.6g')}")
        return faults
