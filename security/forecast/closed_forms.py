"""Figures of a device that have a formula: CHSH values, error rates, and entropies with one key basis."""

from math import sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

from security.proofs.arithmetic import Floats
from security.proofs.entropy import MAX_WIN, binary_entropy
from security.proofs.outcomes import KEY, SIFTED, TESTS, by_outcome, input_weights
from security.proofs.score import Score

MAX_CHSH = 2 * sqrt(2)
PARITY = np.array([[1, -1], [-1, 1]])
CHSH_SIGNS = np.array([[1, 1], [1, -1]])


def correlators(table: NDArray[Any]) -> NDArray[Any]:
    """Σ (−1)^(a+b) P(a, b | x, y) for the four pairs of test inputs, from a table indexed [x, y, a, b]."""
    return (table[:, 2:, :, :2] * PARITY).sum(axis=(2, 3))  # type: ignore[no-any-return]


def chsh_of(table: Floats) -> float:
    return float(np.sum(correlators(table) * CHSH_SIGNS))


def win_of(table: Floats) -> float:
    return round(min(win_of_chsh(chsh_of(table)), MAX_WIN), 14)


def outcome_chances(inputs: Floats, table: Floats, flip: float) -> Floats:
    """The chance of each outcome of a round, for a device with the table P(a, b | x, y), after Alice's flips."""
    alice = table[[0, 1], [0, 1]].sum(axis=2)
    given: Floats = by_outcome(table[:, 2:, :, :2], (1 - flip) * alice + flip * alice[:, ::-1], 1.0)
    return input_weights(inputs) * given


def win_of_chsh(chsh: float) -> float:
    return (chsh + 4) / 8


def werner_chsh(noise: float) -> float:
    return MAX_CHSH * (1 - 2 * noise)


def flipped(error_rate: float, flip: float) -> float:
    """The error rate after one side is flipped with probability `flip`."""
    return flip + (1 - 2 * flip) * error_rate


def one_basis_entropy(chsh: float, flip: float = 0.0) -> float:
    """The least H(Â|E) with one key basis and noisy preprocessing (Ho et al. 2020; Pironio et al. 2009 for no flips).

    >>> round(one_basis_entropy(MAX_CHSH), 9), one_basis_entropy(2)
    (1.0, 0.0)
    """
    overlap_squared = min(max(chsh**2 / 4 - 1, 0), 1) if chsh > 0 else 0
    mixed = sqrt(1 - 4 * flip * (1 - flip) * (1 - overlap_squared))
    return 1 - binary_entropy((1 + sqrt(overlap_squared)) / 2) + binary_entropy((1 + mixed) / 2)


def biased_one_basis_entropy(chsh: float, bias: float, flip: float = 0.0) -> float:
    """H(Â|E) for two qubits whose one key basis has ⟨A⟩ = `bias` (Masini, Pironio and Woodhead, arXiv:2107.08894).

    It only suggests the settings of a lossy device, so the convex hull that a proof would need is not taken.

    >>> round(biased_one_basis_entropy(2.5, 0, 0.1) - one_basis_entropy(2.5, 0.1), 12) == 0
    True
    """

    def phi(x: float) -> float:
        return binary_entropy((1 + x) / 2)

    overlap_squared = max(chsh**2 / 4 - 1, 0) if chsh > 0 else 0
    plus, minus = (sqrt((1 - 2 * flip + z) ** 2 + 4 * flip * (1 - flip) * overlap_squared) for z in (bias, -bias))
    return phi((plus + minus) / 2) + phi((plus - minus) / 2) - phi(sqrt(bias**2 + overlap_squared))


def round_scores(score: Score) -> Floats:
    """What a round scores on average over Alice's flip, indexed [x, y, a, b] by her output before it."""
    key = score.values[KEY].reshape(2, 2)
    table = np.full((2, 4, 2, 3), score.values[SIFTED])
    table[:, 2:, :, :2] = score.values[TESTS].reshape(2, 2, 2, 2)
    table[[0, 1], [0, 1]] = ((1 - score.flip) * key + score.flip * key[:, ::-1])[:, :, None]
    return table


def von_neumann_entropy(matrices: Any) -> Floats:
    """−tr M log M for each positive matrix of a stack, whatever its trace."""
    values = np.maximum(np.linalg.eigvalsh(matrices), 0)
    entropy: Floats = -xlogy(values, values).sum(axis=-1) / np.log(2)
    return entropy
