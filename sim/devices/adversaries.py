"""Devices that Eve built. In each round they play a local strategy, which she knows, or an honest quantum one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from security.entropy import win_of_chsh
from sim.devices.base import Device, PublicPlan, Symbols
from sim.devices.splitting import STRATEGIES, Split
from sim.devices.table import chsh_of

Mask = NDArray[np.bool_]


class Adversary(Device, ABC):
    def __init__(self, split: Split) -> None:
        self.split = split

    @abstractmethod
    def local_rounds(self, tests: Mask, wins: Mask, rng: np.random.Generator) -> Mask:
        """Which of the next rounds are local. The choice for a round may use earlier rounds only.

        `wins[0]` and `wins[1]` say whether the quantum and the local strategy win each round, if it is a test.
        """

    def outputs(self, x: Symbols, y: Symbols, rng: np.random.Generator) -> Sequence[Symbols]:
        """Alice's and Bob's outputs, and thirdly the rounds in which Eve knows them."""
        from sim.devices.sampling import sample_table

        quantum = np.array(sample_table(self.split.qubits.table(), x, y, rng))
        used = np.flatnonzero(self.split.local)
        hidden = STRATEGIES.shape[1] * rng.choice(used, len(x), p=self.split.local[used])
        classical = np.array([STRATEGIES.take(hidden + x), STRATEGIES.take(hidden + y + 2)])
        wins = np.array([a ^ b == x & y for a, b in (quantum, classical)])
        local = self.local_rounds(y >= 2, wins, rng).view(np.uint8)
        a, b = classical * local + quantum * (1 - local)
        return a, b, local


class LocalMixture(Adversary):
    """Each round is local with the same probability."""

    def __init__(self, split: Split) -> None:
        super().__init__(split)
        self.table = split.table()

    def local_rounds(self, tests: Mask, wins: Mask, rng: np.random.Generator) -> Mask:
        return rng.random(len(tests)) < self.split.fraction


class Burst(Adversary):
    """One stretch of the run, at a random place, is local."""

    def start(self, plan: PublicPlan, rng: np.random.Generator) -> None:
        self._length = round(self.split.fraction * plan.rounds)
        self._until_start = int(rng.integers(plan.rounds - self._length + 1))

    def local_rounds(self, tests: Mask, wins: Mask, rng: np.random.Generator) -> Mask:
        since_start: NDArray[np.int64] = np.arange(len(tests)) - self._until_start
        self._until_start -= len(tests)
        return (since_start >= 0) & (since_start < self._length)


class Memory(Adversary):
    """Remembers its score, and is local whenever it is on course to clear both accept limits."""

    def start(self, plan: PublicPlan, rng: np.random.Generator) -> None:
        # The score falls behind by about 1/(2·lead) counts before quantum rounds pull it back.
        lead = win_of_chsh(chsh_of(self.split.qubits.table())) - plan.w_exp + plan.delta_tol
        cushion = min(1.5 / max(lead, 1e-9), lead * plan.gamma * plan.rounds / 2)
        self._paces = (plan.min_wins + cushion) / plan.rounds, (plan.max_losses - cushion) / plan.rounds
        self._score = np.zeros(3, np.int64)
        self.split = self.split.without_key_errors()  # more of them than planned would only stop the decoder

    def local_rounds(self, tests: Mask, wins: Mask, rng: np.random.Generator) -> Mask:
        from sim.devices.sampling import rounds_ahead

        return rounds_ahead(tests, wins, self._score, *self._paces)


ADVERSARIES: dict[str, type[Adversary]] = {"lhv": LocalMixture, "burst": Burst, "memory": Memory}
