"""A device from a file: a table of probabilities, or a laboratory's counts."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.entropy import MAX_CHSH
from sim.devices.table import Table, TableDevice
from sim.errors import InputError
from sim.lab.statistics import Labelling, chsh_and_error, signalling
from sim.lab.survey import Source, survey
from sim.protocols import Protocol
from sim.scenario import Scenario

SIGNALLING_LIMIT = 1e-6
"""Counts that signal with a lower p-value are refused."""
_log = logging.getLogger(__name__)


def device_from_file(scenario: Scenario, protocol: Protocol) -> TableDevice:
    path = str(scenario.device)
    found = survey(Source(paths=(path,), columns=scenario.columns, no_click=scenario.no_click), progress=True)
    labelling = Labelling(scenario.minus_on, scenario.negate)
    weights = labelling.apply(found.table)
    try:
        chsh, error = chsh_and_error(weights)
        present = weights.sum(axis=(2, 3)) > 0
        if found.kind != "probability":
            weights = _projected(weights)
        device = TableDevice(_completed(weights, present, scenario.qber, protocol), Path(path).name)
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None
    if found.kind != "probability":
        _log.warning(
            f"The device is fitted to {found.table.sum():,} rounds, so its S = {chsh:.4f} is uncertain by {error:.2g}."
        )
    best, best_chsh = labelling.best(found.table)
    if chsh <= 2 < best_chsh:
        _log.warning(f"{path} has S = {chsh:.4f}, but would have {best_chsh:.4f} with {best}.")
    return device


def _projected(counts: NDArray[Any]) -> Table:
    """The no-signalling table nearest to the frequencies, each pair of inputs weighted by its rounds."""
    import cvxpy as cp

    p_value, what = signalling(counts)
    if p_value < SIGNALLING_LIMIT:
        raise InputError(
            f"{what} (p < {SIGNALLING_LIMIT:g}), which is more than chance; describe the device by --chsh and --qber."
        )
    if (chsh := chsh_and_error(counts)[0]) > MAX_CHSH:
        raise InputError(f"its S = {chsh:.4f} exceeds the quantum limit 2√2; take more data, or use --chsh and --qber.")
    rounds = counts.sum(axis=(2, 3))
    alice, bob, cells, constraints, misfit = cp.Variable((2, 2)), cp.Variable((4, 3)), {}, [], 0
    for x, y in np.argwhere(rounds):
        cell = cells[x, y] = cp.Variable((2, 3), nonneg=True)
        constraints += [cp.sum(cell) == 1, cp.sum(cell, axis=1) == alice[x], cp.sum(cell, axis=0) == bob[y]]
        constraints += [] if counts[:, y, :, 2].any() else [cell[:, 2] == 0]
        misfit += rounds[x, y] / rounds[rounds > 0].min() * cp.sum_squares(cell - counts[x, y] / rounds[x, y])
    problem = cp.Problem(cp.Minimize(misfit), constraints)
    problem.solve(solver=cp.OSQP, eps_abs=1e-10, eps_rel=1e-10, max_iter=200_000)
    if problem.status != cp.OPTIMAL:
        raise InputError(f"no no-signalling table could be fitted ({problem.status}); use --chsh and --qber.")
    table = np.zeros(counts.shape)
    for pair, cell in cells.items():
        table[pair] = np.where(cell.value > 1e-9, np.round(cell.value, 12), 0)
    return table


def _completed(table: Table, present: NDArray[np.bool_], qber: float | None, protocol: Protocol) -> Table:
    """Fill in the key rounds that the file lacks. Those that sifting drops are given independent outputs."""
    table, alice = table.copy(), table[:, 2].sum(axis=2)
    if qber is not None and present[0, 0] and present[1, 1]:
        raise InputError("it has key rounds of its own; leave out --qber.")
    for z in (0, 1):
        if not present[z, z]:
            if qber is None and protocol.key_bases[z]:
                raise InputError(f"it has no key rounds with x = y = {z}; give their error rate with --qber.")
            error_rate = 0.5 if qber is None else qber
            table[z, z, :, :2] = alice[z][:, None] * [[1 - error_rate, error_rate], [error_rate, 1 - error_rate]]
        if not present[1 - z, z] or not present[z, z]:
            table[1 - z, z] = np.outer(alice[1 - z], table[z, z].sum(axis=0))
    return table
