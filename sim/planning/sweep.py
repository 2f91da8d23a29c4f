"""Plans over a range of options: what does one more percent of efficiency gain?"""

import csv
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from io import StringIO
from itertools import product
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np

from security.proofs.allowances import Allowances
from security.proofs.arithmetic import Json
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.options import declared
from sim.basics.processes import in_processes
from sim.basics.rounding import down
from sim.basics.views import Shown, aligned, data_frame, read_as_lines, rounds_text
from sim.basics.workers import progress_bar
from sim.devices.parameter import SHORT_FORMS
from sim.planning import option_values, pace
from sim.planning.advice import advised_plan
from sim.planning.goals import event_rate_of
from sim.planning.options import CollectOptions
from sim.planning.plan import Plan
from sim.planning.planner import planner_for
from sim.planning.scenario import Scenario, merged_options

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MAX_COMBINATIONS = 1000
_RANGE = re.compile(r"\s*([-+]?\.?\d.*?)\.\.(.*?)(?::(.*))?")
_RANGE_COUNT, _LOGARITHMIC_SPAN = 11, 100
_FIGURES = ("net_key_length", "key_length", "min_rounds", "rounds", "gamma", "flip", "ec_max")


def combinations(
    sweep: Mapping[str, Sequence[object]], group: type, options: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Every way to take one value for each name; the last varies fastest.

    The names are options of the `group`, or parameters of the source that the `options` name.
    """
    if not isinstance(sweep, Mapping):
        raise InputError(f'a sweep is a dict such as {{"noise": [0.01, 0.02]}}, got {values.quoted(sweep)}.')
    sweep = {str(name).replace("-", "_"): _listed(str(name), settings) for name, settings in sweep.items()}
    source = option_values.source("source", merged_options(options).get("source", "qubits"))
    allowed = [*(name for name, option in declared(group).items() if option.sweeps), *source.parameters()]
    allowed += [f"allow_{flaw.name}" for flaw in fields(Allowances)]
    if "true" in declared(group):  # its figures are checked against each plan
        allowed += [name for name in sweep if name.startswith("true_")]
    for name, settings in sweep.items():
        if name not in allowed:
            raise InputError(f"--sweep cannot vary {values.quoted(name)}; {values.suggestion(name, allowed)}")
        if not len(settings):
            raise InputError(f"--sweep needs values for {name}, as in {name}=1,2.")
    for name in sweep.keys() & {"rounds", "key_bits", "ec_max"}:  # as from a range, or numpy.geomspace
        sweep[name] = [round(values.real(name, value, 0, 1e30)) for value in sweep[name]]
    if (count := prod(map(len, sweep.values()))) > MAX_COMBINATIONS:
        raise InputError(f"the sweep has {count:,} combinations, and the limit is {MAX_COMBINATIONS:,}.")
    return [dict(zip(sweep, combination, strict=True)) for combination in product(*sweep.values())]


def _listed(name: str, settings: Any) -> list[object]:
    """The values for one name, with each range spelt out.

    >>> _listed("noise", 0.01), _listed("noise", "0,1%..3%:3"), _listed("noise", range(2))
    ([0.01], ['0', 0.01, 0.02, 0.03], [0, 1])
    """
    if isinstance(settings, str):
        settings = settings.split(",")
    listed: list[object] = []
    for setting in settings if np.iterable(settings) else [settings]:
        found = _RANGE.fullmatch(setting) if isinstance(setting, str) else None
        listed += _spaced(f"sweep {name}", *found.groups()) if found else [setting]
    return listed


def _spaced(option: str, first: str, last: str, count: str | None) -> list[float]:
    """The values of FROM..TO:COUNT. Those between the ends are rounded to seven digits."""
    start, stop = values.in_base_unit(option, first), values.in_base_unit(option, last)
    number = _RANGE_COUNT if count is None else values.whole(f"{option}'s count", count, 2, MAX_COMBINATIONS)
    is_wide = 0 < min(start, stop) <= max(start, stop) / _LOGARITHMIC_SPAN * (1 + 1e-12)
    between = (np.geomspace if is_wide else np.linspace)(start, stop, number)[1:-1]
    return list(dict.fromkeys([start, *(float(f"{value:.7g}") for value in between), stop]))


@dataclass(frozen=True, repr=False)
class Sweep(Shown):
    """The plans for every combination of some options' values."""

    settings: list[dict[str, Json]]
    """For each plan, the values of the swept options."""
    plans: list[Plan]
    seconds_to_key: list[float | None]
    """With an event rate: the time until `key_bits`, or else until a first key at the plan's settings."""

    def rows(self) -> list[dict[str, Json]]:
        """The swept options, and each plan's main figures."""
        names = _FIGURES + (pace.DERIVED if self.plans[0].event_rate else ())
        return [
            swept
            | {name: getattr(plan, name) for name in names if name not in swept}
            | ({"seconds_to_key": seconds} if self.plans[0].event_rate else {})
            for swept, plan, seconds in zip(self.settings, self.plans, self.seconds_to_key, strict=True)
        ]

    def to_csv(self) -> str:
        rows, text = self.rows(), StringIO()
        writer = csv.DictWriter(text, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
        return text.getvalue()

    def to_dict(self) -> dict[str, Json]:
        """The fields that `diqkd plan --sweep --json` prints."""
        return {
            "format_version": 1,
            "settings": list(self.settings),
            "seconds_to_key": list(self.seconds_to_key),
            "plans": [plan.to_dict() for plan in self.plans],
        }

    def __repr__(self) -> str:
        return f"<Sweep: {len(self.plans)} plans over {', '.join(self.settings[0])}>"

    def lines(self) -> Iterator[str]:
        first = self.plans[0]
        yield from dict.fromkeys(
            f"{plan.protocol}, against {plan.security} attacks, {plan.proof} proof, {plan.length} length"
            for plan in self.plans
        )
        yield from read_as_lines(first.read_as)
        heads = [*(name.replace("_", "-") for name in self.settings[0]), "net key bits", "bits a round", "a key from"]
        heads += ["a run takes", "bits a day", "time to a key"] if first.event_rate else []
        rows = map(_cells, self.settings, self.plans, self.seconds_to_key)
        yield from ["", *aligned([heads, *rows], ">" * len(heads)), ""]
        yield f"Key lengths are {first.forecast.key_status}."
        if first.event_rate:
            yield "The time to a key is an estimate: until the first key bit, or with --key-bits until that many."

    def table(self) -> "pd.DataFrame":
        """One row for each plan: the swept options, and the plan's main figures."""
        return data_frame(self.rows())

    def plot(self) -> "Figure":
        """The key against the first swept option, with a line for each setting of the others."""
        from sim.planning.sweep_picture import figure_of

        return figure_of(self.settings, self.plans, self.seconds_to_key)


def _cells(swept: dict[str, Json], plan: Plan, seconds_to_key: float | None) -> list[str]:
    cells = [*map(values.number_text, swept.values()), f"{plan.net_key_length:,}"]
    cells.append(down(plan.net_key_length / plan.rounds, ".4g"))
    if plan.net_key_length:
        cells.append("")
    else:
        cells.append(f"{rounds_text(plan.min_rounds)} rounds" if plan.min_rounds else "never")
    if plan.event_rate:
        a_day = down(plan.key_bits_per_day or 0, ",.0f")
        cells += [pace.duration_text(plan.duration_seconds), a_day, pace.duration_text(seconds_to_key)]
    return cells


def with_swept(options: Mapping[str, Any], swept: Mapping[str, Any]) -> dict[str, Any]:
    """The options at one combination of a sweep. A swept name that is no option goes into `true`, `allow` or `set`."""
    given = {name: value for name, value in options.items() if name not in swept}
    for name, value in swept.items():
        option, _, figure = name.partition("_")
        if option not in ("true", "allow"):
            option, figure = "set", name
        if option != "set" or name in SHORT_FORMS or name not in declared(CollectOptions):
            given[option] = values.assignments(option, given.get(option) or ()) | {figure: value}
        else:
            given[name] = value
    return given


def plan_all(scenarios: list[Scenario], names: Collection[str], workers: int, *, progress: bool) -> Sweep:
    """Plan every scenario, but those with equal `plan_key` only once. `names` are the swept options."""
    distinct = {scenario.plan_key(): scenario for scenario in scenarios}
    jobs: dict[Any, str] = {partial(_plan, scenario): key for key, scenario in distinct.items()}
    done = {}
    with progress_bar("plan", len(jobs), "plans", show=progress) as bar:
        for job, result in in_processes(jobs, min(workers, len(jobs))):
            done[jobs[job]] = result
            bar.update()
    results = [done[scenario.plan_key()] for scenario in scenarios]
    plans = [_adopted(plan, scenario) for scenario, (plan, _) in zip(scenarios, results, strict=True)]
    seconds = [pace.duration(rounds, plan.event_rate) for plan, (_, rounds) in zip(plans, results, strict=True)]
    settings = [{name: scenario.value_of(name) for name in names} for scenario in scenarios]
    return Sweep(settings, plans, seconds)


def _plan(scenario: Scenario) -> tuple[Plan, int | None]:
    """The plan, and the rounds until the wanted key or else a first one."""
    plan = advised_plan(scenario)
    if not (plan.net_key_length and plan.event_rate):
        return plan, plan.min_rounds
    if scenario.key_bits:
        return plan, plan.rounds
    return plan, planner_for(scenario, plan.device).fewest_rounds()


def _adopted(plan: Plan, scenario: Scenario) -> Plan:
    """The plan of a scenario with the same `plan_key`, with this one's pace and its source's stated parameters."""
    device, source = plan.device, scenario.source
    if source and device.settings:
        chosen = source.but(**{name: device.settings[name] for name in source.open_parameters})
        device = chosen.device_with(source.settings_in(device.settings))
    rate = event_rate_of(scenario, device)
    is_the_same = rate == plan.event_rate and device.settings == plan.device.settings
    return plan if is_the_same else replace(plan, device=device, event_rate=rate)
