"""Notice signs that a laboratory's file has the other way round, and name the `--invert` that mends them."""

import shlex
from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from security.forecast.closed_forms import PARITY
from sim.basics import values
from sim.devices.inversion import Inversion
from sim.devices.labelling import Labelling
from sim.devices.p_values import signalling
from sim.devices.statistics import chsh_and_error
from sim.formats.files import LabFiles
from sim.formats.survey import Survey

_SIGNIFICANCE = 1e-3


def _sums(table: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """By [x, y]: the rounds with two clear outputs, and those with equal outputs less those with unequal ones."""
    clear = table[..., :2].astype(float)
    return clear.sum(axis=(2, 3)), (clear * PARITY).sum(axis=(2, 3))


def _options(inversions: Iterable[Inversion], planned: bool) -> str:
    """A run that is `planned` has fixed how its tests are read."""
    options = " ".join(f"--invert {shlex.quote(str(own))}" for own in inversions)
    return f"{options} (to `diqkd plan`, for a new run, if that changes any test)" if planned else options


def _condition(role: str, value: int, found: Survey, files: LabFiles) -> tuple[str, str]:
    """That an input has this value of ours, in the file's own words."""
    encoder = next(own for roles, own in files.encoders.items() if role in roles)
    return role, encoder.label(role, found.meaning.written[role, value])


def opposite_keys(found: Survey, files: LabFiles, chsh: float, *, planned: bool) -> str | None:
    """A warning, if the outputs of key rounds are mostly unequal in some basis."""
    rounds, excess = (np.diagonal(own) for own in _sums(found.table))
    opposite = np.flatnonzero(excess < -3 * np.sqrt(rounds)).tolist()
    if not opposite:
        return None
    if chsh < -2 and len(opposite) == np.count_nonzero(rounds):
        remedy, rest = [Inversion("b")], ", and S is negative"
    else:
        remedy, rest = [Inversion("b", (_condition("y", z, found, files),)) for z in opposite], ""
    return (
        f"Alice's and Bob's outputs are opposite in the key rounds of basis {' and '.join(map(str, opposite))}{rest}, "
        f"as with a singlet. To turn Bob's over, add {_options(remedy, planned)}"
    )


def hidden_dependence(found: Survey, files: LabFiles, labelling: Labelling, *, planned: bool) -> str | None:
    """A warning, if the correlators differ between the values of an ignored column."""
    needed = {name.casefold() for inversion in files.inversions for name in inversion.columns}
    for name, tables in found.by_column.items():
        whole = {value: table for value, table in tables.items() if table[:, 2:].sum(axis=(2, 3)).all()}
        if len(whole) < 2 or _p_value_of_equal_correlators(list(whole.values())) > _SIGNIFICANCE / len(found.by_column):
            continue
        figures = {value: chsh_and_error(labelling.apply(table))[0] for value, table in whole.items()}
        if _follows_the_outputs(list(whole.values())):
            continue
        listed = ", ".join(f"{chsh:.3f} at {values.quoted(value)}" for value, chsh in figures.items())
        best = whole[max(figures, key=figures.__getitem__)]
        remedy = [own for value, table in whole.items() for own in _aligning(table, best, (name, value), found, files)]
        advice = (
            f"If its value is known before the inputs, as a herald's is, add {_options(remedy, planned)}"
            if remedy and name.casefold() not in needed and _could_be_a_herald(name, whole)
            else "No change of signs mends that, so these may be different states or a drifting device."
        )
        return f"S depends on the ignored column {values.quoted(name)}: it is {listed}. {advice}"
    return None


def _p_value_of_equal_correlators(tables: list[NDArray[Any]]) -> float:
    """Pearson's test on the four test settings."""
    rounds, excess = (np.array(own)[:, :, 2:] for own in zip(*map(_sums, tables), strict=True))
    common = excess.sum(axis=0) / rounds.sum(axis=0)
    misfit = np.maximum(abs(excess - common * rounds) - 1, 0) ** 2 / np.maximum(rounds * (1 - common**2), 1e-9)
    return float(chdtrc(4 * (len(tables) - 1), misfit.sum()))


def _follows_the_outputs(tables: list[NDArray[Any]]) -> bool:
    """Whether the column only records a result, such as a win: its value then fixes a ⊕ b for each setting."""
    return all(np.array_equal(rounds[:, 2:], abs(excess[:, 2:])) for rounds, excess in map(_sums, tables))


def _could_be_a_herald(name: str, tables: dict[str, NDArray[Any]]) -> bool:
    """Whether `--invert` can name the column and its values, and those do not depend on the inputs."""
    by_value = np.stack([table.sum(axis=(2, 3)) for table in tables.values()], axis=-1)
    nameable = all(word and not set(word) & set(",=") for word in (name, *tables))
    return nameable and min(signalling(own)[0] for own in (by_value[..., None], by_value[..., None, :])) > 1e-6


def _aligning(
    table: NDArray[Any], reference: NDArray[Any], where: tuple[str, str], found: Survey, files: LabFiles
) -> list[Inversion]:
    """The fewest inversions, in the rows `where` a column has a value, that give a table the signs of another."""
    (rounds, excess), (their_rounds, theirs) = _sums(table), _sums(reference)
    agreement = excess * theirs / np.maximum(their_rounds, 1)
    agreement[[0, 1], [1, 0]] = 0  # sifted rounds
    inputs = {"x": [0, 1], "y": np.flatnonzero(rounds.sum(axis=0)).tolist()}
    holders = "".join(roles for (_, roles), sheet in files.sheets.items() if where[0] in sheet.header.names)
    choices = [
        list(product((1, -1), repeat=size)) if role in holders else [(1,) * size] for role, size in (("x", 2), ("y", 4))
    ]

    def inversions(signs: tuple[tuple[int, ...], ...]) -> list[Inversion]:
        listed = []
        for (role, used), output, own in zip(inputs.items(), "ab", signs, strict=True):
            turned = [value for value in used if own[value] < 0]
            by_input = [(_condition(role, value, found, files), where) for value in turned]
            listed += [Inversion(output, conditions) for conditions in ([(where,)] if turned == used else by_input)]
        return listed

    def merit(signs: tuple[tuple[int, ...], ...]) -> tuple[float, int]:
        return round(float(np.sum(agreement * np.outer(signs[0], signs[1]))), 6), -len(inversions(signs))

    return inversions(max(product(*choices), key=merit))
