"""Key rate against detection efficiency for both sources: with an ideal code, with our decoder, and as produced."""

import pandas as pd

import sim
from experiments.figures.output import panels, save
from sim.basics.plotting import COLOURS

COMMON = {"protocol": "single-basis", "proof": "score"}
SOURCES = {
    "qubits": ({}, [80.2, 81, 82.5, 85, 88, 92, 96, 100], [84.5, 85, 86, 88, 90, 95, 100], [85, 90]),
    "SPDC": ({"source": "spdc", "dark_counts": 1e-6}, [84, 86, 89, 92, 96, 100], [90.5, 91, 92, 95, 100], [92, 95]),
}
"""The options, and the efficiencies in % of the ideal curve, of the real one, and of the runs."""

figure, (panel,) = panels(("detection efficiency in %", "key bits per round (proved)"))
rows = []
for (name, (options, ideal, real, produced)), colour in zip(SOURCES.items(), COLOURS, strict=False):
    curves = {
        "ideal code, 1e15 rounds": (ideal, "ideal", 1e15, "--"),
        "our decoder, 1e8 rounds": (real, "ldpc", 1e8, "-"),
    }
    for kind, (percents, ec, rounds, dashes) in curves.items():
        plans = [sim.plan(**COMMON, **options, efficiency=f"{percent}%", ec=ec, rounds=rounds) for percent in percents]
        rates = [plan.key_length / rounds for plan in plans]
        panel.semilogy(percents, rates, color=colour, linestyle=dashes, label=f"{name}, {kind}")
        rows += [(name, kind, percent, rate) for percent, rate in zip(percents, rates, strict=True)]
    for percent in produced:
        outcome = sim.run(plans[real.index(percent)], seed=1)
        assert outcome.keys_equal
        rows.append((name, "key produced", percent, outcome.key_length / outcome.plan.rounds))
        panel.plot(percent, rows[-1][-1], "o", color=colour)
panel.plot([], [], "ko", label="equal keys produced")
panel.set(title="single-basis with a score, against general attacks", xticks=range(80, 101, 2))
save("designing", pd.DataFrame(rows, columns=["source", "kind", "efficiency_percent", "bits_per_round"]), figure)
