"""Devices that differ from the planned one, or change during the run."""

from collections.abc import Iterable, Sequence

import numpy as np

from security.forecast.closed_forms import chsh_of
from security.proofs.arithmetic import Floats
from sim.basics.errors import InputError
from sim.devices.base import Adversary, Device, PublicPlan, Symbols, checked_outputs, widened
from sim.devices.table import Table, key_errors

MAX_STRETCHES = 10_000


class Drift(Device):
    """Several devices in turn. Each plays an equal stretch of the run.

    >>> import sim
    >>> ageing = Drift(sim.plan(protocol="coordinated", noise=noise).device for noise in (0.01, 0.02, 0.03))
    >>> [rounds for rounds, _ in ageing.stretches(100)]
    [33, 33, 34]
    """

    def __init__(self, devices: Iterable[Device]) -> None:
        self.devices = list(devices)
        are_devices = all(isinstance(device, Device) for device in self.devices)
        if not (are_devices and 1 <= len(self.devices) <= MAX_STRETCHES):
            raise InputError(f"a Drift takes from 1 to {MAX_STRETCHES:,} instances of sim.Device.")
        if any(isinstance(device, Adversary) for device in self.devices):
            raise InputError("a Drift would lose what an Adversary knows; let the Adversary itself change with time.")

    def stretches(self, rounds: int) -> list[tuple[int, Device]]:
        """The rounds that each device plays, in order."""
        count, listed = len(self.devices), []
        for number, device in enumerate(self.devices):
            length = rounds * (number + 1) // count - rounds * number // count
            listed += device.stretches(length) if isinstance(device, Drift) else [(length, device)]
        return [(length, device) for length, device in listed if length]

    def start(self, plan: PublicPlan, rng: np.random.Generator) -> None:
        self._ahead = self.stretches(plan.rounds)
        for _, device in self._ahead:
            device.start(plan, rng)

    def outputs(self, x: Symbols, y: Symbols, rng: np.random.Generator) -> Sequence[Symbols]:
        parts, done = [], 0
        while done < len(x):
            left, device = self._ahead.pop(0)
            count = min(left, len(x) - done)
            parts.append(checked_outputs(device, x[done : done + count], y[done : done + count], rng))
            done += count
            if count < left:
                self._ahead.insert(0, (left - count, device))
        return [np.concatenate(side) for side in zip(*parts, strict=True)]


def table_stretches(device: Device, rounds: int) -> list[tuple[int, Table]] | None:
    """The rounds and the table of each stretch of a run. None if a device in it has memory."""
    stretches = device.stretches(rounds) if isinstance(device, Drift) else [(rounds, device)]
    tables = [(length, part.table) for length, part in stretches if part.table is not None]
    return tables if len(tables) == len(stretches) else None


def mean_table(stretches: Sequence[tuple[int, Table]]) -> Table:
    lengths, tables = [length for length, _ in stretches], [widened(table, 4) for _, table in stretches]
    return np.average(tables, axis=0, weights=lengths)


def with_chsh(table: Table, chsh: float) -> Table:
    """The table with Bob's test outputs flipped as often as gives this CHSH value; for a higher one, less often."""
    turned = _turned(table, slice(2, 4))
    return _mixed(table, turned, chsh_of(table), chsh_of(turned), chsh)


def with_qber(table: Table, qber: float, key_bases: Floats) -> Table:
    """The table with Bob's key outputs flipped as often as gives this error rate; for a lower one, less often."""
    turned = _turned(table, slice(0, 2))
    present, opposite = (float(np.average(key_errors(each), weights=key_bases)) for each in (table, turned))
    return _mixed(table, turned, present, opposite, qber)


def _turned(table: Table, inputs: slice) -> Table:
    turned = table.copy()
    turned[:, inputs, :, :2] = table[:, inputs, :, 1::-1]
    return turned


def _mixed(table: Table, turned: Table, present: float, opposite: float, wanted: float) -> Table:
    """The mixture in which a figure is `wanted`, if it is `present` in `table` and `opposite` in `turned`."""
    mixed = table + (turned - table) * (wanted - present) / (opposite - present or 1)
    return np.where(abs(mixed) < 1e-13, 0, mixed)  # a QBER is rounded to 14 digits
