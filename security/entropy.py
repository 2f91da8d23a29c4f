"""Single-round entropies, in bits, and the CHSH game."""

import math
from dataclasses import dataclass
from math import log, log2, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import xlogy

MAX_CHSH = 2 * sqrt(2)
MAX_WIN = (2 + sqrt(2)) / 4

Real = Any
"""A float while searching, and an mpmath number when a key length is settled."""


def binary_entropy(p: float) -> float:
    """h(p).

    >>> binary_entropy(0.5), binary_entropy(0)
    (1.0, 0.0)
    """
    return -p * log2(p) - (1 - p) * log2(1 - p) if 0 < p < 1 else 0.0


def chsh_of_win(win: Real) -> Real:
    return 8 * win - 4


def win_of_chsh(chsh: float) -> float:
    return (chsh + 4) / 8


def werner_chsh(noise: float) -> float:
    return MAX_CHSH * (1 - 2 * noise)


def flipped(error_rate: float, flip: float) -> float:
    """The error rate after one side is flipped with probability `flip`."""
    return flip + (1 - 2 * flip) * error_rate


@dataclass(frozen=True, kw_only=True)
class Line:
    """The lower bound slope·(S − 2) + intercept on Eve's uncertainty about Alice's bit."""

    slope: float
    intercept: float

    def at_chsh(self, chsh: Real) -> Real:
        return self.slope * (chsh - 2) + self.intercept

    def at_win(self, win: Real) -> Real:
        return self.at_chsh(chsh_of_win(win))


def one_basis_entropy(chsh: float, flip: float = 0.0) -> float:
    """The least H(Â|E) with one key basis and noisy preprocessing (Ho et al. 2020; Pironio et al. 2009 for no flips).

    >>> round(one_basis_entropy(MAX_CHSH), 9), one_basis_entropy(2)
    (1.0, 0.0)
    """
    overlap_squared = min(max(chsh**2 / 4 - 1, 0), 1) if chsh > 0 else 0
    mixed = sqrt(1 - 4 * flip * (1 - flip) * (1 - overlap_squared))
    return 1 - binary_entropy((1 + sqrt(overlap_squared)) / 2) + binary_entropy((1 + mixed) / 2)


def biased_one_basis_entropy(chsh: float, bias: float, flip: float = 0.0) -> float:
    """The same for two qubits whose key bit has ⟨A⟩ = `bias` (Masini, Pironio and Woodhead, arXiv:2107.08894).

    It only suggests the settings of a lossy device, so the convex hull that a proof would need is not taken.

    >>> round(biased_one_basis_entropy(2.5, 0, 0.1) - one_basis_entropy(2.5, 0.1), 12) == 0
    True
    """

    def phi(x: float) -> float:
        return binary_entropy((1 + x) / 2)

    overlap_squared = max(chsh**2 / 4 - 1, 0) if chsh > 0 else 0
    plus, minus = (sqrt((1 - 2 * flip + z) ** 2 + 4 * flip * (1 - flip) * overlap_squared) for z in (bias, -bias))
    return phi((plus + minus) / 2) + phi((plus - minus) / 2) - phi(sqrt(bias**2 + overlap_squared))


def one_basis_renyi_entropy(win: Real, alpha: float, flip: float = 0.0) -> Real:
    """The least sandwiched Rényi entropy H↓_α(Â|E) with one key basis, for a win probability or an array of them.

    Eve's best attack leaves her one of two pure states of overlap g. The value is 1 − H_{1/α}(q) + H_α(r), where
    q = (1 ± g)/2 is the spectrum of her state and r that of its sandwich. This form keeps its digits as α → 1.

    >>> round(one_basis_renyi_entropy(0.83, 1.001), 9)
    0.636804575
    """
    functions, larger = (np, np.maximum) if isinstance(win, np.ndarray) else (math, max)

    def renyi(p: Real, excess: float) -> Real:
        """Of order 1 + `excess`, for the distribution (p, 1 − p)."""
        p = larger(p, 1e-300)
        change = p * functions.expm1(excess * functions.log(p))
        change += (1 - p) * functions.expm1(excess * functions.log1p(-p))
        return functions.log1p(change) / (-excess * log(2))

    q = larger(1 - (larger(chsh_of_win(win), 2) ** 2 / 4 - 1) ** 0.5, 0) / 2
    small, large = q ** (1 / alpha), (1 - q) ** (1 / alpha)
    determinant = 4 * flip * (1 - flip) * small * large / (small + large) ** 2
    r = 2 * determinant / (1 + larger(1 - 4 * determinant, 0) ** 0.5)
    return 1 - renyi(q, (1 - alpha) / alpha) + renyi(r, alpha - 1)


def von_neumann_entropy(matrices: NDArray[Any]) -> NDArray[np.float64]:
    """−tr M log M for each positive matrix of a stack, whatever its trace."""
    values = np.maximum(np.linalg.eigvalsh(matrices), 0)
    entropy: NDArray[np.float64] = -xlogy(values, values).sum(axis=-1) / log(2)
    return entropy
