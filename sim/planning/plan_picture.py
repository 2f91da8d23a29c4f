"""A plan's plot: where the bits go."""

import textwrap
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from sim.basics.plotting import COLOURS, new_axes
from sim.planning.plan_text import budget_terms

if TYPE_CHECKING:
    from sim.planning.plan import Plan


def budget_figure(plan: "Plan") -> Figure:
    """Each cost is a step down from what is left of the entropy."""
    figure, axes = new_axes("bits", "", size=(8, 3.8))
    left = 0
    bars: list[tuple[str, int, int, str, str]] = []
    for label, bits in budget_terms(plan).items():
        bars.append((label, left, bits, COLOURS[1 if bars else 0], f"{bits:,}".replace("-", "−")))
        left += bits
    bars.append((f"key ({plan.forecast.key_status})", 0, plan.key_length, COLOURS[2], f"{plan.key_length:,}"))
    for place, (_, start, bits, colour, text) in enumerate(bars):
        axes.barh(place, bits, 0.7, start, color=colour)
        axes.annotate(text, (max(start, start + bits), place), (4, 0), textcoords="offset points", va="center")
    axes.set_yticks(range(len(bars)), [textwrap.fill(bar[0], 34) for bar in bars])
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    low = min(left, 0)
    axes.set_xlim(low, low + 1.2 * max(max(start, start + bits) - low for _, start, bits, *_ in bars) + 1)
    axes.ticklabel_format(axis="x", scilimits=(0, 6), useMathText=True)
    title = f"Where the bits go: {plan.protocol}, {plan.rounds:,} rounds, {plan.device.description}"
    figure.suptitle(title, fontsize=10, parse_math=False)
    return figure
