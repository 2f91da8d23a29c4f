"""Variable lengths at the Oxford point: real keys against the plan's prediction, and the optimal adversary."""

import tempfile
from pathlib import Path

import sim

OXFORD = {"device": "oxford-2022", "soundness": 1e-10, "protocol": "single-basis", "score": "table"}
CAMPAIGNS = [(1.5e6, 40, {}), (4e4, 500, {}), (1.5e6, 6, {"true_noise": 0.035}), (1.5e6, 10, {"adversary": "optimal"})]

if __name__ == "__main__":
    for rounds, trials, deviation in CAMPAIGNS:
        plan = sim.plan(**OXFORD, length="variable", rounds=rounds)
        with tempfile.TemporaryDirectory() as folder:
            sim.collect(Path(folder, "store.db"), trials, plan=plan, **deviation)
            (task,) = sim.report(Path(folder, "store.db")).tasks
        details = "; ".join(check.detail for check in task.checks if check.name in ("key-length", "secrecy-budget"))
        verdict = "passes" if task.passed else "FAILS"
        print(
            f"{rounds:,.0f} rounds, {task.real_device}: {verdict}, {task.tally.accepted} keys of {trials}; {details}",
            flush=True,
        )
