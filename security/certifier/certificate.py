"""A proof of one entropy line, and its file format."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.certifier.problem import MAX_COEFFICIENT, Problem
from security.entropy import Line

FORMAT_VERSION = 1
GRID = 1 << 30
"""The angle π, in the whole units that cells and corners use."""
_UPPER = np.triu_indices(4)


@dataclass(frozen=True, kw_only=True)
class Attack:
    """Two qubits, measured along Z and at one angle each towards X. Eve holds their purification."""

    angles: tuple[float, float]
    state: NDArray[np.float64]
    entropy: float
    bell_value: float


@dataclass(frozen=True, kw_only=True)
class Certificate:
    problem: Problem
    slope: float
    intercept: float
    """Proved."""
    feasible: float
    """No higher intercept can hold, since `attack` reaches this one."""
    attack: Attack
    cells: NDArray[np.int64]
    """Rows of (Alice's least angle, her greatest, Bob's least, his greatest)."""
    corners: NDArray[np.int64]
    """Rows of (Alice's angle, Bob's)."""
    states: NDArray[np.float64]
    """For each corner, the real 4 × 4 state at which the tangent is taken."""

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
        return self.claim() | {
            "attack": vars(self.attack) | {"state": self.attack.state.tolist()},
            "cells": self.cells.tolist(),
            "corners": self.corners.tolist(),
            "states": self.states[:, *_UPPER].tolist(),
        }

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
            upper = _array(data["states"], (-1, 10), "f")
            states = np.empty((len(upper), 4, 4))
            states[:, *_UPPER] = states[:, *_UPPER[::-1]] = upper
            slope, intercept, feasible = _array(
                [data["slope"], data["intercept"], data["feasible"]], (3,), "f"
            ).tolist()
            if not 0 <= slope <= MAX_COEFFICIENT:
                raise ValueError(f"its slope must be between 0 and {MAX_COEFFICIENT:g}")
            attack = data["attack"]
            alice, bob = _array(attack["angles"], (2,), "f").tolist()
            state, entropy, value = _array(attack["state"], (4, 4), "f"), attack["entropy"], attack["bell_value"]
            return cls(
                problem=Problem.of(flip=data["flip"], weights=data["weights"], bell=data["bell"]),
                slope=slope,
                intercept=intercept,
                feasible=feasible,
                attack=Attack(angles=(alice, bob), state=state, entropy=float(entropy), bell_value=float(value)),
                cells=_array(data["cells"], (-1, 4), "i"),
                corners=_array(data["corners"], (-1, 2), "i"),
                states=states,
            )
        except KeyError as error:
            raise ValueError(f"it lacks the field {error}") from None
        except (TypeError, OverflowError):
            raise ValueError("a field has the wrong type") from None


def _array(values: Any, shape: tuple[int, ...], kind: str) -> Any:
    array = np.array(values) if values != [] else np.zeros((0, shape[-1]), int)
    fits = array.ndim == len(shape) and all(want in (-1, size) for want, size in zip(shape, array.shape, strict=True))
    if not fits or array.dtype.kind not in "i" + kind or not np.isfinite(array).all():
        raise ValueError("a field does not hold finite numbers in the right shape")
    return array.astype(float if kind == "f" else np.int64)
