"""A score: the bits that each outcome of a round earns. docs/score-theorem.md says when they may be counted.

Arrays over outcomes have 21 entries: the tests by [x, y − 2, a, b], the key rounds by [x, a], and the sifted rounds.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import log
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

TESTS, KEY, SIFTED = slice(0, 16), slice(16, 20), 20
OUTCOMES = 21
MIN_BETA = 1e-10
MAX_EXPONENT = 20
"""Of the factors 2^(β·score) and π^(−β)."""


def by_outcome(tests: ArrayLike, key: ArrayLike, sifted: ArrayLike) -> NDArray[Any]:
    """One array from the three kinds of round. The first two are broadcast."""
    parts = np.broadcast_to(tests, (2, 2, 2, 2)), np.broadcast_to(key, (2, 2)), np.asarray(sifted)
    return np.concatenate([part.ravel() for part in parts])


WIN_SIGNS = np.array([(-1) ** (a + b + x * y) for x, y, a, b in np.ndindex(2, 2, 2, 2)]).reshape(2, 2, 2, 2)
WON = by_outcome(WIN_SIGNS > 0, False, False)


def input_weights(inputs: Floats) -> Floats:
    """μ(z) of each outcome, from P(x, y) with y = 0, 1 for key rounds and 2, 3 for tests."""
    return by_outcome(inputs[:, 2:, None, None], np.diag(inputs[:, :2])[:, None], inputs[0, 1] + inputs[1, 0])


def outcome_chances(inputs: Floats, table: Floats, flip: float) -> Floats:
    """For a device with the table P(a, b | x, y), after Alice's flips."""
    alice = table[[0, 1], [0, 1]].sum(axis=2)
    given: Floats = by_outcome(table[:, 2:, :, :2], (1 - flip) * alice + flip * alice[:, ::-1], 1.0)
    return input_weights(inputs) * given


def stretched(exponent: Any, beta: float) -> Any:
    """(e^(β·exponent) − 1)/β, which keeps its digits as β → 0."""
    return np.expm1(beta * exponent) / beta


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """With all that its condition T ≤ 1 depends on. Each secret input adds a bit a round, which is left out here."""

    inputs: Floats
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
        return input_weights(self.inputs)

    @property
    def gains(self) -> Floats:
        """(w/μ − 1)/β by outcome, where w = μ·π^(−β)·2^(β·score)."""
        gains: Floats = stretched(log(2) * self.values - np.log(by_outcome(self.dropped, 1.0, 1.0)), self.beta)
        return gains

    def lowered(self, bits: float) -> "Score":
        """This divides T by 2^(β·bits)."""
        return replace(self, values=self.values - bits)

    def by_inputs_and_outputs(self) -> Floats:
        """The mean over Alice's flip of a round's score, as [x, y, a, b]."""
        key = self.values[KEY].reshape(2, 2)
        table = np.full((2, 4, 2, 3), self.values[SIFTED])
        table[:, 2:, :, :2] = self.values[TESTS].reshape(2, 2, 2, 2)
        table[[0, 1], [0, 1]] = ((1 - self.flip) * key + self.flip * key[:, ::-1])[:, :, None]
        return table

    def total(self, counts: ArrayLike) -> Fraction:
        """Of a run with these counts by outcome, without any rounding."""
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


def numbers(values: Any, shape: tuple[int, ...], *, whole: bool = False) -> Any:
    """An array from JSON. −1 in the shape stands for any length."""
    array = np.array(values) if values != [] else np.zeros((0, *shape[1:]), int)
    fits = array.ndim == len(shape) and all(want in (-1, size) for want, size in zip(shape, array.shape, strict=True))
    if not fits or array.dtype.kind not in ("i" if whole else "if") or not np.isfinite(array).all():
        raise ValueError("a field does not hold finite numbers in the right shape")
    return array.astype(np.int64 if whole else float)
