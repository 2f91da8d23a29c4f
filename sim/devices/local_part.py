"""Write a device as f·L + (1 − f)·Q, with L local and Q an explicit quantum system."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from security.forecast.asymptotic import LOCAL_NOISE
from sim.basics.errors import InputError
from sim.devices.base import widened
from sim.devices.models import werner
from sim.devices.quantum import IDEAL, IDEAL_ANGLES, Qubits
from sim.devices.sources.qubits import lossy_table
from sim.devices.table import Table, TableDevice


@cache
def strategies(key_outcomes: int) -> NDArray[np.uint8]:
    """Every deterministic strategy: Alice's outputs for her two inputs, then Bob's for his four."""
    return np.array(list(np.ndindex(_outcomes(key_outcomes))), np.uint8)


def _outcomes(key_outcomes: int) -> tuple[int, ...]:
    return 2, 2, key_outcomes, key_outcomes, 2, 2


def _tables(key_outcomes: int) -> Table:
    outputs = strategies(key_outcomes)
    tables: Table = np.einsum("sxa,syb->sxyab", np.eye(2)[outputs[:, :2]], np.eye(key_outcomes)[outputs[:, 2:]])
    return tables


@dataclass(frozen=True, kw_only=True, eq=False)
class Split:
    fraction: float
    local: NDArray[np.float64]
    """The probability of each deterministic strategy."""
    qubits: Qubits
    key_outcomes: int = 3
    """The number of Bob's outcomes in a key round."""

    def table(self) -> Table:
        local, quantum = np.tensordot(self.local, _tables(self.key_outcomes), 1), self.qubits.table()
        mixture: Table = self.fraction * local + (1 - self.fraction) * widened(quantum, self.key_outcomes)
        return mixture

    def without_key_errors(self) -> "Split":
        """A split with the same tests, and with local strategies in which Bob's key outputs are Alice's."""
        outputs = strategies(self.key_outcomes)
        copied = np.ravel_multi_index(tuple(outputs[:, [0, 1, 0, 1, 4, 5]].T), _outcomes(self.key_outcomes))
        return replace(self, local=np.bincount(copied, self.local, len(outputs)).astype(np.float64))


def _werner_model() -> NDArray[np.float64]:
    """Uniform a₀ and a₁. Bob's key outputs copy them with noise q₂; in tests he says a_k ⊕ k·(y − 2) for uniform k."""
    a0, a1, b0, b1, b2, b3 = strategies(3).T
    copies = [(b == a) * (1 - LOCAL_NOISE) + (b == 1 - a) * LOCAL_NOISE for a, b in ((a0, b0), (a1, b1))]
    tests = ((b2 == a0) & (b3 == a0)) / 2 + ((b2 == a1) & (b3 == 1 - a1)) / 2
    weights: NDArray[np.float64] = copies[0] * copies[1] * tests / 4
    return weights


def split(device: TableDevice) -> Split:
    """The split with the largest f, over the quantum systems that suggest themselves for this device."""
    noise, outcomes = device.qber(), device.table.shape[3]
    if noise <= LOCAL_NOISE and np.allclose(device.table, widened(werner(noise).table, outcomes), rtol=0, atol=1e-12):
        return Split(fraction=noise / LOCAL_NOISE, local=_werner_model(), qubits=IDEAL)
    candidates = [IDEAL, _fitted(device.table[..., :3])]
    if known := device.qubits:
        top = np.linalg.eigh(known.state)[1][:, -1]
        candidates += [replace(known, state=np.outer(top, top.conj())), known]
    splits = [found for qubits in candidates if (found := _most_local(device.table, qubits))]
    if not splits and device.settings and device.settings["source"] == "spdc":
        raise InputError(
            "with so little loss, the multi-pair terms of this source are not local, and this adversary plays only "
            "local strategies and single pairs; use --adversary optimal, which attacks any score."
        )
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

    outcomes = table.shape[3]
    tables, quantum = _tables(outcomes), widened(qubits.table(), outcomes)
    local = cp.Variable(len(tables), nonneg=True)
    mixture = tables.reshape(len(tables), -1).T @ local + (1 - cp.sum(local)) * quantum.ravel()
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
    return Split(
        fraction=min(float(weights.sum()), 1.0), local=weights / weights.sum(), qubits=qubits, key_outcomes=outcomes
    )
