"""Measured abort rates against the exact prediction and the bound; and acceptance as Eve's local share grows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import sim
from experiments.figures.output import panels, save

SCENARIO = {"protocol": "coordinated", "rounds": 50_000, "noise": 0.01, "workers": 1}


def campaign(engine: str, trials: int, **sweep: list[float]) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        sim.collect(store := Path(folder, "store.db"), trials, engine=engine, sweep=sweep, **SCENARIO)
        report = sim.report(store)
    assert report.passed
    kept = ["engine", "completeness", "lhv_fraction", "trials", "aborts_hash", "predicted_bell_abort"]
    rates, lows, highs, _ = zip(*(task.measured for task in report.tasks), strict=True)
    eps_pe = [task.plan.parameters["eps_pe"] for task in report.tasks]
    return report.table()[kept].assign(abort_rate=rates, abort_low=lows, abort_high=highs, eps_pe=eps_pe)


def points(axes: Axes, x: pd.Series, table: pd.DataFrame, *, accepted: bool = False, **look: object) -> None:
    bars = np.abs(table[["abort_low", "abort_high"]].to_numpy().T - table.abort_rate.to_numpy())
    axes.errorbar(
        x,
        1 - table.abort_rate if accepted else table.abort_rate,
        bars[::-1] if accepted else bars,
        capsize=2,
        markersize=4,
        **look,
    )


figure, (panel,) = panels(("completeness asked for", "probability of aborting"))
counts, full = (
    campaign("counts", 10**6, completeness=np.geomspace(1e-3, 0.3, 11).tolist()),
    campaign("full", 500, completeness=[0.01, 0.04, 0.15]),
)
panel.loglog(counts.completeness, counts.completeness, color="black", linestyle="-", label="bound on all aborts")
panel.plot(counts.completeness, counts.predicted_bell_abort, label="Bell aborts, exact")
points(panel, counts.completeness, counts, fmt="o", label="counts engine, 1e6 trials")
points(panel, full.completeness, full, fmt="s", label="full protocol, 500 trials")
save("aborts", pd.concat([counts, full]), figure)

figure, (panel,) = panels(("share of local rounds", "probability of accepting"))
counts, full = (
    campaign("counts", 10**5, lhv_fraction=np.linspace(0, 0.3, 31).tolist()),
    campaign("full", 80, lhv_fraction=np.linspace(0.02, 0.2, 10).tolist()),
)
panel.plot(counts.lhv_fraction, 1 - counts.predicted_bell_abort, label="Bell check, exact")
points(panel, counts.lhv_fraction[::2], counts[::2], accepted=True, fmt="o", label="counts engine")
points(panel, full.lhv_fraction, full, accepted=True, fmt="s", label="full protocol, 80 trials")
panel.axvline(0.04 / (2 - 2**0.5), color="black", linestyle=":", label="share that mimics the 1% device")
save("acceptance", pd.concat([counts, full]), figure)
