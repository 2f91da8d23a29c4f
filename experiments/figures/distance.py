"""The time to a first key, and the bits a day, against the distance for a link of each kind."""

import pandas as pd

import sim
from experiments.figures.output import panels, save

SHARED = {"efficiency": 0.02, "dark-counts": 1e-6}
LINKS = {
    "two-photon": (
        {"visibility": 0.94, "white-noise": 0.02, "readout-errors": (0.001, 0.002), "attempt-time": 2e-6, "duty": 0.3},
        [0, 3, 10, 30, 60],
    ),
    "one-photon": (
        {"visibility": 0.96, "phase-noise": 0.15, "coherence-time": 0.3, "white-noise": 0.01}
        | {"readout-errors": (0.002, 0.004), "attempt-time": 12e-6, "duty": 0.15},
        [0, 3, 10, 30, 60, 100],
    ),
}

figure, (times, rates) = panels(
    ("distance in km", "hours to a first key (estimated)"), ("distance in km", "key bits a day, in runs of 600 h")
)
rows = []
for name, (parameters, distances) in LINKS.items():
    options = {"protocol": "single-basis", "length": "variable", "duration": "600h"}
    done = sim.sweep({"distance": distances}, source=name, set=SHARED | parameters, workers=1, **options)
    hours = [seconds / 3600 for seconds in done.seconds_to_key]
    bits = [plan.key_bits_per_day or float("nan") for plan in done.plans]
    times.semilogy(distances, hours, marker="o", label=name)
    rates.semilogy(distances, bits, marker="o", label=name)
    rows += zip([name] * len(distances), distances, hours, bits, strict=True)
save("distance", pd.DataFrame(rows, columns=["link", "distance_km", "hours_to_first_key", "bits_per_day"]), figure)
