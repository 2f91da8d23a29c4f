"""A score: the bits that each outcome of a round earns. docs/score-theorem.md says when they may be counted."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arithmetic import Floats, numbers
from .outcomes import KEY, SIFTED, TESTS, by_outcome, input_weights

MIN_BETA = 1e-10
MAX_EXPONENT = 20
"""The factors 2^(β·score) and π^(−β) of T lie within 2 to this power."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """A score, with all else that its condition T ≤ 1 depends on. The bit that a secret input adds is left out."""

    inputs: Floats
    """P(x, y), with y = 0, 1 for key rounds and 2, 3 for tests."""
    flip: float
    alpha: float
    values: Floats
    """In bits, by outcome."""
    dropped: Floats
    """π(b | a, x, y) as [x, y − 2, a, b], for Bob's test bit, which is not hashed. All ones where it is hashed too."""

    @property
    def keeps_bobs_bit(self) -> bool:
        return bool((self.dropped == 1).all())

    @property
    def beta(self) -> float:
        return self.alpha - 1

    @property
    def weights(self) -> Floats:
        """μ(z), by outcome."""
        return input_weights(self.inputs)

    def total(self, counts: ArrayLike) -> Fraction:
        """The total score of a run with these counts by outcome, without any rounding."""
        pairs = zip(np.asarray(counts).tolist(), self.values.tolist(), strict=True)
        return sum((count * Fraction(value) for count, value in pairs), Fraction(0))

    def violations(self) -> list[str]:
        """The conditions, other than T ≤ 1, that it breaks."""
        if not (self.dropped > 0).all():
            return ["π > 0"]
        exponents = np.abs([*self.values, *np.log2(self.dropped).ravel()])
        conditions = {
            "the inputs are a distribution": (self.inputs >= 0).all() and abs(self.inputs.sum() - 1) < 1e-14,
            "π is a distribution": self.keeps_bobs_bit or (abs(self.dropped.sum(axis=3) - 1) < 1e-14).all(),
            "0 ≤ flip ≤ 0.5": 0 <= self.flip <= 0.5,
            f"1 + {MIN_BETA:g} ≤ alpha ≤ 2": 1 + MIN_BETA <= self.alpha <= 2,
            f"no factor of T exceeds 2^{MAX_EXPONENT}": self.beta * float(exponents.max()) <= MAX_EXPONENT,
        }
        return [text for text, met in conditions.items() if not met]

    def to_dict(self) -> dict[str, Any]:
        """The score proper, without the inputs, the flip and α."""
        return {
            "test": self.values[TESTS].reshape(2, 2, 2, 2).tolist(),
            "key": self.values[KEY].reshape(2, 2).tolist(),
            "sifted": float(self.values[SIFTED]),
            "dropped": self.dropped.tolist(),
        }

    @classmethod
    def from_dict(cls, data: Any, *, inputs: Any, flip: Any, alpha: Any) -> "Score":
        """Raises ValueError, KeyError or TypeError for a wrong shape."""
        tests, dropped = (numbers(data[name], (2, 2, 2, 2)) for name in ("test", "dropped"))
        return cls(
            inputs=numbers(inputs, (2, 4)),
            flip=float(numbers(flip, ())),
            alpha=float(numbers(alpha, ())),
            values=by_outcome(tests, numbers(data["key"], (2, 2)), numbers(data["sifted"], ())),
            dropped=dropped,
        )
