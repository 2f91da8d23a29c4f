"""Entropies of explicit attacks, computed from Eve's side of a purification."""

import numpy as np
from scipy.linalg import fractional_matrix_power as power
from scipy.stats import entropy

Z, X, Y = np.diag([1.0, -1]), np.array([[0.0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]])


def observable(angle, azimuth=0.0):
    return np.cos(angle) * Z + np.sin(angle) * (np.cos(azimuth) * X + np.sin(azimuth) * Y)


def random_attack(rng):
    """A state and two observables for each party, anywhere from the ideal ones to quite different ones."""
    scale = rng.choice([0.03, 0.15, 0.6])
    root = scale * (rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))) * rng.random(4)
    root[:, 0] += [1, 0, 0, 1]
    root[:, 1] += rng.random() * np.array([1, 0, 0, -1])
    angles = np.array([0, 2, 1, -1]) * np.pi / 4 * rng.uniform(0.3, 1.1) + scale * rng.normal(size=4)
    observables = [observable(angle, scale * rng.normal()) for angle in angles]
    return root @ root.conj().T / np.sum(abs(root) ** 2), observables[:2], observables[2:]


def bell_value(state, alice, bob, coefficients=(1, 1, 1, -1)):
    return sum(c * np.trace(state @ np.kron(alice[i // 2], bob[i % 2])).real for i, c in enumerate(coefficients))


def eves_states(state, alice, flip, bob=None):
    """Her unnormalised state for each value of Alice's flipped output, and of Bob's if his observable is given."""
    values, vectors = np.linalg.eigh(state)
    purification = vectors * np.sqrt(np.maximum(values, 0))
    his = [np.eye(2)] if bob is None else [(np.eye(2) + sign * bob) / 2 for sign in (1, -1)]
    effects = [np.kron((np.eye(2) + sign * (1 - 2 * flip) * alice) / 2, effect) for sign in (1, -1) for effect in his]
    return [(purification.conj().T @ effect @ purification).T for effect in effects]


def conditional_entropy(states):
    spectra = [np.maximum(np.linalg.eigvalsh(state), 0) for state in (sum(states), *states)]
    return entropy(np.concatenate(spectra[1:]), base=2) - entropy(spectra[0], base=2)


def sandwiched_entropy(states, alpha):
    side = power(sum(states), (1 - alpha) / (2 * alpha))
    return np.log2(sum(np.sum(np.maximum(np.linalg.eigvalsh(side @ s @ side), 0) ** alpha) for s in states)) / (
        1 - alpha
    )
