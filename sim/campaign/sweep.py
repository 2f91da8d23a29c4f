"""Plans over a range of options: what does one more percent of efficiency gain?"""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO, StringIO
from itertools import product
from math import prod
from typing import Any, Unpack

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.options import declared, listing_options
from sim.basics.workers import progress_bar, usable_cores
from sim.campaign.executors import leave_if_importing_script, run_locally
from sim.devices.source import SHORT_FORMS
from sim.planning import option_values, pace
from sim.planning.options import CollectOptions, ScenarioOptions
from sim.planning.plan import Plan
from sim.planning.planner import Planner
from sim.planning.scenario import Scenario, merged_options, warn_of_idle_options
from sim.scenarios import with_device_read

MAX_COMBINATIONS = 1000
_FIGURES = ("net_key_length", "key_length", "min_rounds", "rounds", "gamma", "flip", "ec_max")


def combinations(
    sweep: Mapping[str, Sequence[object]], group: type, options: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Every way to take one value for each name; the last varies fastest.

    The names are options of the `group`, or parameters of the source that the `options` name.
    """
    sweep = {name.replace("-", "_"): settings for name, settings in sweep.items()}
    source = option_values.source("source", merged_options(options).get("source", "qubits"))
    allowed = [*(name for name, option in declared(group).items() if option.sweeps), *source.parameters()]
    if "true" in declared(group):  # its figures are checked against each plan
        allowed += [name for name in sweep if name.startswith("true_")]
    for name, settings in sweep.items():
        if name not in allowed:
            raise InputError(f"--sweep cannot vary {values.quoted(name)}; {values.suggestion(name, allowed)}")
        if not len(settings):
            raise InputError(f"--sweep needs values for {name}, as in {name}=1,2.")
    if (count := prod(map(len, sweep.values()))) > MAX_COMBINATIONS:
        raise InputError(f"the sweep has {count:,} combinations, and the limit is {MAX_COMBINATIONS:,}.")
    return [dict(zip(sweep, combination, strict=True)) for combination in product(*sweep.values())]


@dataclass(frozen=True)
class Sweep:
    settings: list[dict[str, Any]]
    """For each plan, the values of the swept options."""
    plans: list[Plan]

    def rows(self) -> list[dict[str, Any]]:
        """The swept options, and each plan's main figures."""
        names = _FIGURES + (pace.DERIVED if self.plans[0].event_rate else ())
        return [
            swept | {name: getattr(plan, name) for name in names if name not in swept}
            for swept, plan in zip(self.settings, self.plans, strict=True)
        ]

    def to_csv(self) -> str:
        rows, text = self.rows(), StringIO()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def picture(self, kind: str) -> bytes:
        """The key against the first option, with a line for each setting of the others. `kind` is png, svg or pdf."""
        from sim.basics.plotting import new_axes

        first, *others = self.settings[0]
        timed = self.plans[0].event_rate is not None
        figure, axes = new_axes(first.replace("_", " "), "net key bits a day" if timed else "net key bits a round")
        lines: dict[str, list[tuple[Any, float]]] = {}
        for swept, plan in zip(self.settings, self.plans, strict=True):
            label = ", ".join(f"{name.replace('_', ' ')} {values.number_text(swept[name])}" for name in others)
            lines.setdefault(label, []).append(
                (swept[first], plan.key_bits_per_day or plan.net_key_length / plan.rounds)
            )
        places = [swept[first] for swept in self.settings]
        numeric = not any(isinstance(place, str | tuple) for place in places)  # --ec takes words too
        for label, points in lines.items():
            drawn = sorted(points) if numeric else [(values.number_text(place), key) for place, key in points]
            axes.plot(*zip(*drawn, strict=True), marker="o", label=label, clip_on=False)
        axes.set_ylim(bottom=0)
        if numeric and 0 < 50 * min(places) < max(places):
            axes.set_xscale("log")
        if others:
            figure.legend(loc="outside right center", frameon=False, fontsize="small")
        figure.savefig(picture := BytesIO(), format=kind)
        return picture.getvalue()


def with_swept(options: Mapping[str, Any], swept: Mapping[str, Any]) -> dict[str, Any]:
    """The options at one combination of a sweep. A swept name that is no option goes into `true` or `set`."""
    given = {name: value for name, value in options.items() if name not in swept}
    for name, value in swept.items():
        if name.startswith("true_") or name in SHORT_FORMS or name not in declared(CollectOptions):
            option = "true" if name.startswith("true_") else "set"
            given[option] = values.assignments(option, given.get(option) or ()) | {name.removeprefix("true_"): value}
        else:
            given[name] = value
    return given


@listing_options
def sweep(
    over: Mapping[str, Sequence[object]],
    *,
    workers: int | str | None = None,
    progress: bool = False,
    **options: Unpack[ScenarioOptions],
) -> Sweep:
    """Plan every combination of the values in `over`, with the other scenario options as given.

    With more than one worker, call this under `if __name__ == "__main__":`.
    """
    leave_if_importing_script()
    if not over:
        raise InputError("--sweep needs an option and its values, as in noise=0.01,0.02.")
    swept = combinations(over, ScenarioOptions, options)
    read = with_device_read(with_swept(options, swept[0]))
    scenarios = [Scenario.of(**with_swept(read, each)) for each in swept]  # all are checked before any is planned
    warn_of_idle_options(read, scenarios)
    count = usable_cores() if workers is None else values.whole("workers", workers, 1, 1024)
    plans = {}
    with progress_bar("plan", len(scenarios), "plans", show=progress) as bar:
        for (number, _), plan in run_locally(_plan, enumerate(scenarios), min(count, len(scenarios))):
            plans[number] = plan
            bar.update()
    settings = [{name: scenario.value_of(name) for name in swept[0]} for scenario in scenarios]
    return Sweep(settings, [plans[number] for number in range(len(scenarios))])


def _plan(job: tuple[int, Scenario]) -> Plan:
    return Planner(job[1]).plan()
