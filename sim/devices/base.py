"""What the simulator asks of a device."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from security.proofs.score import Score

Symbols = NDArray[np.uint8]

MISSED, DOUBLE = 2, 3
"""Bob's further outcomes: no detector clicks, or both do. They exist in key rounds only."""


def widened(table: NDArray[Any], outcomes: int) -> NDArray[Any]:
    """With zeros for the further outcomes of Bob's."""
    return np.pad(table, [(0, 0), (0, 0), (0, 0), (0, outcomes - table.shape[3])])


class PublicPlan(Protocol):
    """What the built-in devices read of a plan. They are given the whole `sim.Plan`."""

    @property
    def rounds(self) -> int: ...
    @property
    def gamma(self) -> float: ...
    @property
    def w_exp(self) -> float: ...
    @property
    def delta_tol(self) -> float | None: ...
    @property
    def min_wins(self) -> int | None: ...
    @property
    def max_losses(self) -> int | None: ...
    @property
    def score(self) -> Score | None: ...
    @property
    def adversarys_aim(self) -> float | None: ...
    @property
    def inputs(self) -> NDArray[np.float64]: ...


class Device:
    """Alice's and Bob's boxes. Subclass it, and write `round`, or `outputs` for speed.

    Each run works on its own deep copy, so a device may keep any memory. It should draw all its randomness from the
    generator that it is given, or runs will not repeat. Nothing stops it from signalling, which voids the theorems.
    """

    table: NDArray[np.float64] | None = None
    """P(a, b | x, y) as [x, y, a, b] if the device has no memory. Its chunks may then be sampled in any order."""

    def start(self, plan: PublicPlan, rng: np.random.Generator) -> None:
        """Called once before the first round. The plan is public, so a device may know it."""

    def round(self, x: int, y: int, rng: np.random.Generator) -> tuple[int, int]:
        """The outputs (a, b) for x in {0, 1} and y in {0, 1} (key rounds) or {2, 3} (tests)."""
        raise NotImplementedError(f"{type(self).__name__} must define `round` or `outputs`.")

    def outputs(self, x: Symbols, y: Symbols, rng: np.random.Generator) -> Sequence[Symbols]:
        """The arrays (a, b) for the next rounds, in time order."""
        pairs = np.array([self.round(*inputs, rng) for inputs in zip(x.tolist(), y.tolist(), strict=True)])
        return pairs[:, 0], pairs[:, 1]
