"""How closely `collect --engine splitting` measures a rare decoding abort in a given time, on all cores.

The plan is `coordinated` with 5e4 rounds. Our decoder keeps its promises with room to spare, so we set the caps.
"""

import tempfile
import time
from pathlib import Path

import sim
from sim.basics.workers import usable_cores

SCENARIO = {"protocol": "coordinated", "rounds": 5e4, "noise": 0.013, "gamma": 0.2642, "flip": 0}
CAPS = {4960: (1e-5, 6), 5200: (1e-8, 4)}
"""For each, the completeness of its plan, and the minutes after which no more repeats are started."""

if __name__ == "__main__":
    for cap, (completeness, minutes) in CAPS.items():
        plan, start = sim.plan(**SCENARIO, ec_max=cap, completeness=completeness), time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            store, repeats, step = Path(folder) / "rare.db", 0, 4 * usable_cores()
            while time.monotonic() < start + 60 * minutes:
                sim.collect(store, repeats := repeats + step, plan=plan, engine="splitting")
            for confidence in (0.95, 0.999):
                rate, low, high, _ = sim.report(store, confidence=confidence).tasks[0].rates.decoding
                print(
                    f"cap {cap}: {rate:.2g}, from {low:.2g} to {high:.2g} at {confidence:.1%}, by {repeats} repeats in "
                    f"{(time.monotonic() - start) / 60:.0f} minutes",
                    flush=True,
                )
