"""A proof of one entropy line, and its file format."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.certifier.cover import Cover
from security.certifier.problem import MAX_COEFFICIENT, Problem
from security.entropy import Line
from security.score import numbers

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Attack:
    """Two qubits, measured along Z and at one angle each towards X. Eve holds their purification."""

    angles: tuple[float, float]
    state: NDArray[np.float64]
    entropy: float
    bell_value: float


@dataclass(frozen=True, kw_only=True)
class Certificate(Cover):
    problem: Problem
    slope: float
    intercept: float
    """Proved."""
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

    def claim(self) -> dict[str, Any]:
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

    def to_dict(self) -> dict[str, Any]:
        return (
            self.claim() | {"attack": vars(self.attack) | {"state": self.attack.state.tolist()}} | self.cover_to_dict()
        )

    @classmethod
    def from_dict(cls, data: Any) -> "Certificate":
        """Raises ValueError for anything that has not the shape of a certificate. `verify` judges the content."""
        if not isinstance(data, dict) or not {"format_version", "cells"} <= set(data):
            raise ValueError("it is not a certificate")
        if data["format_version"] != FORMAT_VERSION:
            raise ValueError(
                f"its format version is {data['format_version']!r}, and this release reads {FORMAT_VERSION}"
            )
        try:
            slope, intercept, feasible = numbers([data["slope"], data["intercept"], data["feasible"]], (3,)).tolist()
            if not 0 <= slope <= MAX_COEFFICIENT:
                raise ValueError(f"its slope must be between 0 and {MAX_COEFFICIENT:g}")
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
            raise ValueError(f"it lacks the field {error}") from None
        except (TypeError, OverflowError):
            raise ValueError("a field has the wrong type") from None
