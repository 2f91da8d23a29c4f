"""Does ε_EC hold at 1e-4, 1e-6 and 1e-9? Splitting on sources and lengths that the calibration never saw.

Each case runs under the cost model's cap for its least ε_EC. The cap for 1e-4 is judged by the same repeats, as the
chance of a leak above it. That is a little too high, since Bob tries harder at a real cap.
Words after the module's name choose the cases that contain one of them.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from math import ceil

import numpy as np

import sim
from sim.campaign.rare.estimates import Rates, estimate
from sim.campaign.rare.repeats import Splitter

REPEATS, CONFIDENCE, DEPTH = 6, 0.99, 0.03
CASES = {
    "2.7% errors": (200_000, 1e-6, {"noise": 0.027}),
    "qubits at 93%": (80_000, 1e-6, {"efficiency": 0.93}),
    "2.9% errors, with 16% tests": (40_000, 1e-6, {"noise": 0.029, "protocol": "single-basis", "gamma": 0.16}),
    "5% errors and 15% flips": (12_000, 1e-6, {"noise": 0.05, "flip": 0.15}),
    "0.4% errors": (20_000, 1e-6, {"noise": 0.004}),
    "7% errors": (10_000, 1e-6, {"noise": 0.07}),
    "qubits at 97%": (7000, 1e-9, {"efficiency": 0.97}),
    "1.7% errors": (5000, 1e-9, {"noise": 0.017}),
}
"""The corrected bits, the least ε_EC, and the options of the plan."""


def check(name: str) -> str:
    bits, eps_ec, options = CASES[name]
    options = {"protocol": "coordinated", "gamma": 0.5, "flip": 0} | options
    plan = sim.plan(rounds=2 * bits if options["protocol"] == "coordinated" else bits, **options)
    model = plan.correction.leak(plan.rounds, plan.gamma, plan.flip)
    claim = replace(plan.claim, ec_max=ceil(model.cap(eps_ec)), parameters=plan.parameters | {"eps_ec": eps_ec})
    splitter = Splitter(replace(plan, claim=claim), [(plan.rounds, plan.device.table)], DEPTH)
    rng = np.random.default_rng(list(CASES).index(name))
    ladders = splitter.pilot(rng, lambda *level: None)
    repeats = [splitter.repeat(ladders, rng) for _ in range(REPEATS)]
    width = min(np.diff(sorted({least for own in repeats for least, _ in own.leaks})))
    above = [sum(chance for least, chance in own.leaks if least + width > model.cap(1e-4)) for own in repeats]
    milder = [replace(own.decoding, rate=own.decoding.rate + more) for own, more in zip(repeats, above, strict=True)]
    found = {1e-4: estimate(milder, CONFIDENCE), eps_ec: Rates.of(repeats, CONFIDENCE).decoding}
    verdicts = (
        f"{bound:g} {'holds' if own.high <= bound else 'FAILS' if own.low > bound else 'undecided'}: "
        f"{own.rate:.1g}, at most {own.high:.1g}"
        for bound, own in found.items()
    )
    return f"{name}, {bits:,} bits: {'; '.join(verdicts)}"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for line in pool.map(check, [name for name in CASES if any(word in name for word in sys.argv[1:] or [""])]):
            print(line, flush=True)
