"""Key against rounds for the Oxford device: the paper's theorem, the Rényi one, and the score theorem."""

import numpy as np
import pandas as pd

import sim
from experiments.figures.output import panels, save
from sim.basics.plotting import COLOURS

OXFORD = {"device": "oxford-2022", "soundness": 1e-10}
LAST = 1e9
CURVES = {
    "sifted, the paper's theorem": ({}, COLOURS[0], "--"),
    "sifted, score": ({"score": "table"}, COLOURS[0], "-"),
    "biased, score": ({"protocol": "biased", "score": "table"}, COLOURS[2], "-"),
    "single-basis, Rényi theorem": ({"protocol": "single-basis"}, COLOURS[1], "--"),
    "single-basis, score": ({"protocol": "single-basis", "score": "table"}, COLOURS[1], "-"),
}

figure, (rates, keys) = panels(("rounds n", "key bits per round (proved)"), ("rounds n", "key bits (proved)"))
tables = []
for label, (options, colour, dashes) in CURVES.items():
    first = sim.plan(rounds=1000, **OXFORD, **options).min_rounds
    rounds = (first * (LAST / first) ** np.linspace(0, 1, 14) ** 1.7).astype(np.int64)
    bits = np.array([sim.plan(rounds=n, **OXFORD, **options).key_length for n in rounds])
    rates.semilogx(rounds, bits / rounds, color=colour, linestyle=dashes, label=label)
    keys.loglog(rounds, np.maximum(bits, 1), color=colour, linestyle=dashes, label=label)
    tables.append(pd.DataFrame({"curve": label, "rounds": rounds, "key_length": bits}))
rates.set(ylim=(0, 0.72), title="oxford-2022, soundness 1e-10, our decoder")
keys.set(xlim=(3e4, 2e7), ylim=(1e3, 1e7))
save("score", pd.concat(tables), figure)
