"""Which of the eight CHSH expressions an apparatus violates."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.proofs.signs import INPUT_PAIRS
from sim.devices.base import MISSED, Symbols


@dataclass(frozen=True)
class Labelling:
    """Each party turns over its outputs for some of its own inputs, which makes this expression the usual one.

    Key rounds keep their errors, and turning twice gives the outputs back.
    """

    minus_on: str = "11"
    negate: bool = False

    @classmethod
    def every(cls) -> list["Labelling"]:
        return [cls(minus_on, negate) for negate, minus_on in product((False, True), reversed(INPUT_PAIRS))]

    @property
    def alice_turns(self) -> list[bool]:
        """Whether Alice turns her output over, for x = 0, 1."""
        return [False, self.minus_on[1] == "0"]

    @property
    def bob_turns(self) -> list[bool]:
        """Whether Bob turns his output over, for y = 0 to 3. In key rounds he follows Alice."""
        both_tests = self.negate != (self.minus_on == "00")
        return [*self.alice_turns, both_tests, both_tests != (self.minus_on[0] == "0")]

    def alice_outputs(self, x: Symbols, a: Symbols) -> Symbols:
        return a ^ np.array(self.alice_turns, np.uint8).take(x) if any(self.alice_turns) else a

    def bob_outputs(self, y: Symbols, b: Symbols) -> Symbols:
        return b ^ (np.array(self.bob_turns).take(y) & (b < MISSED)) if any(self.bob_turns) else b

    def apply(self, table: NDArray[Any]) -> NDArray[Any]:
        """Counts or probabilities by [x, y, a, b], with both parties' outputs turned over as this labelling says."""
        out = table.copy()
        for x in np.flatnonzero(self.alice_turns):
            out[x] = out[x, :, ::-1]
        for y in np.flatnonzero(self.bob_turns):
            out[:, y, :, :2] = out[:, y, :, 1::-1]
        return out

    def __str__(self) -> str:
        return f"--minus-on {self.minus_on}" + (" --negate" if self.negate else "")
