"""Tune a source's settings for a run of finite length: together with its score, or under a published theorem.

For a link or a state the key is tried along each principal axis of the correlation matrix, so the result does not
depend on how the state is turned. A first search finds the settings that a closed formula favours: for one key basis
the bound with Alice's bias of Masini, Pironio and Woodhead (arXiv:2107.08894), and for two our entropy lines. From
there the score's designer climbs the key length itself. The settings are rounded as printed before a score is
certified.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from security.forecast.closed_forms import biased_one_basis_entropy, chsh_of
from security.proofs.arithmetic import Floats
from security.search.designer.certifying import FOR_PURE_STATES, SHARE, best_designer
from security.search.designer.cutting import Designer
from security.search.designer.tuning import tune
from security.search.goal import Goal
from security.search.published.climbing import best_claim
from sim.devices.source import Source
from sim.devices.source_search import pace_of
from sim.devices.table import Table, TableDevice
from sim.planning.goals import LongRun, goal_for, goal_for_device
from sim.planning.scenario import Scenario

_ROUGHLY = 0.02
"""The tolerance of a rough search, as a share of the key, or of its deficit where there is none."""


@dataclass
class Tuner:
    """One alternative of a source, with its settings and the designer of its score."""

    scenario: Scenario
    vector: Floats
    designer: Designer

    @classmethod
    def roughly(cls, scenario: Scenario, *, until_key: bool = False) -> "Tuner":
        """The best alternative at good settings, starting from those that a formula suggests."""
        long_run, tuners = LongRun(scenario), []
        one_basis = not long_run.protocol.key_bases[1] and scenario.score == "table"
        entropy = _entropy_with_bias if one_basis else long_run.entropy_from_chsh
        for source in scenario.model.alternatives():
            variant = scenario.but(source=source)
            start = long_run.settings(source, entropy, overhead=1).vector
            tuners.append(cls(variant, start, best_designer(_goal_at(variant, start), _ROUGHLY)))
            tuners[-1].climb(_ROUGHLY, until_key=until_key)
        return max(tuners, key=lambda tuner: _worth(tuner.designer.best.merit, tuner.scenario, tuner.vector))

    def climb(self, share: float, *, until_key: bool = False) -> None:
        scenario, pace = self.scenario, pace_of(self.scenario.model)
        self.vector = tune(
            self.designer, lambda vector: _goal_at(scenario, vector), pace, self.vector, share, until_key=until_key
        )

    def finely(self) -> TableDevice:
        """The device at its best settings, rounded. The designer is left with the best score for it."""
        share = _ROUGHLY
        if (rate := self.designer.best.bits / self.designer.goal.rounds) > 0:
            share = min(max(SHARE, FOR_PURE_STATES.margin / 3 / rate), _ROUGHLY)  # as fine as the certifier's margin
            self.climb(share)
        device = self.scenario.model.device(self.vector)
        self.designer.move_to(goal_for_device(self.scenario, device), share)
        return device


def for_long_runs(scenario: Scenario) -> tuple[Source, Floats]:
    """The alternative and the settings with the best asymptotic rate from the CHSH value."""
    long_run = LongRun(scenario)
    overhead = scenario.ec if isinstance(scenario.ec, int | float) else {"ideal": 1.0}.get(str(scenario.ec), 1.07)
    found = {
        source: long_run.settings(source, long_run.entropy_from_chsh, overhead=overhead)
        for source in scenario.model.alternatives()
    }
    best = max(found, key=lambda source: found[source].rate)
    return best, found[best].vector


def for_published_theorem(scenario: Scenario, source: Source, vector: Floats) -> TableDevice:
    """The source's device at these settings, with each open parameter chosen for the run's own length."""
    scenario, vector = scenario.but(source=source), vector.copy()

    def loss(coordinate: float, place: int) -> float:
        vector[place] = coordinate
        claim = best_claim(goal_for_device(scenario, source.device(vector)))
        gain = float(claim.budget().bound) - claim.secret_inputs * claim.rounds
        return -_worth(gain, scenario, vector)

    for place in range(-len(source.open_parameters), 0):
        reach = vector[place] + np.array([-0.8, 0.2])  # a finite run needs a better state, and so a dimmer source
        vector[place] = minimize_scalar(loss, bounds=reach, args=(place,), options={"xatol": 0.01}).x
    return source.device(vector)


def _worth(bits: float, scenario: Scenario, vector: Floats) -> float:
    """A figure that ranks settings: in proportion to the bits a second, or without a key the deficit a round."""
    per_round = bits / scenario.rounds_at(scenario.model.event_rate_at(vector))
    return per_round * pace_of(scenario.model)(vector) if bits > 0 else per_round


def _goal_at(scenario: Scenario, vector: Floats) -> Goal:
    source = scenario.model
    table = source.table_at(vector)
    rounds = scenario.rounds or scenario.rounds_at(source.event_rate_at(vector))
    return goal_for(scenario, table, rounds)


def _entropy_with_bias(table: Table, flip: float) -> float:
    return biased_one_basis_entropy(chsh_of(table), float(2 * table[0, 2, 0].sum() - 1), flip)
