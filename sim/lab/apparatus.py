"""A device from a file: a table of probabilities, or a laboratory's counts."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.forecast.closed_forms import MAX_CHSH
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.devices.measured import Measured
from sim.devices.p_values import signalling
from sim.devices.statistics import best_labelling, chsh_and_error
from sim.devices.table import TOLERANCE, Table, check_no_signalling
from sim.formats.files import LabFiles
from sim.formats.survey import Survey, survey
from sim.lab.evidence import evidence_of
from sim.planning.scenario import Scenario
from sim.protocol import gate

SIGNALLING_LIMIT = 1e-6
"""Counts that signal with a lower p-value are refused."""


def read_device(file: PathLike, scenario: Scenario) -> Measured:
    """From the file that the scenario names, as that says how to read it."""
    path = str(file)
    found = survey(source := LabFiles(paths=(file,), **scenario.reading), progress=True)
    gate.require(evidence_of(found, source, scenario.labelling), None, source, ["invert"])
    weights, warnings = scenario.labelling.apply(found.table), []
    try:
        chsh, error = chsh_and_error(weights)
        table = _exact(weights, found) if found.kind == "probability" else _projected(weights)
    except InputError as fault:
        raise InputError(f"{path}: {fault}") from None
    if found.kind != "probability":
        warnings.append(
            f"The device is fitted to {found.table.sum():,.0f} rounds, "
            f"so its S = {chsh:.4f} is uncertain by {error:.2g}."
        )
    best, best_chsh = best_labelling(found.table, scenario.labelling)
    if chsh <= 2 < best_chsh:
        warnings.append(f"{path} has S = {chsh:.4f}, but would have {best_chsh:.4f} with {best}.")
    warnings += [f"Warning ({code}): {message}" for code, message in found.warnings.items()]
    counts = None if found.table.dtype.kind == "f" else found.table.sum(axis=(2, 3)).tolist()
    return Measured(
        table=table,
        path=path,
        name=Path(path).name,
        read_as=found.read_as.to_dict(),
        input_counts=counts,
        marks=found.order.marks.of("xy").record() if found.order else b"",
        warnings=warnings,
    )


def _exact(probabilities: Table, found: Survey) -> Table:
    """Frequencies from a finite run always signal a little, and without their counts nobody can say how much may."""
    sums = probabilities.sum(axis=(2, 3))
    try:
        if np.allclose(sums[sums > 0], 1, rtol=0, atol=TOLERANCE):
            check_no_signalling(found.table, lambda name, value: found.meaning.written[name, value])
    except InputError as fault:
        raise InputError(f"{fault} If these are measured frequencies, give the counts, which can be fitted.") from None
    return probabilities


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
    rounds, outcomes = counts.sum(axis=(2, 3)), counts.shape[3]
    alice, bob, cells, constraints, misfit = cp.Variable((2, 2)), cp.Variable((4, outcomes)), {}, [], 0
    for x, y in np.argwhere(rounds):
        cell = cells[x, y] = cp.Variable((2, outcomes), nonneg=True)
        constraints += [cp.sum(cell) == 1, cp.sum(cell, axis=1) == alice[x], cp.sum(cell, axis=0) == bob[y]]
        constraints += [cell[:, b] == 0 for b in range(2, outcomes) if not counts[:, y, :, b].any()]
        misfit += rounds[x, y] / rounds[rounds > 0].min() * cp.sum_squares(cell - counts[x, y] / rounds[x, y])
    problem = cp.Problem(cp.Minimize(misfit), constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-14, tol_gap_rel=1e-12, tol_feas=1e-12)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise InputError(f"no no-signalling table could be fitted ({problem.status}); use --chsh and --qber.")
    table = np.zeros(counts.shape)
    for pair, cell in cells.items():
        table[pair] = np.where(cell.value > 1e-9, np.round(cell.value, 12), 0)
    return table
