"""A proof of one entropy line, Σ weight·H(outputs|E) ≥ slope·(Bell value − local bound) + intercept; and its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import isfinite

from .arithmetic import Floats, Json, MalformedError, numbers
from .cover import Cover
from .entropy import Line

FORMAT_VERSION = 1
CHSH = (1.0, 1.0, 1.0, -1.0)
MAX_COEFFICIENT = 1e3


@dataclass(frozen=True)
class Problem:
    """Which entropy is bounded, and by which Bell expression. Use `Problem.of`, which checks and normalises."""

    weights: tuple[float, ...]
    """Two, for H(Â_x|E) with x = 0, 1; or four, for H(Â_x B_y|E) with xy = 00, 01, 10, 11. They sum to 1."""
    flips: tuple[float, float]
    """The probability that Alice flips her output, for x = 0, 1."""
    bell: tuple[float, ...]
    """The coefficients of ⟨A_x B_y⟩ for xy = 00, 01, 10, 11."""

    @classmethod
    def of(
        cls, *, flip: float | Sequence[float] = 0.0, weights: Sequence[float] = (0.5, 0.5), bell: Sequence[float] = CHSH
    ) -> "Problem":
        """
        >>> Problem.of(flip=0.1, weights=(3, 1)).weights
        (0.75, 0.25)
        """
        flips = (flip, flip) if isinstance(flip, int | float) else tuple(flip)
        if len(flips) != 2 or not all(0 <= p <= 0.5 for p in flips):
            raise ValueError(f"flip must be one probability between 0 and 0.5, or one for each basis, got {flip}.")
        if len(weights) not in (2, 4) or not all(isfinite(w) and w >= 0 for w in weights) or not any(weights):
            raise ValueError(f"weights must be two or four numbers of 0 or more, not all 0, got {list(weights)}.")
        if len(bell) != 4 or not all(abs(c) <= MAX_COEFFICIENT for c in bell) or not any(bell):
            raise ValueError(f"bell must be four numbers within ±{MAX_COEFFICIENT:g}, not all 0, got {list(bell)}.")
        scaled = [w / max(weights) for w in weights]
        return cls(tuple(w / sum(scaled) for w in scaled), (float(flips[0]), float(flips[1])), tuple(map(float, bell)))

    @property
    def two_party(self) -> bool:
        return len(self.weights) == 4

    @property
    def terms(self) -> list[tuple[float, int, int | None]]:
        """Weight, x and y of each entropy that counts. y is None where Bob's output is not part of it."""
        inputs = product((0, 1), (0, 1) if self.two_party else (None,))
        return [(weight, x, y) for weight, (x, y) in zip(self.weights, inputs, strict=True) if weight > 0]

    @property
    def is_mirrored(self) -> bool:
        """Whether Alice's angle θ may stand for π − θ: under CHSH, A₁ → −A₁ with B₀ ↔ B₁ changes neither side."""
        return self.bell == CHSH and not self.two_party

    @property
    def local_bound(self) -> float:
        c00, c01, c10, c11 = self.bell
        return max(abs(c00 + c10) + abs(c01 + c11), abs(c00 - c10) + abs(c01 - c11))


@dataclass(frozen=True, kw_only=True)
class Attack:
    """Two qubits, measured along Z and at one angle each towards X. Eve holds their purification."""

    angles: tuple[float, float]
    state: Floats
    entropy: float
    bell_value: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Certificate(Cover):
    """The proof of an entropy line, which `security.verify` checks."""

    problem: Problem
    slope: float
    intercept: float
    """The proved intercept."""
    feasible: float
    """No higher intercept can hold, since `attack` reaches this one."""
    attack: Attack

    @property
    def line(self) -> Line:
        """The bound as a function of the CHSH value, if that is the Bell expression."""
        return Line(slope=self.slope, intercept=self.intercept)

    def bound(self, bell_value: float) -> float:
        """The proved entropy at a Bell value.

        With four weights and no flips it is also the asymptotic net rate of randomness expansion, in bits a round,
        when the inputs are drawn with those weights and hashed back in.
        """
        return self.slope * (bell_value - self.problem.local_bound) + self.intercept

    def claim(self) -> dict[str, Json]:
        """The head of the file: what is proved, without the proof."""
        flips = self.problem.flips
        return {
            "format_version": FORMAT_VERSION,
            "flip": flips[0] if flips[0] == flips[1] else list(flips),
            "weights": list(self.problem.weights),
            "bell": list(self.problem.bell),
            "slope": self.slope,
            "intercept": self.intercept,
            "feasible": self.feasible,
        }

    def to_dict(self) -> dict[str, Json]:
        return (
            self.claim() | {"attack": vars(self.attack) | {"state": self.attack.state.tolist()}} | self.cover_to_dict()
        )

    @classmethod
    def from_dict(cls, data: object) -> "Certificate":
        """Raises ValueError for anything that has not the shape of a certificate. `verify` judges the content."""
        if not isinstance(data, dict) or not {"format_version", "cells"} <= set(data):
            raise MalformedError("it is not a certificate")
        if data["format_version"] != FORMAT_VERSION:
            raise MalformedError(
                f"its format version is {data['format_version']!r}, and this release reads {FORMAT_VERSION}"
            )
        try:
            slope, intercept, feasible = numbers([data["slope"], data["intercept"], data["feasible"]], (3,)).tolist()
            if not 0 <= slope <= MAX_COEFFICIENT:
                raise MalformedError(f"its slope must be between 0 and {MAX_COEFFICIENT:g}")
            attack = data["attack"]
            alice, bob = numbers(attack["angles"], (2,)).tolist()
            state, entropy, value = numbers(attack["state"], (4, 4)), attack["entropy"], attack["bell_value"]
            return cls(
                problem=Problem.of(flip=data["flip"], weights=data["weights"], bell=data["bell"]),
                slope=slope,
                intercept=intercept,
                feasible=feasible,
                attack=Attack(angles=(alice, bob), state=state, entropy=float(entropy), bell_value=float(value)),
                **cls.cover_from_dict(data),
            )
        except KeyError as error:
            raise MalformedError(f"it lacks the field {error}") from None
        except (TypeError, OverflowError):
            raise MalformedError("a field has the wrong type") from None
