"""Write a device as f·L + (1 − f)·Q, with L local and Q an explicit quantum system."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from security.asymptotic import LOCAL_NOISE
from sim.basics.errors import InputError
from sim.devices.lossy import lossy_table
from sim.devices.models import werner
from sim.devices.quantum import IDEAL, IDEAL_ANGLES, Qubits
from sim.devices.table import Table, TableDevice

_OUTCOMES = (2, 2, 3, 3, 2, 2)
STRATEGIES = np.array(list(np.ndindex(_OUTCOMES)), np.uint8)
"""Every deterministic strategy: Alice's outputs for her two inputs, then Bob's for his four."""
_TABLES = np.einsum("sxa,syb->sxyab", np.eye(2)[STRATEGIES[:, :2]], np.eye(3)[STRATEGIES[:, 2:]])


@dataclass(frozen=True, kw_only=True, eq=False)
class Split:
    fraction: float
    local: NDArray[np.float64]
    """The probability of each deterministic strategy."""
    qubits: Qubits

    def table(self) -> Table:
        return self.fraction * np.tensordot(self.local, _TABLES, 1) + (1 - self.fraction) * self.qubits.table()

    def without_key_errors(self) -> "Split":
        """The same tests, with local strategies in which Bob's key outputs are Alice's."""
        copied = np.ravel_multi_index(tuple(STRATEGIES[:, [0, 1, 0, 1, 4, 5]].T), _OUTCOMES)
        return replace(self, local=np.bincount(copied, self.local, len(STRATEGIES)).astype(np.float64))


def _werner_model() -> NDArray[np.float64]:
    """Uniform a₀ and a₁. Bob's key outputs copy them with noise q₂; in tests he says a_k ⊕ k·(y − 2) for uniform k."""
    a0, a1, b0, b1, b2, b3 = STRATEGIES.T
    copies = [(b == a) * (1 - LOCAL_NOISE) + (b == 1 - a) * LOCAL_NOISE for a, b in ((a0, b0), (a1, b1))]
    tests = ((b2 == a0) & (b3 == a0)) / 2 + ((b2 == a1) & (b3 == 1 - a1)) / 2
    weights: NDArray[np.float64] = copies[0] * copies[1] * tests / 4
    return weights


def split(device: TableDevice) -> Split:
    """The split with the largest f, over the quantum systems that suggest themselves for this device."""
    noise = device.qber()
    if noise <= LOCAL_NOISE and np.allclose(device.table, werner(noise).table, rtol=0, atol=1e-12):
        return Split(fraction=noise / LOCAL_NOISE, local=_werner_model(), qubits=IDEAL)
    candidates = [IDEAL, _fitted(device.table)]
    if own := device.qubits:
        top = np.linalg.eigh(own.state)[1][:, -1]
        candidates += [replace(own, state=np.outer(top, top.conj())), own]
    splits = [found for qubits in candidates if (found := _most_local(device.table, qubits))]
    if not splits:
        raise InputError(
            "no split of this device into a local part and one of the quantum states tried exists, so no adversary "
            "can imitate it here; give the state with TableDevice.from_state, or add --true-noise."
        )
    return max(splits, key=lambda found: round(found.fraction, 7))


def _fitted(table: Table) -> Qubits:
    """The pure state and angles that come closest to the table, with white noise and losses."""

    def misfit(p: NDArray[np.float64]) -> NDArray[np.float64]:
        noise = np.pad(np.full((2, 4, 2, 2), 0.25), [(0, 0), (0, 0), (0, 0), (0, 1)])
        return np.ravel(p[7] * lossy_table(Qubits.pure(p[:7]), p[8]) + (1 - p[7]) * noise - table)

    bounds = ([-np.inf] * 7 + [0, 0], [np.inf] * 7 + [1, 1])
    return Qubits.pure(least_squares(misfit, [*np.subtract(IDEAL_ANGLES, 0.1), 0.9, 0.99], bounds=bounds).x[:7])


def _most_local(table: Table, qubits: Qubits) -> Split | None:
    import cvxpy as cp

    local = cp.Variable(len(STRATEGIES), nonneg=True)
    mixture = _TABLES.reshape(len(STRATEGIES), -1).T @ local + (1 - cp.sum(local)) * qubits.table().ravel()
    # A table may signal within its tolerance, which no mixture can follow.
    slack = max(np.ptp(table.sum(axis=3), axis=1).max(), np.ptp(table.sum(axis=2), axis=0).max())
    constraints = [cp.sum(local) <= 1, mixture - table.ravel() <= slack, table.ravel() - mixture <= slack]
    problem = cp.Problem(cp.Maximize(cp.sum(local)), constraints)
    problem.solve(solver=cp.SCIPY)
    if problem.status != cp.OPTIMAL:
        return None
    weights = np.maximum(local.value, 0)
    if weights.sum() < 1e-9:
        return Split(fraction=0.0, local=_werner_model(), qubits=qubits)
    return Split(fraction=min(float(weights.sum()), 1.0), local=weights / weights.sum(), qubits=qubits)
