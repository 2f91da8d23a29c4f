"""A pool of explicit attacks, each of which is one linear constraint on a score; and the hunt for worse ones."""

from dataclasses import dataclass
from itertools import product
from math import log, pi

import numpy as np
from numpy.typing import NDArray

from security.proofs.arithmetic import Floats
from security.proofs.score import Score
from security.search.certifier.bisection import heavy_ball
from security.search.certifier.matrices import spectrum_of
from security.search.certifier.score_corners import ScoreCorners, expm1_over_beta, key_roots, outcome_vectors

_GRID = np.array(list(product(np.linspace(0, pi, 9), repeat=2)))
_OFFSPRING = 3


@dataclass(frozen=True)
class Attacks:
    """Rows of Alice's and Bob's angles, and the base-2 logarithms of the states."""

    angles: Floats
    log_states: Floats

    @classmethod
    def deterministic(cls) -> "Attacks":
        """The 16 strategies without any randomness."""
        angles = np.repeat(np.array(list(product((0, pi), repeat=2))), 4, axis=0)
        return cls(angles, np.tile(-40 * (np.eye(4) - np.eye(4)[:, None] * np.eye(4)), (4, 1, 1)))

    @classmethod
    def on_grid(cls) -> "Attacks":
        return cls(_GRID, np.zeros((len(_GRID), 4, 4)))

    def __len__(self) -> int:
        return len(self.angles)

    def __add__(self, other: "Attacks") -> "Attacks":
        return Attacks(np.concatenate([self.angles, other.angles]), np.concatenate([self.log_states, other.log_states]))

    def __getitem__(self, rows: NDArray[np.intp] | slice) -> "Attacks":
        return Attacks(self.angles[rows], self.log_states[rows])

    def with_offspring(self, rng: np.random.Generator) -> "Attacks":
        """These attacks, and copies of them at nearby angles, at distances of every scale."""
        count = _OFFSPRING * len(self)
        moves = rng.normal(size=(count, 2)) * 10 ** rng.uniform(-2.3, -0.7, (count, 1))
        angles = np.clip(np.tile(self.angles, (_OFFSPRING, 1)) + moves, 0, pi)
        return self + Attacks(angles, np.tile(self.log_states, (_OFFSPRING, 1, 1)))

    def sharpened(self, score: Score, steps: int) -> tuple["Attacks", Floats]:
        """These attacks with their states improved against a score, and the bits a round by which each breaks T ≤ 1."""
        corners, everywhere = ScoreCorners(score, self.angles), np.arange(len(self))
        trial, best = self.log_states, self.log_states.copy()
        values, momentum = np.full(len(self), np.inf), np.zeros_like(trial)
        for _ in range(steps):
            step = corners.step(everywhere, trial)
            momentum = heavy_ball(momentum, step, values)
            better = step.value < values
            best[better], values[better] = step.log_state[better], step.value[better]
            trial = step.log_state + momentum
        return Attacks(self.angles, best), -values

    def traces(self, beta: float, flip: float) -> Floats:
        """[2, attack, outcome]: the outcome's chance p given z, and (Q − p)/β for its trace Q in T."""
        logs, basis = spectrum_of(self.log_states, 1)
        spectrum = np.exp2(logs)
        rise = spectrum * expm1_over_beta(-logs * log(2) / (1 + beta), beta)  # (λ^(1/α) − λ)/β

        def power_rise(x: Floats) -> Floats:
            rises: Floats = x * expm1_over_beta(np.log(np.maximum(x, 1e-300)), beta)
            return rises

        roots = key_roots(self.angles, flip) @ basis[:, None]
        diagonals = np.concatenate([(outcome_vectors(self.angles) @ basis) ** 2, (roots**2).sum(axis=2)], axis=1)
        chances, changes = (np.einsum("nci,ni->nc", diagonals, part) for part in (spectrum, rise))
        blocks = np.linalg.eigvalsh((roots * (spectrum + beta * rise)[:, None, None, :]) @ roots.mT)
        changes += np.hstack([power_rise((chances + beta * changes)[:, :16]), power_rise(blocks).sum(axis=2)])
        sifted = np.ones((len(self), 1))
        return np.array([np.hstack([chances, sifted]), np.hstack([changes, 0 * sifted])])
