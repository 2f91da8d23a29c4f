"""`bell --plot`: the four correlators, and for a log S, the QBER and a plan's balance over time."""

import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from security.forecast.closed_forms import MAX_CHSH, correlators
from security.proofs.arithmetic import Floats
from security.proofs.signs import INPUT_PAIRS
from sim.basics.plotting import COLOURS, Picture, style
from sim.devices.labelling import Labelling
from sim.devices.statistics import chsh_and_error
from sim.formats.files import LabFiles
from sim.formats.survey import Survey
from sim.lab.progress import Watch
from sim.lab.timeline import Timeline


def bell_figure(found: Survey, source: LabFiles, labelling: Labelling, watch: Watch | None) -> Figure:
    chsh, error = chsh_and_error(labelling.apply(found.table))
    if found.kind == "log":
        timeline = watch.timeline if watch else Timeline.of(found, source, labelling)
        panels = ["S", "QBER"] if len(timeline.qber) else ["S"]
        if watch and watch.refused_by:  # such rounds earn nothing
            watch = None
        if watch:
            panels.append("balance")
        figure = Picture((10.5, 2 + 2 * len(panels)))
        axes = figure.subplot_mosaic([["left", name] for name in panels], width_ratios=(1, 2))
        left = axes.pop("left")
        _over_time(axes, timeline, chsh, watch)
    else:
        figure = Picture((5.2, 4))
        left = figure.subplots()
    _correlators(left, found.table)
    digits = 6 if error < 1e-3 else 4
    caveat = "\nThese data cannot support a device-independent key." if found.read_as.caveat else ""
    names = replace(source, paths=tuple(Path(path).name for path in source.paths))
    figure.suptitle(
        f"Bell test of {names}\nS = {chsh:.{digits}f} ± {error:.{digits}f} (measured){caveat}",
        fontsize=10,
        parse_math=False,
    )
    return figure


def _correlators(axes: Axes, counts: NDArray[Any]) -> None:
    """Draw the four correlators, with the signs that the file has."""
    tests = counts[:, 2:].sum(axis=(2, 3)).ravel()
    means = correlators(counts).ravel() / tests
    errors = np.sqrt((1 - means**2) / tests)
    style(axes, "test inputs x y", "correlator, ± one sigma")
    bars = axes.bar(INPUT_PAIRS, means, 0.6, yerr=errors, capsize=4, color=COLOURS[0])
    axes.bar_label(bars, [f"{mean:.3f}" for mean in means], padding=3)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(ylim=(-1.15, 1.15))


def _over_time(panels: dict[str, Axes], timeline: Timeline, chsh: float, watch: Watch | None) -> None:
    _points(panels["S"], timeline.chsh, "S, ± one sigma")
    panels["S"].axhline(chsh, color=COLOURS[0], linewidth=0.8, label="whole log")
    if "QBER" in panels:
        _points(panels["QBER"], timeline.qber * [1, 100, 100], "QBER in %, ± one sigma")
    if watch:
        _balance(panels["balance"], watch)
        tolerance = watch.plan.tolerance or {}
        for name, worst, scale in (("S", tolerance.get("chsh"), 1), ("QBER", tolerance.get("qber"), 100)):
            if worst is not None and name in panels:
                _tolerance(panels[name], scale * worst, "%" if name == "QBER" else "", watch.plan.rounds)
    else:
        _bounds_on_chsh(panels["S"])
    for axes in panels.values():
        axes.set_xlim(0, 1.02 * timeline.ends[-1])
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_major_locator(MaxNLocator(6))
        if axes.get_legend_handles_labels()[0]:
            axes.legend(loc="lower center", bbox_to_anchor=(0.5, 0.98), ncols=4, frameon=False, fontsize="small")


def _points(axes: Axes, rows: Floats, label: str) -> None:
    style(axes, "round", label)
    axes.errorbar(rows[:, 0], rows[:, 1], rows[:, 2], fmt="o", markersize=4, capsize=2, color=COLOURS[0])


def _tolerance(axes: Axes, worst: float, unit: str, rounds: int) -> None:
    """A line so far from the data that it would flatten their drift is only named in the legend."""
    low, high = axes.get_ylim()
    value, meaning = f"{worst:.4g}{unit}", f"is tolerated over {rounds:,} rounds, all else as planned"
    if low - (high - low) / 2 <= worst <= high + (high - low) / 2:
        axes.axhline(worst, color=COLOURS[3], linestyle="-.", label=f"{value} {meaning}")
    else:
        axes.plot([], [], " ", label=f"{value} (far {'below' if worst < low else 'above'}) {meaning}")


def _bounds_on_chsh(axes: Axes) -> None:
    axes.axhline(2, color=COLOURS[1], linestyle="--", label="local limit")
    if axes.get_ylim()[1] > 2.3:
        axes.axhline(MAX_CHSH, color=COLOURS[2], linestyle=":", label="quantum limit")


def _balance(axes: Axes, watch: Watch) -> None:
    timeline = watch.timeline
    style(axes, "round", textwrap.fill(watch.plan.forecast.balance_name, 24))
    axes.plot(
        timeline.ends, [watch.balance(counts) for counts in timeline.tables.cumsum(axis=0)], "-", color=COLOURS[0]
    )
    axes.axhline(0, color="black", linewidth=0.8)
    axes.yaxis.set_major_formatter("{x:,.0f}")
