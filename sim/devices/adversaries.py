"""Devices that Eve built. In each round they play a local strategy, which she knows, or an honest quantum one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from security.forecast.closed_forms import chsh_of, round_scores, win_of_chsh
from security.proofs.outcomes import WIN_SIGNS
from sim.devices.base import Adversary, PublicPlan, Symbols
from sim.devices.local_part import Split, strategies

Mask = NDArray[np.bool_]

_WON, _LOST = np.zeros((2, 2, 4, 2, 3))
"""Indicators by [x, y, a, b]: 1 for a test that is won, and for one that is lost."""
_WON[:, 2:, :, :2], _LOST[:, 2:, :, :2] = WIN_SIGNS > 0, WIN_SIGNS < 0


class PartlyLocal(Adversary, ABC):
    def __init__(self, split: Split) -> None:
        self.split = split

    def entropy(self, flip: float) -> NDArray[np.float64]:
        return self.split.qubits.entropy(flip)

    def entropy_of_both(self) -> NDArray[np.float64]:
        return self.split.qubits.entropy_of_both()

    @abstractmethod
    def local_rounds(self, x: Symbols, y: Symbols, plays: Symbols, rng: np.random.Generator) -> Mask:
        """Which of the next rounds are local. The choice for a round may use earlier rounds only.

        `plays[0]` and `plays[1]` hold the outputs (a, b) that the quantum and the local strategy would give.
        """

    def outputs(self, x: Symbols, y: Symbols, rng: np.random.Generator) -> Sequence[Symbols]:
        """Alice's and Bob's outputs, and thirdly the rounds in which Eve knows them."""
        from sim.devices.sampling import sample_table

        quantum = np.array(sample_table(self.split.qubits.table(), x, y, rng))
        used, outputs = np.flatnonzero(self.split.local), strategies(self.split.key_outcomes)
        hidden = outputs.shape[1] * rng.choice(used, len(x), p=self.split.local[used])
        classical = np.array([outputs.take(hidden + x), outputs.take(hidden + y + 2)])
        local = self.local_rounds(x, y, np.array([quantum, classical]), rng).view(np.uint8)
        a, b = classical * local + quantum * (1 - local)
        return a, b, local


class LocalMixture(PartlyLocal):
    """Each round is local with the same probability."""

    def __init__(self, split: Split) -> None:
        super().__init__(split)
        self.table = split.table()

    def local_rounds(self, x: Symbols, y: Symbols, plays: Symbols, rng: np.random.Generator) -> Mask:
        return rng.random(len(x)) < self.split.fraction


class Burst(PartlyLocal):
    """One stretch of the run, at a random place, is local."""

    def start(self, plan: PublicPlan, rng: np.random.Generator) -> None:
        self._length = round(self.split.fraction * plan.rounds)
        self._until_start = int(rng.integers(plan.rounds - self._length + 1))

    def local_rounds(self, x: Symbols, y: Symbols, plays: Symbols, rng: np.random.Generator) -> Mask:
        since_start: NDArray[np.int64] = np.arange(len(x)) - self._until_start
        self._until_start -= len(x)
        return (since_start >= 0) & (since_start < self._length)


class Memory(PartlyLocal):
    """Remembers its score, and is local whenever it is on course to pass the Bell check.

    The check is one or two running totals, each of which must keep a pace. A total falls behind by about its variance
    over twice its lead before quantum rounds pull it back, so each pace has a cushion.
    """

    def start(self, plan: PublicPlan, rng: np.random.Generator) -> None:
        quantum, rounds = self.split.qubits.table(), plan.rounds
        if plan.score:
            scores, target = round_scores(plan.score), plan.forecast.attack_target
            chances, pace = plan.inputs[:, :, None, None] * quantum, target / rounds
            lead = float(np.sum(chances * scores)) - pace
            variance = float(np.sum(chances * (scores - pace) ** 2))
            cushion = min(1.5 * variance / max(lead, 1e-12), max(lead, 0) * rounds / 2)
            self._scores, self._paces = scores[None], np.array([(target + cushion) / rounds])
        else:
            assert plan.delta_tol is not None and plan.min_wins is not None and plan.max_losses is not None
            lead = win_of_chsh(chsh_of(quantum)) - plan.w_exp + plan.delta_tol
            cushion = min(1.5 / max(lead, 1e-9), lead * plan.gamma * rounds / 2)
            self._scores = np.array([_WON, -_LOST])
            self._paces = np.array([plan.min_wins + cushion, -(plan.max_losses - cushion)]) / rounds
        self._totals, self._played = np.zeros(len(self._paces)), 0
        self.split = self.split.without_key_errors()  # more of them than planned would only stop the decoder

    def local_rounds(self, x: Symbols, y: Symbols, plays: Symbols, rng: np.random.Generator) -> Mask:
        from sim.devices.sampling import rounds_ahead

        before, self._played = self._played, self._played + len(x)
        return rounds_ahead(self._scores, x, y, plays, self._totals, self._paces, before)


ADVERSARIES: dict[str, type[PartlyLocal]] = {"lhv": LocalMixture, "burst": Burst, "memory": Memory}
