"""A small run that compiles every kernel and tries the hash, before another site is kept waiting or a log is spent."""

import numpy as np

from ec.codes.power_sums import locate, power_sums
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.planning.planner import Planner
from sim.planning.scenario import Scenario
from sim.protocol.hashing import Hasher
from sim.protocol.rounds import draw_rounds
from sim.protocol.together import run_together


def rehearse(hasher: Hasher) -> None:
    one_error = np.eye(20, dtype=np.uint8)[0]
    locate(power_sums(one_error, 0, 2), len(one_error))  # few runs need these
    scenario = Scenario.of(
        protocol="coordinated", rounds=20_000, noise=0.005, flip=0, gamma=0.25, completeness=1e-6, ec=2
    )
    plan, workers = Planner(scenario).plan(with_remedies=False), Workers()
    rounds = draw_rounds(plan, plan.device, Randomness(0, workers), workers)
    run_together(plan, rounds.of_alice(), rounds.of_bob(plan.definition), seed=0, hasher=hasher, workers=workers)
