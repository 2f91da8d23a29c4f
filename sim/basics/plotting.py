"""The common look of plots."""

from io import BytesIO

from matplotlib import cycler  # type: ignore[attr-defined]
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim.basics.files import PathLike

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette, which survives colour blindness."""
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)), "-")


class Picture(Figure):
    """A figure that a notebook shows as the value of a cell, even where pyplot was never imported."""

    def __init__(self, size: tuple[float, float]) -> None:
        super().__init__(figsize=size, dpi=120, layout="constrained")

    def _repr_png_(self) -> bytes:
        return file_bytes(self, ".png")


def file_bytes(figure: Figure, name: PathLike) -> bytes:
    """The figure as a file, in the format of the name's suffix."""
    picture = BytesIO()
    figure.savefig(picture, format=str(name).rpartition(".")[2].lower())
    return picture.getvalue()


def style(axes: Axes, xlabel: str, ylabel: str) -> None:
    axes.set_prop_cycle(cycler(color=COLOURS, linestyle=_DASHES))
    axes.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    axes.grid(color="0.92")
    axes.spines[["top", "right"]].set_visible(False)


def new_axes(xlabel: str, ylabel: str, size: tuple[float, float] = (6.4, 4)) -> tuple[Figure, Axes]:
    figure = Picture(size)
    axes = figure.subplots()
    style(axes, xlabel, ylabel)
    return figure, axes
