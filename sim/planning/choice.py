"""Which planner a scenario takes."""

from sim.planning.planner import Planner
from sim.planning.scenario import Scenario
from sim.planning.score_planner import ScorePlanner


def planner_for(scenario: Scenario) -> Planner:
    if scenario.proof == "published":
        return Planner(scenario)
    if scenario.optics is None:
        return ScorePlanner(scenario)
    from sim.planning.photonic_planner import PhotonicPlanner  # which loads the designer

    return PhotonicPlanner(scenario)
