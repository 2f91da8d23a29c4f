"""The key of the Oxford device against each flaw that the score theorem can allow for."""

import numpy as np
import pandas as pd

import sim
from experiments.figures.output import panels, save
from sim.basics.plotting import COLOURS

OXFORD = {"device": "oxford-2022", "rounds": 1.5e6, "soundness": 1e-10, "protocol": "single-basis", "score": "table"}
OWN_KEY = 95_884
"""The bits that the experiment's own analysis gave, without any allowance."""
FLAWS = {
    "bias": ("input bias b", 0.08),
    "crosstalk": ("crosstalk δ", 0.2),
    "leakage": ("leakage δ, with d = 4", 0.021),
}

figure, (keys,) = panels(("size of the flaw", "key bits (proved)"))
tables = []
for (flaw, (label, most)), colour in zip(FLAWS.items(), COLOURS, strict=False):
    sizes = most * np.geomspace(1e-4 / most, 1, 12) ** np.linspace(1, 0.4, 12)
    states = {"leak-states": 4} if flaw == "leakage" else {}
    bits = [sim.plan(**OXFORD, allow={flaw: size} | states).key_length for size in sizes]
    keys.semilogx(sizes, bits, color=colour, label=label)
    tables.append(pd.DataFrame({"flaw": flaw, "size": sizes, "key_length": bits}))
keys.axhline(OWN_KEY, color="grey", linestyle=":", label="the experiment's own analysis")
keys.set(ylim=(0, None), title="oxford-2022, 1.5e6 rounds, soundness 1e-10, our decoder")
save("allowances", pd.concat(tables), figure)
