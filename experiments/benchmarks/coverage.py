"""How often the splitting engine's interval holds the truth, on Bell aborts, whose exact chance is known.

The small population is that with which decoding aborts are measured. Its repeats are far more skewed.
"""

import numpy as np

import sim
from sim.campaign.rare.counted import CountedRuns
from sim.campaign.rare.decoded import DecodedRuns
from sim.campaign.rare.estimates import Climb, estimate
from sim.campaign.rare.splitting import climb, pilot

CAMPAIGNS, POOL = 4000, 1500
"""Each campaign draws its repeats from one pool."""


def repeat(runs: CountedRuns, levels: list, rng: np.random.Generator) -> Climb:
    stages = list(climb(runs, levels, rng))
    rate = stages[-1].weight * np.isinf(runs.figures(stages[-1].members)).sum()
    return Climb.of(levels, [stage.weight for stage in stages], runs.chains * runs.steps, rate)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for completeness in (1e-4, 1e-6, 1e-9):
        plan = sim.plan(protocol="coordinated", rounds=5e4, noise=0.013, completeness=completeness)
        exact = plan.forecast.abort_probability(plan.forecast.device_figures(plan.device.table))
        for like in (CountedRuns, DecodedRuns):
            runs = CountedRuns(plan, [(plan.rounds, plan.device.table)])
            runs.chains, runs.steps = like.chains, like.steps
            levels = pilot(runs, 1e-24, rng, lambda *level: None)
            pool = [repeat(runs, levels, rng) for _ in range(POOL)]
            ratios = np.array([own.rate for own in pool]) / exact
            members = like.chains * like.steps
            print(f"{exact:.2g}, {members} members: a repeat gives {ratios.mean():.2f} ± {ratios.std():.2f} of it")
            for repeats, confidence in ((5, 0.999), (10, 0.95), (10, 0.999), (50, 0.95), (50, 0.999)):
                found = [
                    estimate([pool[i] for i in rng.integers(POOL, size=repeats)], confidence) for _ in range(CAMPAIGNS)
                ]
                covered = np.mean([own.low <= exact <= own.high for own in found])
                print(f"    {repeats} repeats at {confidence:.1%}: covered in {covered:.2%}", flush=True)
