"""From a user's options to plans. A device in a file is read here, since the planner knows nothing of files."""

import os
from typing import Any

from sim.basics.files import PathLike
from sim.devices.models import PRESETS
from sim.planning.comparison import Candidate, check_plot_name, compare_protocols
from sim.planning.plan import Plan
from sim.planning.planner import Planner
from sim.planning.scenario import Scenario, merged_options


def plan(**options: Any) -> Plan:
    """The best plan for the scenario options, given as keywords with `_` for `-`. Raises InputError for bad ones.

    >>> chosen = plan(rounds=1e7, noise="2%", ec="ideal", bounds="paper")
    >>> chosen.key_length > 2_206_000, chosen.soundness
    (True, 1e-06)
    """
    return Planner(Scenario.of(**with_device_read(options))).plan()


def compare(*, plot: PathLike | None = None, **options: Any) -> list[Candidate]:
    """Plan every protocol for the scenario options. `plot` names a .png, .svg or .pdf file for rate against rounds."""
    if plot is not None:
        check_plot_name(plot)
    return compare_protocols(with_device_read(options), plot)


def with_device_read(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the scenario file merged in and a `device` file read, so that each is read once."""
    given = merged_options(options)
    if isinstance(given.get("device"), str | os.PathLike) and (scenario := Scenario.of(**given)).device not in PRESETS:
        from sim.lab.apparatus import read_device

        return given | {"device": read_device(scenario)}
    return given
