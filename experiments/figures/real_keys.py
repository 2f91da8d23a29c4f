"""Keys really produced, on the theory curves, and what the real decoder costs."""

import numpy as np
import pandas as pd

import sim
from experiments.figures.output import panels, save
from sim.basics.plotting import COLOURS

figure, (rates, costs) = panels(
    ("rounds n", "key bits per round"), ("rounds n", "error-correction bits / Shannon limit")
)
rows = []
for noise, colour in zip((0.01, 0.03, 0.05), COLOURS, strict=False):
    grid = np.geomspace(sim.plan(noise=noise, rounds=10).min_rounds, 1e9, 12).astype(int)
    for model, dashes, name in (("ldpc", "-", "our decoder"), ("ideal", ":", "ideal bound")):
        plans = [sim.plan(noise=noise, rounds=n, ec=model) for n in grid]
        table = [
            {
                "noise": noise,
                "kind": f"plan, {name}",
                "rounds": p.rounds,
                "key": p.key_length,
                "ec_bits": p.ec_max,
                "shannon": p.rounds * p.h_hon,
            }
            for p in plans
        ]
        look = {"color": colour, "linestyle": dashes, "label": f"{noise:.0%} noise, {name}"}
        rates.semilogx(grid, [row["key"] / row["rounds"] for row in table], **look)
        costs.semilogx(grid, [row["ec_bits"] / row["shannon"] for row in table], **look)
        rows += table
    for rounds in (n for n in (1e6, 3e6, 1e7, 2e7) if n > grid[0]):
        run = sim.run(plan := sim.plan(noise=noise, rounds=rounds), seed=1)
        assert run.keys_equal or not run.accepted
        rows.append(
            {
                "noise": noise,
                "kind": "run",
                "rounds": rounds,
                "key": run.key_length,
                "ec_bits": run.ec_leak,
                "shannon": rounds * plan.h_hon,
            }
        )
        rates.plot(rounds, run.key_length / rounds, "o", color=colour)
        costs.plot(rounds, run.ec_leak / rows[-1]["shannon"], "o", color=colour)
rates.plot([], [], "ko", label="keys produced")
costs.plot([], [], "ko", label="leak measured")
rates.set_ylim(0, 0.5)
costs.set_ylim(1, 1.4)
save("real_keys", pd.DataFrame(rows), figure)
