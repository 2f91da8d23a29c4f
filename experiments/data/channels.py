"""Sources to design codes for, and to measure them on. Each is an array P(Bob's symbol, Alice's bit)."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ec.codes.channel import Channel
from security import binary_entropy


def flips(error_rate: float) -> np.ndarray:
    return np.array([[1 - error_rate, error_rate], [error_rate, 1 - error_rate]]) / 2


def flips_of_entropy(entropy: float) -> np.ndarray:
    return flips(brentq(lambda q: binary_entropy(q) - min(max(entropy, 0), 1), 0, 0.5, xtol=1e-15))


def mixture(entropy: float, erasures: float, sure_bits: float) -> np.ndarray:
    """Flips beside erasures and sure bits. Each of those is given as a share of the most that the entropy allows."""
    erased, sure = erasures * entropy, sure_bits * (1 - entropy)
    rest = 1 - erased - sure
    return np.array([*rest * flips_of_entropy((entropy - erased) / rest), *erased * flips(0.5), *sure * flips(0)])


def shaped(entropy: float, likeness: float, sureness: int) -> np.ndarray:
    """Flips beside erasures (sureness 0) or beside sure bits (1), with this entropy and likeness to erasures."""

    def with_share(share: float) -> np.ndarray:
        return mixture(entropy, share * (1 - sureness), share * sureness)

    if likeness in (0, 1):
        return with_share(likeness)
    return with_share(brentq(lambda share: Channel.from_joint(with_share(share)).erasure_likeness - likeness, 0, 1))


def lossy_qubits(efficiency: float, state: float, alice: float, bob: float, flip: float = 0) -> np.ndarray:
    """cos t|00⟩ + sin t|11⟩ measured at these angles. Alice's miss counts as 0, and Bob's is his third symbol."""

    def basis(angle: float) -> np.ndarray:
        return np.array([[np.cos(angle / 2), np.sin(angle / 2)], [-np.sin(angle / 2), np.cos(angle / 2)]])

    ideal = (basis(bob) @ np.diag([np.cos(state), np.sin(state)]) @ basis(alice).T) ** 2
    miss = 1 - efficiency
    bobs, alices = np.array([[efficiency, 0], [0, efficiency], [miss, miss]]), np.array([[1, 0], [miss, efficiency]])
    return bobs @ ideal @ alices @ (2 * flips(flip))


QUBITS = {
    0.95: lossy_qubits(0.95, 0.5974, -0.0416, -0.0484),
    0.90: lossy_qubits(0.90, 0.4449, -0.0427, -0.0515),
    0.86: lossy_qubits(0.86, 0.2609, -0.0262, -0.027),
}
"""Tuned for one key basis."""


def typical_pairs(joint: np.ndarray, length: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Alice's bits and Bob's symbols, each pair as often as expected."""
    ends = joint.ravel().cumsum() / joint.sum() * length
    pairs = rng.permutation(np.searchsorted(ends, np.arange(length) + 0.5)).astype(np.uint8)
    return pairs & 1, pairs >> 1


def random_pairs(joint: np.ndarray, length: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Alice's bits and Bob's symbols, drawn independently."""
    return pairs_of(rng.multinomial(length, joint.ravel() / joint.sum()), rng)


def any_channel(rng: np.random.Generator) -> np.ndarray:
    """Flips, flips of unequal weight, a lossy device, or an arbitrary table; with an entropy from 0.002 to 0.995."""
    while True:
        entropy = rng.choice([rng.uniform(0.03, 1), expit(rng.uniform(-6, 5))], p=[0.6, 0.4])
        flip = rng.choice([0, 10 ** rng.uniform(-4, -0.5)])
        angles = rng.uniform(0.15, np.pi / 4), *rng.uniform(-0.15, 0.15, 2)
        joint = [
            flips_of_entropy(entropy),
            mixture(entropy, *rng.random(2) ** 2),
            lossy_qubits(rng.uniform(0.8, 1), *angles, flip),
            rng.dirichlet(np.full(8, 0.5)).reshape(4, 2),
        ][rng.choice(4, p=[0.4, 0.25, 0.25, 0.1])]
        if 0.002 < Channel.from_joint(joint).entropy < 0.995:
            return joint


def pairs_of(counts: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Alice's bits and Bob's symbols in a random order, with these counts by (symbol, bit)."""
    pairs = rng.permutation(np.repeat(np.arange(counts.size, dtype=np.uint8), counts.ravel()))
    return pairs & 1, pairs >> 1
