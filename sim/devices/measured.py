"""A device from a laboratory's figures, which may lack some key rounds."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.errors import InputError
from sim.devices.table import Table, TableDevice

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True, eq=False)
class Measured:
    table: Table
    """Probabilities in the usual labelling, and zeros for the pairs of inputs that were not measured."""
    path: str
    name: str
    read_as: dict[str, Any]
    input_counts: list[list[int]] | None
    """The rounds by [x, y], if the table was fitted to counts. They tell those rounds from any others."""
    marks: bytes
    """The marks of the inputs, if the table was fitted to a log. They say nothing of its outputs."""
    warnings: list[str]
    """The warnings that are still to be given. They wait until a device is made, and are given once."""

    def device(self, qber: float | None, key_bases: NDArray[np.float64]) -> TableDevice:
        """The device for a protocol that uses these key bases."""
        try:
            device = TableDevice(self._completed(qber, key_bases), self.name)
        except InputError as fault:
            raise InputError(f"{self.path}: {fault}") from None
        while self.warnings:
            _log.warning(self.warnings.pop(0))
        return device

    def _completed(self, qber: float | None, key_bases: NDArray[np.float64]) -> Table:
        """Fill in the key rounds that the file lacks. Those that sifting drops are given independent outputs."""
        table, alice = self.table.copy(), self.table[:, 2].sum(axis=2)
        present = table.sum(axis=(2, 3)) > 0
        if qber is not None and present[0, 0] and present[1, 1]:
            raise InputError("it has key rounds of its own; leave out --qber.")
        for z in (0, 1):
            if not present[z, z]:
                if qber is None and key_bases[z]:
                    raise InputError(
                        f"it has no key rounds for Alice's {('first', 'second')[z]} input; give their error rate with "
                        f"--qber{', or use --protocol single-basis' if present[0, 0] else ''}."
                    )
                error_rate = 0.5 if qber is None else qber
                table[z, z, :, :2] = alice[z][:, None] * [[1 - error_rate, error_rate], [error_rate, 1 - error_rate]]
            if not present[1 - z, z] or not present[z, z]:
                table[1 - z, z] = np.outer(alice[1 - z], table[z, z].sum(axis=0))
        return table
