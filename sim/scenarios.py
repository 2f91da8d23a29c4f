"""From a user's options to plans. A device in a file is read here, since the planner knows nothing of files."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike, one_command
from sim.basics.in_memory import InMemory, is_table
from sim.basics.options import listing_options
from sim.basics.workers import usable_cores
from sim.basics.writing import check_plot_name, write_file
from sim.devices.models import PRESETS
from sim.planning import comparison
from sim.planning.advice import ScenarioAdvice, advised_plan
from sim.planning.options import ScenarioOptions
from sim.planning.plan import Plan
from sim.planning.scenario import Scenario, merged_options, warn_of_idle_options
from sim.planning.sweep import Sweep, combinations, plan_all, with_swept


@listing_options
def plan(**options: Unpack[ScenarioOptions]) -> Plan:
    """Choose the protocol's parameters for the longest key that a theorem allows.

    The keywords are the options of `diqkd plan`, with `_` for `-`. A bad one raises `sim.InputError`.

    >>> chosen = plan(rounds=1e7, noise="2%", ec="ideal", bounds="paper")
    >>> chosen.key_length > 2_206_000, chosen.soundness
    (True, 1e-06)
    """
    given = with_device_read(options)
    scenario = Scenario.of(**given)
    warn_of_idle_options(given, [scenario])
    return advised_plan(scenario, advice=ScenarioAdvice(given))


@listing_options
@one_command()
def compare(*, plot: PathLike | None = None, **options: Unpack[ScenarioOptions]) -> comparison.Comparison:
    """Plan every protocol for one device. The result is a list, with the `plan` of each protocol and class of attacks.

    The list has the published theorems, or with `proof="score"` the score theorem.

    Args:
        plot: a .png, .svg or .pdf file, for the key rate against the number of rounds.
    """
    given = with_device_read(options)
    if plot is not None:
        check_plot_name(plot)
    if "code" in given:
        raise InputError(
            "compare takes no --code; for one matrix under several protocols, use plan --sweep protocol=A,B."
        )
    if "key_bits" in given:
        raise InputError(
            "compare takes one length of run; for the shortest of each, use plan --key-bits L --sweep protocol=A,B."
        )
    planners = [] if comparison.asks_for_score(given) else comparison.planners(**given)
    scored = comparison.score_planners(**given)
    warn_of_idle_options(given, [planner.scenario for planner in [*planners, *scored]])
    compared = comparison.compare(planners, scored)
    if plot is not None:
        figure = compared.plot()
        from sim.basics.plotting import file_bytes

        write_file(plot, file_bytes(figure, plot))
    return compared


@listing_options
def sweep(
    over: Mapping[str, Sequence[object]],
    *,
    workers: int | str | None = None,
    progress: bool = False,
    **options: Unpack[ScenarioOptions],
) -> Sweep:
    """Plan every combination of some options' values, with the other options as given.

    Args:
        over: for each option or parameter of the source its values, as in `{"noise": [0.01, 0.02]}`.
        workers: processes; by default, one for each core.
        progress: show a progress bar on stderr.
    """
    swept = combinations(over, ScenarioOptions, options)
    if not swept[0]:
        raise InputError("--sweep needs an option and its values, as in noise=0.01,0.02.")
    read = with_device_read(with_swept(options, swept[0]))
    scenarios = [Scenario.of(**with_swept(read, each)) for each in swept]  # all are checked before any is planned
    warn_of_idle_options(read, scenarios)
    count = usable_cores() if workers is None else values.whole("workers", workers, 1, 1024)
    return plan_all(scenarios, swept[0], count, progress=progress)


def with_device_read(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the scenario file merged in and a `device` file read, so that each is read once."""
    given = merged_options(options)
    if is_table(given.get("device")):
        given["device"] = InMemory(given["device"])
    file = given.get("device")
    if not isinstance(file, str | os.PathLike):
        return given
    scenario = Scenario.of(**given)
    if scenario.device not in PRESETS:
        from sim.lab.apparatus import read_device

        return given | {"device": read_device(file, scenario)}
    return given
