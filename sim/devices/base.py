"""What the simulator asks of a device."""

import logging
from collections.abc import Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from security.forecast.honest import Forecast
from security.proofs.score import Score
from sim.basics.errors import InputError

Symbols = NDArray[np.uint8]

MISSED, DOUBLE = 2, 3
"""Bob's further outcomes: no detector clicks, or both do. They exist in key rounds only."""


def widened(table: NDArray[Any], outcomes: int) -> NDArray[Any]:
    """The table, padded with zeros until Bob has this many outcomes."""
    return np.concatenate([table, np.zeros((*table.shape[:3], outcomes - table.shape[3]), table.dtype)], axis=3)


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
    def forecast(self) -> Forecast: ...
    @property
    def inputs(self) -> NDArray[np.float64]: ...


class Device:
    """Alice's and Bob's boxes. Subclass it, and write `round`, or `outputs` for speed.

    Each run works on its own deep copy, so a device may keep any memory. It should draw all its randomness from the
    generator that it is given, or runs will not repeat. Signalling voids the theorems; Bob aborts if he sees it.
    """

    table: NDArray[np.float64] | None = None
    """P(a, b | x, y) as [x, y, a, b] if the device has no memory. Its chunks may then be sampled in any order."""

    biased_inputs: NDArray[np.float64] | None = None
    """P(x, y) as [x, y], if the laboratory's coins do not draw the inputs as planned."""

    def start(self, plan: PublicPlan, rng: np.random.Generator) -> None:
        """Called once before the first round. The plan is public, so a device may know it."""

    def round(self, x: int, y: int, rng: np.random.Generator) -> tuple[int, ...]:
        """The outputs (a, b) for x in {0, 1} and y in {0, 1} (key rounds) or {2, 3} (tests)."""
        raise NotImplementedError(f"{type(self).__name__} must define `round` or `outputs`.")

    def outputs(self, x: Symbols, y: Symbols, rng: np.random.Generator) -> Sequence[Symbols]:
        """The arrays (a, b) for the next rounds, in time order."""
        return list(np.array([self.round(*inputs, rng) for inputs in zip(x.tolist(), y.tolist(), strict=True)]).T)


class Adversary(Device):
    """A device that Eve built. `round` or `outputs` gives a third value: whether she knows that round's outputs.

    A run then reports the entropy that she lacked, and a campaign holds it against the key and the leak, in the check
    `secrecy-budget`. She is taken to know nothing of the other rounds, unless `entropy` says otherwise.

    >>> import sim
    >>> class Listener(sim.Adversary):
    ...     def round(self, x, y, rng):
    ...         return 0, 0, True
    >>> outcome = sim.run(sim.plan(protocol="coordinated", rounds=5e4, noise=0.01, flip=0), seed=1, device=Listener())
    >>> outcome.abort_reason, outcome.eve_entropy
    ('bell-test', 0.0)
    """

    def entropy(self, flip: float) -> ArrayLike:
        """In a round that Eve does not know, the bits that she lacks of Alice's output: one number, or one for each x.

        `flip` is the chance that Alice has turned that output over.
        """
        return 1.0

    def entropy_of_both(self) -> ArrayLike:
        """In a test that Eve does not know, the bits that she lacks of both outputs.

        It is one number, or an array by [x, y − 2]. Only the protocol `randomness` needs it.
        """
        return 2.0


def checked_outputs(device: Device, x: Symbols, y: Symbols, rng: np.random.Generator) -> list[Symbols]:
    """The arrays a and b of the next rounds; for an `Adversary`, also `known`."""
    given = [np.asarray(output) for output in device.outputs(x, y, rng)]
    name = type(device).__name__
    limits = {"a": 1, "b": DOUBLE} | ({"known": 1} if isinstance(device, Adversary) else {})
    if len(given) < len(limits):
        raise InputError(
            f"{name} must give {len(limits)} outputs a round, ({', '.join(limits)}), and gave {len(given)}."
        )
    if len(given) > len(limits):
        _warn_of_unused(name)
    for (output, most), array in zip(limits.items(), given, strict=False):
        if array.shape != y.shape or array.dtype.kind not in "biu" or array.min() < 0 or array.max() > most:
            raise InputError(f"the device must give one output {output} a round, an integer from 0 to {most}.")
    if given[1].max() >= MISSED and ((given[1] >= MISSED) & (y >= 2)).any():
        raise InputError("the device gave b = 2 or 3 in a test; count a missed detection as 0 there.")
    return given[: len(limits)]


@cache
def _warn_of_unused(name: str) -> None:
    logging.getLogger(__name__).warning(
        f"Warning: {name} gives more outputs than are used. To say in a third which rounds Eve knows, subclass "
        "sim.Adversary."
    )
