"""The claim to be proved:  Σ weight·H(outputs|E) ≥ slope·(Bell value − its local bound) + intercept."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import isfinite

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
    def scale(self) -> float:
        """How much flips shrink the differences between entropies. Bob's output, where it counts, is never flipped."""
        if self.two_party:
            return 1.0
        return sum(weight * (1 - 2 * self.flips[x]) ** 2 for weight, x, _ in self.terms)

    @property
    def local_bound(self) -> float:
        c00, c01, c10, c11 = self.bell
        return max(abs(c00 + c10) + abs(c01 + c11), abs(c00 - c10) + abs(c01 - c11))
