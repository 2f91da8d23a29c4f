"""The paper's finite-size curves, with its lines and its bound on error correction."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import sim
from experiments.figures.output import panels, save
from sim.basics.plotting import COLOURS

LABELS = ("rounds n", "key bits per round (proved)")
SOUNDNESS = dict(zip((1e-3, 1e-6, 1e-9), COLOURS, strict=False))


def curve(axes: Axes, last: float, look: dict, **scenario: object) -> pd.DataFrame:
    options = {"ec": "ideal", "bounds": "paper", "flip": 0} | scenario
    first = sim.plan(rounds=10, **options).min_rounds
    rounds = (first * (last / first) ** np.linspace(0, 1, 12) ** 1.4).astype(np.int64)
    plans = [sim.plan(rounds=n, **options) for n in rounds]
    rates = [plan.key_length / plan.rounds for plan in plans]
    axes.semilogx(rounds, rates, **look)
    axes.axhline(plans[-1].asymptotic_rate, color="grey", linestyle="-", linewidth=0.7)
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.05 * plans[-1].asymptotic_rate))
    return pd.DataFrame(options | {"rounds": rounds, "rate": rates, "asymptotic_rate": plans[-1].asymptotic_rate})


figure, axes = panels(LABELS, LABELS)
tables = []
for panel, device, last in zip(axes, ("delft-2015", "munich-2017"), (1e13, 1e15), strict=True):
    panel.set_title(device)
    for attacks, dashes in (("general", "-"), ("collective", "--")):
        for soundness, colour in SOUNDNESS.items():
            look = {"color": colour, "linestyle": dashes, "label": f"{attacks}, soundness {soundness:.0e}"}
            tables.append(curve(panel, last, look, device=device, security=attacks, soundness=soundness))
save("experiments", pd.concat(tables), figure)

figure, (panel,) = panels(LABELS)
save(
    "depolarising",
    pd.concat(curve(panel, 1e13, {"label": f"noise {q:.0%}"}, noise=q) for q in (0.05, 0.06, 0.07)),
    figure,
)

figure, axes = panels(LABELS, LABELS)
tables = []
for panel, flip, bounds in zip(axes, (0, 0.03), ("paper", "certified"), strict=True):
    panel.set_title(f"coordinated, munich-2017, p = {flip} ({bounds} line)")
    for soundness in SOUNDNESS:
        scenario = {
            "protocol": "coordinated",
            "device": "munich-2017",
            "flip": flip,
            "bounds": bounds,
            "soundness": soundness,
        }
        tables.append(curve(panel, 1e12, {"label": f"soundness {soundness:.0e}"}, **scenario))
save("coordinated", pd.concat(tables), figure)
