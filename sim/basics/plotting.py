"""The common look of plots."""

from matplotlib import cycler  # type: ignore[attr-defined]
from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which survives colour blindness."""
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), "-")


def style(axes: Axes, xlabel: str, ylabel: str) -> None:
    axes.set_prop_cycle(cycler(color=COLOURS, linestyle=_DASHES))
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)


def new_axes(xlabel: str, ylabel: str, size: tuple[float, float] = (6.4, 4)) -> tuple[Figure, Axes]:
    figure = Figure(figsize=size, dpi=120, layout="constrained")
    axes = figure.subplots()
    style(axes, xlabel, ylabel)
    return figure, axes
