"""Panels in the common look, and where they go."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim.basics.plotting import style

FOLDER = Path(__file__).parents[2] / "docs" / "figures"


def panels(*labels: tuple[str, str]) -> tuple[Figure, list[Axes]]:
    """One panel for each pair of axis labels."""
    figure = Figure(figsize=(5.2 * len(labels) + 1.2 * (len(labels) == 1), 4), dpi=110, layout="constrained")
    axes = list(figure.subplots(1, len(labels), squeeze=False)[0])
    for panel, pair in zip(axes, labels, strict=True):
        style(panel, *pair)
    return figure, axes


def save(name: str, table: pd.DataFrame, figure: Figure | None = None) -> None:
    FOLDER.mkdir(exist_ok=True)
    table.to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.8g")
    if figure:
        for panel in figure.axes:
            panel.legend(fontsize=8.5, framealpha=0.9)
        figure.savefig(FOLDER / f"{name}.png", metadata={"Software": None})
