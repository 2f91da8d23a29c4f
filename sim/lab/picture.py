"""`bell --plot`: the four correlators, and for a log S over time."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from security.forecast.closed_forms import MAX_CHSH, correlators
from sim.basics.files import PathLike
from sim.basics.plotting import COLOURS, style
from sim.basics.writing import write_file
from sim.devices.labelling import Labelling
from sim.devices.statistics import chsh_and_error
from sim.devices.table import INPUT_PAIRS
from sim.formats.files import LabFiles
from sim.formats.survey import Survey

_MOST_STRETCHES, _LEAST_TESTS = 30, 100


def draw(found: Survey, source: LabFiles, labelling: Labelling, path: PathLike) -> None:
    figure = Figure(figsize=(10.5 if found.kind == "log" else 5.2, 4), dpi=120, layout="constrained")
    chsh, error = chsh_and_error(labelling.apply(found.table))
    if found.kind == "log":
        left, right = figure.subplots(1, 2, width_ratios=(2, 3))
        _over_time(right, *stretches(found, source, labelling), chsh)
    else:
        left = figure.subplots()
    _correlators(left, found.table)
    digits = 6 if error < 1e-3 else 4
    caveat = "\nThese data cannot support a device-independent key." if found.read_as.caveat else ""
    names = replace(source, paths=tuple(Path(own).name for own in source.paths))
    figure.suptitle(
        f"{names}\nS = {chsh:.{digits}f} ± {error:.{digits}f} (measured){caveat}", fontsize=10, parse_math=False
    )
    figure.savefig(picture := BytesIO(), format=Path(path).suffix[1:].lower())
    write_file(path, picture.getvalue())


def stretches(found: Survey, source: LabFiles, labelling: Labelling) -> tuple[list[float], list[tuple[float, float]]]:
    """The middle round of equal stretches of the log, and S with its error in each that has all four tests."""
    rounds, tests = int(found.table.sum()), int(found.table[:, 2:].sum())
    count = min(max(tests // _LEAST_TESTS, 1), _MOST_STRETCHES)
    by_code, start = np.zeros((count, source.code_count), np.int64), 0
    for piece in source.pieces():
        stretch = np.minimum((start + np.arange(len(piece.codes))) * count // rounds, count - 1)
        start += len(piece.codes)
        by_code += np.bincount(stretch * source.code_count + piece.codes, minlength=by_code.size).reshape(count, -1)
    tables = [labelling.apply(found.meaning.table(counts)) for counts in by_code]
    whole = [i for i, table in enumerate(tables) if table[:, 2:].sum(axis=(2, 3)).all()]
    return [(i + 0.5) * rounds / count for i in whole], [chsh_and_error(tables[i]) for i in whole]


def _correlators(axes: Axes, counts: NDArray[Any]) -> None:
    """With the signs that the file has."""
    tests = counts[:, 2:].sum(axis=(2, 3)).ravel()
    means = correlators(counts).ravel() / tests
    errors = np.sqrt((1 - means**2) / tests)
    style(axes, "test inputs x y", "correlator, ± one sigma")
    bars = axes.bar(INPUT_PAIRS, means, 0.6, yerr=errors, capsize=4, color=COLOURS[0])
    axes.bar_label(bars, [f"{mean:.3f}" for mean in means], padding=3)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(ylim=(-1.15, 1.15))


def _over_time(axes: Axes, middles: list[float], values: list[tuple[float, float]], chsh: float) -> None:
    style(axes, "round", "S in each stretch, ± one sigma")
    if values:
        means, errors = np.transpose(values)
        axes.errorbar(middles, means, errors, fmt="o", markersize=4, capsize=2, color=COLOURS[0])
    axes.axhline(chsh, color=COLOURS[0], linewidth=0.8, label="whole log")
    axes.axhline(2, color=COLOURS[1], linestyle="--", label="local limit")
    if axes.get_ylim()[1] > 2.3:
        axes.axhline(MAX_CHSH, color=COLOURS[2], linestyle=":", label="quantum limit")
    axes.set_xlim(left=0)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 1.1), ncols=3, frameon=False, fontsize="small")
