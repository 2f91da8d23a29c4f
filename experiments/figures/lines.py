"""Entropy lines against explicit attacks, and ours against the paper's."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize

import security
from experiments.figures.output import panels, save

Z, X = np.diag([1.0, -1]), np.array([[0.0, 1], [1, 0]])
CHSH = np.linspace(2, 8**0.5, 200)


def attack(point: np.ndarray, flip: float) -> tuple[float, float]:
    """S and Eve's entropy for two angles and the root of a state."""
    alice, bob = ([Z, np.cos(angle) * Z + np.sin(angle) * X] for angle in point[:2])
    root = point[2:].reshape(4, 4) / np.linalg.norm(point[2:])
    chsh = sum((-1) ** (x * y) * np.trace(root.T @ np.kron(alice[x], bob[y]) @ root) for x in (0, 1) for y in (0, 1))
    effects = [np.kron(np.eye(2) + sign * (1 - 2 * flip) * a, np.eye(2) / 2) for a in alice for sign in (1, -1)]
    spectra = np.maximum(np.linalg.eigvalsh([root.T @ effect @ root for effect in (np.eye(4), *effects)]), 1e-300)
    entropies = -(spectra * np.log2(spectra)).sum(axis=1)
    return chsh, entropies[1:].sum() / 2 - entropies[0]


def best_attacks(flip: float) -> list[tuple[float, float]]:
    """A local search at each S, each starting from the last."""
    point, found = np.append([1.5, 1.5], np.outer([1, 0.4, 0.4, -1], [1, 0, 0, 0]) + 0.1 * np.eye(4)), []
    for chsh in np.linspace(2.82, 2.02, 21):
        constraint = {"type": "eq", "fun": lambda p, chsh=chsh: attack(p, flip)[0] - chsh}
        point = minimize(
            lambda p: attack(p, flip)[1], point + 1e-3, constraints=constraint, options={"maxiter": 300, "ftol": 1e-10}
        ).x
        found.append(attack(point, flip))
    return found


def envelope(chsh: np.ndarray, flip: float, bounds: str) -> np.ndarray:
    return np.max([line.at_chsh(chsh) for line in security.entropy_lines(flip, bounds)], axis=0)


figure, axes = panels(*[("CHSH value S", "H(Â|E) in bits, mean over two bases")] * 2)
tables = []
for panel, flip in zip(axes, (0, 0.2), strict=True):
    chsh, entropy = np.transpose(best_attacks(flip))
    panel.plot(CHSH, envelope(CHSH, flip, "certified"), label="our certified lines")
    panel.plot(CHSH, envelope(CHSH, flip, "paper"), label="the paper's line")
    panel.plot(chsh, entropy, "o", markersize=4, color="black", label="explicit two-qubit attacks")
    panel.set_title(f"p = {flip}")
    bounds = {name: envelope(chsh, flip, name) for name in ("certified", "paper")}
    tables.append(pd.DataFrame({"flip": flip, "chsh": chsh, "attack": entropy} | bounds))
save("entropy_lines", pd.concat(tables), figure)

figure, (panel,) = panels(("CHSH value S", "our bound less the paper's, in bits"))
gains = {f"p = {p}": envelope(CHSH, p, "certified") - envelope(CHSH, p, "paper") for p in (0, 0.2, 0.3, 0.4, 0.45)}
for label, gain in gains.items():
    panel.semilogy(CHSH, gain, label=label)
save("line_gains", pd.DataFrame({"chsh": CHSH} | gains), figure)
