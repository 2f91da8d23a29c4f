"""Tune a source's settings together with its score."""

from functools import partial

from security.forecast.closed_forms import biased_one_basis_entropy, chsh_of
from security.proofs.arithmetic import Floats
from security.search.designer.certifying import FOR_PURE_STATES, SHARE, best_designer
from security.search.designer.cutting import Designer
from security.search.designer.tuning import tune
from security.search.goal import Goal
from sim.devices.table import Table, TableDevice
from sim.planning.goals import LongRun, goal_for
from sim.planning.scenario import Scenario

_ROUGHLY = 0.02
"""Of the key, or of the lack of one."""


def roughly_tuned(scenario: Scenario, *, until_key: bool = False) -> tuple[Designer, Floats]:
    """A designer at good settings, and those, starting from the settings that a formula suggests."""
    long_run, goal_at = LongRun(scenario), partial(_goal_at, scenario)
    one_basis = not long_run.protocol.key_bases[1] and scenario.score == "table"
    entropy = _entropy_with_bias if one_basis else long_run.entropy_from_chsh
    start = long_run.settings(scenario.source, entropy, overhead=1)
    designer = best_designer(goal_at(start), _ROUGHLY)
    return designer, tune(designer, goal_at, start, _ROUGHLY, until_key=until_key)


def finely_tuned(scenario: Scenario) -> tuple[Designer, TableDevice]:
    """A designer with the best score, and the device at its rounded settings."""
    designer, settings = roughly_tuned(scenario)
    share = _ROUGHLY
    if (rate := designer.best.bits / scenario.rounds) > 0:  # no finer than the certifier's margin is worth
        share = min(max(SHARE, FOR_PURE_STATES.margin / 3 / rate), _ROUGHLY)
        settings = tune(designer, partial(_goal_at, scenario), settings, share)
    device = scenario.source.device(settings)
    designer.move_to(goal_for(scenario, device.table), share)
    return designer, device


def _goal_at(scenario: Scenario, settings: Floats) -> Goal:
    return goal_for(scenario, scenario.source.table_at(settings))


def _entropy_with_bias(table: Table, flip: float) -> float:
    return biased_one_basis_entropy(chsh_of(table), float(2 * table[0, 2, 0].sum() - 1), flip)
