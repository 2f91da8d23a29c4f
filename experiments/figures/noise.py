"""Asymptotic rate against depolarising noise, with two key bases and with one."""

import numpy as np
import pandas as pd

import security
from experiments.figures.output import panels, save
from sim.basics.plotting import COLOURS

figure, (panel,) = panels(("noise in %", "net key bits per round (proved)"))
tables = []
for flip, colour in zip((0, 0.2, 0.3), COLOURS, strict=False):
    for protocol, label, dashes in (("preshared", "two bases", "-"), ("single-basis", "one basis", "--")):
        noise = security.noise_threshold(flip, protocol=protocol) * (1 - np.geomspace(1, 1e-4, 80))
        rate = [security.asymptotic_rate(q, flip, protocol=protocol) for q in noise]
        panel.semilogy(100 * noise, rate, color=colour, linestyle=dashes, label=f"{label}, p = {flip}")
        tables.append(pd.DataFrame({"protocol": protocol, "flip": flip, "noise": noise, "rate": rate}))
panel.axvline(100 * security.attack_noise_limit(0.5), color="black", linestyle=":", label="limit for any proof")
panel.set_ylim(1e-4, 1.2)
save("noise", pd.concat(tables), figure)
