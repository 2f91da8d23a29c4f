"""Where the bits of the README's run go."""

import sim
from experiments.figures.output import FOLDER

sim.plan(rounds=1e7, noise=0.02).plot().savefig(FOLDER / "budget.png", dpi=90, metadata={"Software": None})
