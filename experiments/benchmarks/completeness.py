"""Wrong guesses against ε_EC in full campaigns, at error rates on and between the calibration's rows."""

import tempfile
from pathlib import Path

import sim

CAMPAIGNS = [
    (1000, {}),
    (30, {"rounds": 1e7}),
    (40, {"protocol": "single-basis", "device": "oxford-2022", "rounds": 1.5e6, "soundness": 1e-10}),
    (40, {"protocol": "coordinated", "rounds": 1e6, "efficiency": 0.97}),
    (10, {"protocol": "coordinated", "rounds": 3e6, "noise": 0.03, "flip": 0.125}),
    (2000, {"protocol": "coordinated", "rounds": 5e4, "noise": 0.013}),
]

if __name__ == "__main__":
    for trials, options in CAMPAIGNS:
        with tempfile.TemporaryDirectory() as folder:
            sim.collect(store := Path(folder, "store.db"), trials, **options)
            (task,) = sim.report(store).tasks
        tally, eps_ec = task.tally, task.plan.parameters["eps_ec"]
        print(options, "passes" if task.passed else "FAILS", end=": ")
        print(f"{tally.wrong_guesses} wrong guesses in {trials} (ε_EC {eps_ec:.2g}), ", end="")
        print(f"{tally.aborts_bell_test} Bell aborts, {tally.key_mismatches} mismatches", flush=True)
