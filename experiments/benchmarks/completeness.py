"""Aborts against ε_EC and ε_PE in full campaigns, for short and long runs and several kinds of device.

The stores stay in build/campaigns, so an interrupted run resumes and `diqkd report` can open them.
Words after the module's name choose the campaigns that contain one of them.
"""

import sys
from pathlib import Path

import sim

FOLDER = Path(__file__).parents[2] / "build" / "campaigns"
CAMPAIGNS = {
    "oxford": (150, {"protocol": "single-basis", "device": "oxford-2022", "rounds": 1.5e6, "soundness": 1e-10}),
    "lossy-long": (10, {"rounds": 2e7, "efficiency": 0.96}),
    "flips": (80, {"protocol": "coordinated", "rounds": 3e6, "noise": 0.03, "flip": 0.125}),
    "1e7-tight": (60, {"rounds": 1e7, "completeness": 0.5}),
    "default": (3000, {}),
    "small": (6000, {"protocol": "coordinated", "rounds": 5e4, "noise": 0.013}),
    "lossy": (1000, {"protocol": "coordinated", "rounds": 1e6, "efficiency": 0.97}),
    "score": (10_000, {"protocol": "single-basis", "proof": "score", "rounds": 4e4, "noise": 0.01}),
    "1e7": (300, {"rounds": 1e7}),
    "rare": (60_000, {"protocol": "coordinated", "rounds": 2e4, "noise": 0.005, "completeness": 6e-4}),
}

if __name__ == "__main__":
    for name in (name for name in CAMPAIGNS if any(word in name for word in sys.argv[1:] or [""])):
        trials, options = CAMPAIGNS[name]
        (identity,) = sim.collect(store := FOLDER / f"{name}.db", trials, **options).tasks
        (task,) = (task for task in sim.report(store).tasks if task.task == identity)
        tally, plan = task.tally, task.plan
        print(
            f"{name} {'passes' if task.passed else 'FAILS'}: {tally.trials} trials, "
            f"{tally.wrong_guesses} wrong guesses (ε_EC {plan.parameters['eps_ec']:.2g}), "
            f"{tally.aborts_bell_test} Bell aborts ({tally.trials * task.predicted_bell_abort:.1f} expected), "
            f"{tally.key_mismatches} mismatches; leak "
            f"{tally.total_leak / tally.trials:,.0f} on average and {tally.most_leak:,} at most, of {plan.ec_max:,}",
            flush=True,
        )
