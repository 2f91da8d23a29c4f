"""Asymptotic rate against detection efficiency, with the state and angles optimised at each point."""

import numpy as np
import pandas as pd

import sim
from experiments.figures.output import panels, save
from sim.basics.plotting import COLOURS

figure, (panel,) = panels(("detection efficiency in %", "net key bits per round (proved)"))
rows = []
for flip, colour in zip((0, 0.2, 0.3), COLOURS, strict=False):
    for protocol, label, dashes in (("coordinated", "two bases", "-"), ("single-basis", "one basis", "--")):
        rates = {}
        for percent in [100, 99, 97, 95, 93, *np.arange(92, 82, -0.5)]:
            rate = sim.plan(
                protocol=protocol, efficiency=percent / 100, flip=flip, ec="ideal", rounds=1e15
            ).asymptotic_rate
            rates[percent] = max(rate, 1e-9)
            rows.append({"protocol": protocol, "flip": flip, "efficiency": percent / 100, "rate": rate})
            if rate < 1e-5:
                break
        panel.semilogy(list(rates), list(rates.values()), color=colour, linestyle=dashes, label=f"{label}, p = {flip}")
panel.set_ylim(1e-5, 1.2)
save("efficiency", pd.DataFrame(rows), figure)
