"""A device without memory: a table P(a, b | x, y)."""

from collections.abc import Callable, Sequence
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from security.forecast.closed_forms import MAX_CHSH, chsh_of, correlators, win_of
from security.proofs.arithmetic import Json
from sim.basics.errors import InputError
from sim.devices.base import DOUBLE, MISSED, Device, Symbols, widened
from sim.devices.quantum import Qubits

Table = NDArray[np.float64]

TOLERANCE = 5e-4
"""How far a table may be from normalised and non-signalling: enough for entries rounded to four digits."""


def key_errors(table: NDArray[Any]) -> NDArray[Any]:
    """The weight of a ≠ b in the key rounds of each basis.

    Where Bob has three outcomes, a missed detection counts as 0. Where he has four, no click and a double click each
    count as Alice's likelier bit, since sources differ in how she bins them.
    """
    rounds = table[[0, 1], [0, 1]]
    unclear = rounds[:, :, MISSED:].min(axis=1).sum(axis=1) if table.shape[3] > DOUBLE else rounds[:, 1, MISSED]
    return rounds[:, 0, 1] + rounds[:, 1, 0] + unclear  # type: ignore[no-any-return]


class Memoryless(Device):
    """Draws every round from its table."""

    table: Table

    def outputs(self, x: Symbols, y: Symbols, rng: np.random.Generator) -> Sequence[Symbols]:
        from sim.devices.sampling import sample_table

        return sample_table(self.table, x, y, rng)


class TableDevice(Memoryless):
    """A table of shape (2, 4, 2, 2), indexed [x, y, a, b]. Key rounds may add b = 2 for no click, and 3 for two.

    >>> from math import pi
    >>> bell_pair = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
    >>> device = TableDevice.from_state(bell_pair, alice=[0, pi / 2], bob=[0, pi / 2, pi / 4, -pi / 4])
    >>> round(device.chsh, 4)
    2.8284
    """

    def __init__(
        self,
        table: ArrayLike,
        description: str = "a table",
        qubits: Qubits | None = None,
        settings: dict[str, Any] | None = None,
    ) -> None:
        self.table, self.description = _checked(table), description
        self.qubits = qubits
        """The quantum system behind the table, if known. Adversaries build on it."""
        self.settings = settings
        """If the table comes from a source: its name under `source`, its parameters, and what to dial in."""
        self.source: Any = None
        """That source itself. A plan's file does not keep it."""

    @classmethod
    def from_state(cls, state: ArrayLike, *, alice: ArrayLike, bob: ArrayLike) -> "TableDevice":
        """A two-qubit density matrix, with Alice's 2 and Bob's 4 measurements (his key ones first).

        A measurement is an angle from Z towards X, or a Bloch vector (x, y, z). Output 0 is its +1 eigenvalue.
        """
        qubits = Qubits.of(state, alice, bob)
        return cls(qubits.table(), "a two-qubit state", qubits)

    @property
    def chsh(self) -> float:
        return chsh_of(self.table)

    @property
    def win(self) -> float:
        return win_of(self.table)

    def qber(self, weights: ArrayLike = (1, 1)) -> float:
        """P(a ≠ b) in key rounds, averaged over the bases, as `key_errors` counts it."""
        return round(float(np.average(key_errors(self.table), weights=np.asarray(weights))), 14)

    def to_dict(self) -> dict[str, Json]:
        qubits = self.qubits.to_dict() if self.qubits else None
        data: dict[str, Any] = {
            "description": self.description,
            "table": self.table.reshape(8, -1).tolist(),
            "qubits": qubits,
        }
        return data | ({"settings": dict(self.settings)} if self.settings else {})

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "TableDevice":
        qubits = Qubits.from_dict(data["qubits"]) if data["qubits"] else None
        return cls(np.reshape(data["table"], (2, 4, 2, -1)), str(data["description"]), qubits, data.get("settings"))


def _checked(given: ArrayLike) -> Table:
    table = np.array(given, float)
    if table.shape not in ((2, 4, 2, 2), (2, 4, 2, 3), (2, 4, 2, 4)):
        raise InputError(f"a device's table must have the shape (2, 4, 2, 2), or 3 or 4 at its end, got {table.shape}.")
    table = widened(table, max(table.shape[3], 3))
    in_range = (table >= 0) & (table <= 1 + TOLERANCE)
    if not in_range.all():
        x, y, a, b = np.argwhere(~in_range)[0]
        raise InputError(
            f"the probability at x={x}, y={y}, a={a}, b={b} is {table[x, y, a, b]:g}, not between 0 and 1."
        )
    if table[:, 2:, :, MISSED:].any():
        x, y, a, b = np.argwhere(table[:, 2:, :, MISSED:])[0]
        raise InputError(
            f"the test entry x={x}, y={y + 2}, a={a} has b={b + MISSED}; in tests count a missed detection as 0."
        )
    sums = table.sum(axis=(2, 3))
    if faults := [f"{sums[x, y]:.6g} at x={x}, y={y}" for x, y in np.argwhere(abs(sums - 1) > TOLERANCE)]:
        raise InputError(f"the table is not normalised: its probabilities sum to {'; '.join(faults)}, not to 1.")
    if abs(sums - 1).max() > 1e-12:
        table /= sums[:, :, None, None]
    check_no_signalling(table)
    values = correlators(table)
    if (largest := np.abs(values.sum() - 2 * values).max()) > MAX_CHSH + 2 * TOLERANCE:
        listed = ", ".join(f"{values[x, y]:.4g} at x={x}, y={y + 2}" for x, y in product((0, 1), repeat=2))
        raise InputError(
            f"the table's CHSH value {largest:.4f} exceeds the quantum limit 2√2: its correlators are {listed}."
        )
    table.flags.writeable = False
    return table


def check_no_signalling(table: Table, label: Callable[[str, int], object] = lambda name, value: value) -> None:
    """Refuse a table that signals among the input pairs it has. `label` gives a file's word for a value of x or y."""
    sides = (("a", "x", "y", table.sum(axis=3)), ("b", "y", "x", table.sum(axis=2).transpose(1, 0, 2)))
    for output, local, remote, marginals in sides:
        for setting, rows in enumerate(marginals):
            for i, j in combinations(np.flatnonzero(rows.sum(axis=1)).tolist(), 2):
                if (differs := abs(rows[i] - rows[j]) > TOLERANCE).any():
                    value = np.argmax(differs)
                    raise InputError(
                        f"the table signals: P({output}={value}) at {local}={label(local, setting)} is "
                        f"{rows[i, value]:.6g} with {remote}={label(remote, i)} but {rows[j, value]:.6g} with "
                        f"{remote}={label(remote, j)}, and these must be equal."
                    )
