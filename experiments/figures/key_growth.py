"""Key expansion: each run of `preshared` spends the whole key of the run before."""

import pandas as pd

import sim
from experiments.figures.output import panels, save

rows, previous = [{"link": 0, "key_length": 1_000_000, "total_soundness": 0.0}], None
for link in range(1, 6):
    plan = sim.plan(protocol="preshared", rounds=rows[-1]["key_length"], noise=0.02, completeness=0.002)
    previous = sim.run(plan, seed=link, preshared_key=previous)
    assert previous.keys_equal
    rows.append({"link": link, "key_length": previous.key_length, "total_soundness": previous.total_soundness})

table = pd.DataFrame(rows)
figure, (panel,) = panels(("runs", "key bits"))
panel.semilogy(
    table.link, table.key_length, "o-", label=f"2% noise; soundness 1e-06 a run, {previous.total_soundness:.0e} in all"
)
save("key_growth", table, figure)
