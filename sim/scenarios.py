"""From a user's options to plans. A device in a file is read here, since the planner knows nothing of files."""

import os
from collections.abc import Mapping
from typing import Any, Unpack

from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.options import listing_options
from sim.basics.writing import check_plot_name
from sim.devices.models import PRESETS
from sim.planning import comparison
from sim.planning.deviation import OPTIMAL, Deviation
from sim.planning.options import ScenarioOptions
from sim.planning.plan import Plan
from sim.planning.planner import Planner
from sim.planning.scenario import Scenario, merged_options, warn_of_idle_options


@listing_options
def plan(**options: Unpack[ScenarioOptions]) -> Plan:
    """The best plan for the scenario options, given as keywords with `_` for `-`. Raises InputError for bad ones.

    >>> chosen = plan(rounds=1e7, noise="2%", ec="ideal", bounds="paper")
    >>> chosen.key_length > 2_206_000, chosen.soundness
    (True, 1e-06)
    """
    given = with_device_read(options)
    scenario = Scenario.of(**given)
    warn_of_idle_options(given, [scenario])
    return Planner(scenario).plan()


@listing_options
def compare(*, plot: PathLike | None = None, **options: Unpack[ScenarioOptions]) -> list[Any]:
    """Plan every protocol for the scenario options: under the published theorems, or with `proof="score"` under that.

    `plot` names a .png, .svg or .pdf file for rate against rounds.
    """
    published, scores = compare_all(options, plot, with_scores=plot is not None)
    return published or scores


def compare_all(
    options: Mapping[str, Any], plot: PathLike | None, *, with_scores: bool = True
) -> tuple[list[comparison.Candidate], list[comparison.ScoreCandidate]]:
    if plot is not None:
        check_plot_name(plot)
    given = with_device_read(options)
    if "key_bits" in given:
        raise InputError(
            "compare takes one length of run; for the shortest of each, use plan --key-bits L --sweep protocol=A,B."
        )
    planners = [] if comparison.asks_for_score(given) else comparison.planners(**given)
    scored = comparison.score_planners(**given) if with_scores or not planners else []
    warn_of_idle_options(given, [planner.scenario for planner in planners + scored])
    published, scores = comparison.compare(planners, scored)
    if plot is not None:
        comparison.draw([*published, *scores], plot)
    return published, scores


def with_device_read(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the scenario file merged in and a `device` file read, so that each is read once."""
    given = merged_options(options)
    if isinstance(given.get("device"), str | os.PathLike) and (scenario := Scenario.of(**given)).device not in PRESETS:
        from sim.lab.apparatus import read_device

        return given | {"device": read_device(scenario)}
    return given


def with_proof_for(adversary: object, options: dict[str, Any]) -> dict[str, Any]:
    """The optimal adversary attacks a score, so it makes that the default proof."""
    return (
        {"proof": "score"} | merged_options(options)
        if Deviation.of(adversary=adversary).adversary == OPTIMAL
        else options
    )
