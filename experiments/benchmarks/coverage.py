"""How often the splitting engine's interval holds the truth, on Bell aborts, whose exact chance is known.

The small population is that with which decoding aborts are measured. Its repeats are far more skewed.
"""

import numpy as np

import sim
from sim.campaign.rare.counted import CountedRuns
from sim.campaign.rare.decoded import DecodedRuns
from sim.campaign.rare.estimates import Climb, estimate
from sim.campaign.rare.splitting import climb, pilot

CAMPAIGNS, POOL = 6000, 4000
"""Each campaign draws its repeats from one pool."""
CASES = [(1e-4, DecodedRuns), (1e-6, DecodedRuns), (1e-9, DecodedRuns), (1e-9, CountedRuns)]
"""A completeness, and the kind of runs whose population is taken."""


def repeat(runs: CountedRuns, levels: list, rng: np.random.Generator) -> Climb:
    stages = list(climb(runs, levels, rng))
    rate = stages[-1].weight * np.isinf(runs.figures(stages[-1].members)).sum()
    return Climb.of(levels, [stage.weight for stage in stages], runs.chains * runs.steps, rate)


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    for completeness, like in CASES:
        plan = sim.plan(protocol="coordinated", rounds=5e4, noise=0.013, completeness=completeness)
        exact = plan.forecast.abort_probability(plan.forecast.device_figures(plan.device.table))
        runs = CountedRuns(plan, [(plan.rounds, plan.device.table)])
        runs.chains, runs.steps = like.chains, like.steps
        levels, members = pilot(runs, 1e-24, rng, lambda *level: None), like.chains * like.steps
        pool = [repeat(runs, levels, rng) for _ in range(POOL if members < 1000 else POOL // 4)]
        ratios = np.array([own.rate for own in pool]) / exact
        print(f"{exact:.2g}, {members} members: a repeat gives {ratios.mean():.2f} ± {ratios.std():.2f} of it")
        for repeats, confidence in ((5, 0.999), (10, 0.999), (50, 0.999), (10, 0.95)):
            campaigns = rng.integers(len(pool), size=(CAMPAIGNS, repeats))
            _, lows, highs, _ = np.array([estimate([pool[i] for i in own], confidence) for own in campaigns]).T
            print(
                f"    {repeats} repeats at {confidence:.1%}: the truth lies above in {np.mean(highs < exact):.2%} and "
                f"below in {np.mean(lows > exact):.2%}; the upper limit is typically {np.median(highs) / exact:.2g} "
                "times the truth",
                flush=True,
            )
