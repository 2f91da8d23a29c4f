"""The report as an HTML page. Plots name no task by its label, so users' text appears only in the escaping template."""

import base64
from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files
from io import BytesIO

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.stats import norm

from security.proofs.outcomes import OUTCOMES
from sim.basics.plotting import COLOURS, new_axes
from sim.basics.rounding import interval
from sim.campaign.rare.estimates import leak_tail
from sim.campaign.report_text import CORRECTION_NOTE, advice_lines, correction_figures, summary_of, verdict_of
from sim.campaign.spread import Spread
from sim.campaign.task import engine_note
from sim.campaign.task_report import TaskReport
from sim.devices.local_part import split
from sim.planning.outlook import real_leak
from sim.planning.plan import Plan

Numbered = list[tuple[int, TaskReport]]
_MOST_HISTOGRAMS = 8
_TERMS = {
    "tolerance": "margin of the Bell check",
    "finite_size": "finite-size terms",
    "hashing": "privacy amplification",
}


def render(reports: list[TaskReport], method: str) -> str:
    plots = [(title, _data_uri(figure)) for title, figure in plots_of(reports)]
    template = (files("sim.campaign") / "page.html").read_text(encoding="utf-8")
    return (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(template)
        .render(
            note=engine_note((task.engine, task.plan) for task in reports),
            tasks=reports,
            verdict=verdict_of(reports),
            summary=summary_of(reports),
            advice=list(advice_lines(reports)),
            method=method,
            plots=plots,
            corrections=[row for row in map(correction_figures, reports) if row],
            correction_note=CORRECTION_NOTE,
            interval=interval,
        )
    )


def _data_uri(figure: Figure) -> str:
    picture = BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()


def plots_of(reports: list[TaskReport]) -> Iterator[tuple[str, Figure]]:
    if tasks := [(number, task) for number, task in enumerate(reports, 1) if task.tally.trials]:
        for title, figure in _plots(tasks):
            figure.axes[0].set_title(title, fontsize=10)
            yield title, figure


def _plots(tasks: Numbered) -> Iterator[tuple[str, Figure]]:
    yield "Abort rate of each task", _aborts(tasks)
    if mixed := [task for _, task in tasks if task.deviation.adversary == "lhv" and not task.deviation.figures_text]:
        yield "Runs accepted, against the share of rounds that Eve makes local", _acceptance(mixed)
    full = [(number, task, task.spread) for number, task in tasks if task.spread]
    corrected = [(number, task) for number, task, _ in full if task.plan.definition.corrected]
    if len(corrected) > 1:
        yield "Leak of error correction, against its cap", _leak(corrected)
    for number, task, spread in full[:_MOST_HISTOGRAMS]:
        if task.plan.definition.corrected:
            yield f"Leak of task {number}", _leaks(task, spread)
        if len(spread.bell_statistics):
            yield f"Bell statistic of task {number}", _bell_statistics(task, spread)
    for number, task in [(number, task) for number, task in tasks if task.tally.lengths][:_MOST_HISTOGRAMS]:
        yield f"Key lengths of task {number}", _lengths(task)
    for number, task in [(number, task) for number, task in tasks if _has_tail(task)][:_MOST_HISTOGRAMS]:
        yield f"Tail of the leak of task {number}", _tail(task)
    yield "Where the entropy of the raw key goes", _budget(tasks)


def _by_task(tasks: Numbered, ylabel: str) -> tuple[Figure, Axes, list[int]]:
    figure, axes = new_axes("task", ylabel)
    numbers = [number for number, _ in tasks]
    axes.set_xlim(numbers[0] - 0.7, numbers[-1] + 0.7)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(tasks) <= _MOST_HISTOGRAMS:
        axes.set_xticks(numbers, [f"{number}\n{task.task[:6]}" for number, task in tasks])
    return figure, axes, numbers


def _rates(tasks: list[TaskReport]) -> tuple[np.ndarray, np.ndarray]:
    """Abort rates, and the lengths of their error bars."""
    rates, lows, highs, _ = np.array([task.measured for task in tasks], float).T
    return rates, np.abs(np.array([lows, highs]) - rates)


def _promise(task: TaskReport) -> float:
    """The plan's bound on the aborts that the task measures."""
    p = task.plan.parameters
    return p["eps_pe"] + p["eps_ec"] if task.sees_all_aborts else task.plan.forecast.bell_abort_bound


def _aborts(tasks: Numbered) -> Figure:
    figure, axes, numbers = _by_task(tasks, "probability of aborting")
    reports = [task for _, task in tasks]
    label = "measured" if all(task.engine != "counts" for task in reports) else "measured (counts engine: Bell aborts)"
    axes.errorbar(numbers, *_rates(reports), fmt="o", capsize=3, clip_on=False, label=label)
    decoding = np.array([task.predicted_decoding_abort for task in reports], float)
    axes.plot(
        numbers, decoding, "+", markersize=10, markeredgewidth=2, color=COLOURS[2], label="decoding aborts, predicted"
    )
    exact = np.array([task.predicted_bell_abort for task in reports], float)
    axes.plot(
        numbers, exact, "x", markersize=9, markeredgewidth=2, zorder=5, color=COLOURS[1], label="Bell aborts, exact"
    )
    bounds = [_promise(task) if task.as_planned else np.nan for task in reports]
    if any(task.as_planned for task in reports):
        axes.plot(numbers, bounds, "_", markersize=22, markeredgewidth=2, color="black", label="promise of the plan")
    rare = [task.measured.high / 10 for task in reports if task.rates]
    axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(min([1e-3, *rare]), 1e-30))))
    axes.set_ylim(0, 1.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _acceptance(tasks: list[TaskReport]) -> Figure:
    figure, axes = new_axes("share of local rounds", "probability of accepting")
    groups: dict[str, list[TaskReport]] = {}
    for task in tasks:
        groups.setdefault(repr(task.plan.to_dict()), []).append(task)
    for index, group in enumerate(groups.values()):
        plan, colour, hidden = group[0].plan, COLOURS[index % len(COLOURS)], split(group[0].plan.device)
        shares = [
            hidden.fraction if task.deviation.lhv_fraction is None else task.deviation.lhv_fraction for task in group
        ]
        rates, bars = _rates(group)
        axes.errorbar(
            shares, 1 - rates, bars[::-1], fmt="o", capsize=3, color=colour, label=None if index else "measured"
        )
        grid = np.linspace(
            max(0, min(*shares, hidden.fraction) - 0.03), min(1, max(*shares, hidden.fraction + 0.05) + 0.03), 120
        )
        figures = (plan.forecast.device_figures(replace(hidden, fraction=share).table()) for share in grid)
        exact = np.array([plan.forecast.abort_probability(each) for each in figures], float)
        axes.plot(grid, 1 - exact, "-", color=colour, linewidth=1, label=None if index else "Bell check, exact")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _leak(tasks: Numbered) -> Figure:
    figure, axes, numbers = _by_task(tasks, "bits, as a share of the cap")
    leaks = np.array(
        [[t.tally.most_leak, t.tally.total_leak / t.tally.trials, t.plan.rounds * t.plan.h_hon] for _, t in tasks]
    )
    caps = np.array([max(task.plan.ec_max, 1) for _, task in tasks])
    axes.axhline(1, color="black", linestyle="-", linewidth=1, label="cap (ec_max)")
    for column, marker, colour, label in zip(
        leaks.T, "^os", COLOURS, ("largest leak", "mean leak", "Shannon limit"), strict=False
    ):
        axes.plot(numbers, column / caps, marker, color=colour, label=label)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _count_along_x(axes: Axes) -> None:
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.set_major_locator(MaxNLocator(5))


def _mark_leak_limit(axes: Axes, plan: Plan) -> None:
    limit, name = (plan.leak_bound, "planned limit") if plan.leak_bound < plan.ec_max else (plan.ec_max, "cap")
    axes.axvline(limit, color="black", linestyle="-", linewidth=1, label=f"{name}: {limit:,} bits")


def _histogram(values: np.ndarray, xlabel: str) -> tuple[Figure, Axes]:
    figure, axes = new_axes(xlabel, "runs")
    if len(values):  # the bins have whole widths, or whole numbers would fall into them unevenly
        width = max(1, np.ceil(np.ptp(values) / min(30, 2 * np.sqrt(len(values)))))
        edges = np.arange(np.floor(values.min()) - 0.5, values.max() + width, width)
        outline = 1 if np.ptp(values) else 6  # so that a lone bar shows beside the limits
        axes.hist(values, edges.tolist(), color=COLOURS[0], edgecolor=COLOURS[0], linewidth=outline, label="measured")
    _count_along_x(axes)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure, axes


def _leaks(task: TaskReport, spread: Spread) -> Figure:
    plan, failed = task.plan, f"{spread.failures:,} of {task.tally.trials:,} runs did not decode"
    figure, axes = _histogram(spread.leaks, f"bits of error correction ({failed})")
    axes.axvline(plan.rounds * plan.h_hon, color=COLOURS[1], linestyle="--", label="Shannon limit, as planned")
    _mark_leak_limit(axes, plan)
    if (cap := task.sufficient_cap) is not None:
        axes.axvline(cap, color=COLOURS[2], linestyle=":", label=f"sufficed for these runs: {cap:,} bits")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _bell_statistics(task: TaskReport, spread: Spread) -> Figure:
    forecast = task.plan.forecast
    limit = forecast.limits(np.zeros(OUTCOMES, np.int64), 0)[0]
    figure, axes = _histogram(spread.bell_statistics, limit.name + (", less the leak" if forecast.lengths else ""))
    for words, end in (("at least", limit.least), ("at most", limit.most)):
        if end is not None:
            axes.axvline(end, color="black", linestyle="-", linewidth=1, label=f"the check needs {words} {end:,.0f}")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _has_tail(task: TaskReport) -> bool:
    return any(repeat.leaks for repeat in task.tally.repeats or ())


def _tail(task: TaskReport) -> Figure:
    plan, table, rates = task.plan, task.real_table, task.rates
    assert table is not None and rates and task.tally.repeats
    figure, axes = new_axes("bits of error correction", "chance that a run needs more")
    bits, chances = np.array(leak_tail(task.tally.repeats)).T
    axes.plot(bits, chances, "o", markersize=4, color=COLOURS[0], label="measured")
    limit = min(plan.leak_bound, plan.ec_max)
    grid, model = np.linspace(bits[0], max(bits[-1], limit), 200), real_leak(plan, table)
    if task.scheme == "ours":
        axes.plot(grid, [model.failure(leak) for leak in grid], "-", color=COLOURS[1], label="cost model, predicted")
    _mark_leak_limit(axes, plan)
    promise = plan.parameters["eps_ec"]
    axes.plot(limit, promise, "_", markersize=22, markeredgewidth=2, color="black", label="promise of the plan")
    if limit == plan.ec_max and (found := rates.decoding).rate:
        bars = [[found.rate - found.low], [found.high - found.rate]]
        axes.errorbar(limit, found.rate, bars, fmt="s", capsize=3, color=COLOURS[2], label="decoding aborts, measured")
    axes.set_yscale("log")
    axes.set_ylim(min(chances[-1], promise) / 30, 2)
    _count_along_x(axes)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _lengths(task: TaskReport) -> Figure:
    law, lengths, tally = task.plan.forecast.lengths, task.tally.lengths, task.tally
    assert law and lengths
    figure, axes = new_axes(f"key bits ({tally.aborts:,} of {tally.trials:,} runs have none)", "runs")
    width, (gain, spread) = law.bin_width, law.gain
    label = "measured" if task.engine == "full" else "drawn, with the leak assumed"
    axes.bar(list(lengths.bins), list(lengths.bins.values()), width, align="edge", color=COLOURS[0], label=label)
    gains = np.linspace(max(gain - 4 * spread, 1), gain + 4 * spread, 200)
    expected = lengths.runs * width * norm.pdf(gains, gain, spread)
    axes.plot(
        task.plan.preshared_bits + gains, expected, "-", color=COLOURS[1], label="predicted for the planned device"
    )
    _count_along_x(axes)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _budget(tasks: Numbered) -> Figure:
    figure, axes, numbers = _by_task(tasks, "share of the entropy")
    budgets = [{"key": task.plan.key_length} | task.plan.budget for _, task in tasks]
    bottom = np.zeros(len(tasks))
    names = dict.fromkeys(name for budget in budgets for name in budget if name != "entropy")
    for number, name in enumerate(names):
        heights = np.array([budget.get(name, 0) / budget["entropy"] for budget in budgets])
        axes.bar(
            numbers,
            heights,
            0.7,
            bottom,
            color=COLOURS[number % len(COLOURS)],
            hatch="//" * (number // len(COLOURS)),
            edgecolor="white",
            linewidth=0.5,
            linestyle="-",
            label=_TERMS.get(name, name.replace("_", " ")),
        )
        bottom += heights
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
