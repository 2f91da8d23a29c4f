"""A sweep's plot: the key, and with an event rate also the time until there is one."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim.basics.plotting import Picture, style
from sim.basics.values import number_text
from sim.planning.pace import DAY
from sim.planning.plan import Plan

_LOG_SPAN = 50
"""An axis is logarithmic if its values span more than this factor."""


def figure_of(settings: list[dict[str, Any]], plans: list[Plan], seconds_to_key: list[float | None]) -> Figure:
    first = next(iter(settings[0]))
    panels: dict[str, Sequence[float | None]] = {"net key bits a round": [p.net_key_length / p.rounds for p in plans]}
    if plans[0].event_rate:
        hours = [seconds and seconds / 3600 for seconds in seconds_to_key]
        panels = {"hours to a key": hours, "net key bits a day": [plan.key_bits_per_day for plan in plans]}
    figure = Picture((1.6 + 4.8 * len(panels), 4))
    source = plans[0].device.source
    unit = "s" if first == "duration" else ""
    if source and first in source.parameters():
        unit = source.parameters()[first].unit
    for axes, (title, heights) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        style(axes, first.replace("_", " ") + (f" in {unit}" if unit else ""), title)
        has_limit = first in ("rounds", "duration", "key_bits") and title != "hours to a key"
        _draw(axes, settings, heights, plans if has_limit else None)
    figure.suptitle(f"Plans against {first.replace('_', ' ')}: keys are {plans[0].forecast.key_status}", fontsize=10)
    handles, labels = axes.get_legend_handles_labels()
    if len(handles) > 1:
        figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize="small")
    elif handles:
        figure.legend(handles, labels, loc="outside lower center", frameon=False, fontsize="small")
    return figure


def _draw(
    axes: Axes, settings: list[dict[str, Any]], heights: Sequence[float | None], plans: list[Plan] | None
) -> None:
    """A line for each setting of the other options. With `plans`, each line gets the asymptote of its longest run."""
    first, *others = settings[0]
    places, positive = [swept[first] for swept in settings], [height for height in heights if height]
    numeric = not any(isinstance(place, str | tuple) for place in places)  # --ec takes words too
    logarithmic = bool(positive) and _LOG_SPAN * min(positive) < max(positive)
    lines: dict[str, list[tuple[Any, float]]] = {}
    labels = [", ".join(f"{name.replace('_', ' ')} {number_text(each[name])}" for name in others) for each in settings]
    for swept, label, height in zip(settings, labels, heights, strict=True):
        shown = float("nan") if height is None or (logarithmic and not height) else height
        lines.setdefault(label, []).append((swept[first] if numeric else number_text(swept[first]), shown))
    for label, points in lines.items():
        in_order = sorted(points) if numeric else points
        (line,) = axes.plot(*zip(*in_order, strict=True), marker="o", label=label, clip_on=False)
        if plans:
            of_line = (plan for plan, other in zip(plans, labels, strict=True) if other == label)
            if limit := _asymptote(max(of_line, key=lambda plan: plan.rounds)):
                axes.axhline(limit, color=line.get_color(), linestyle=":")
    if len(axes.lines) > len(lines):
        axes.plot([], [], "k:", label="asymptote, with an ideal code")
    if logarithmic:
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    if numeric and min(places) > 0 and _LOG_SPAN * min(places) < max(places):
        axes.set_xscale("log")
    elif numeric and min(places) < max(places):  # also where there is no key to show
        margin = (max(places) - min(places)) / 20
        axes.set_xlim(min(places) - margin, max(places) + margin)


def _asymptote(plan: Plan) -> float:
    """In net bits a day if the plan has an event rate, and else in net bits a round."""
    return plan.asymptotic_rate * (plan.event_rate * DAY if plan.event_rate else 1)
