"""Does ε_EC hold at 1e-4, 1e-6 and 1e-9? Splitting on sources and lengths that the calibration never saw.

Each case runs under the cost model's own cap. Words after the module's name choose the cases that have one.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from math import ceil

import numpy as np

import sim
from sim.basics.rounding import up
from sim.campaign.rare.estimates import Rates
from sim.campaign.rare.repeats import Splitter

REPEATS, LOOKS, CONFIDENCE, DEPTH = 6, 4, 0.99, 0.03
"""While a case is undecided, so many repeats are added. Four looks at 99% have a confidence of at least 96%."""
CASES = {
    "2.7% errors": (200_000, 1e-6, {"noise": 0.027}),
    "qubits at 93%": (80_000, 1e-6, {"efficiency": 0.93}),
    "2.9% errors, with 16% tests": (40_000, 1e-9, {"noise": 0.029, "protocol": "single-basis", "gamma": 0.16}),
    "5% errors and 15% flips": (12_000, 1e-6, {"noise": 0.05, "flip": 0.15}),
    "0.4% errors": (20_000, 1e-6, {"noise": 0.004}),
    "7% errors": (10_000, 1e-6, {"noise": 0.07}),
    "qubits at 97%": (7000, 1e-9, {"efficiency": 0.97}),
    "1.7% errors": (5000, 1e-9, {"noise": 0.017}),
}
"""The corrected bits, the least ε_EC, and the options of the plan."""


def check(name: str, eps_ec: float) -> str:
    bits, _, options = CASES[name]
    options = {"protocol": "coordinated", "gamma": 0.5, "flip": 0} | options
    plan = sim.plan(rounds=2 * bits if options["protocol"] == "coordinated" else bits, **options)
    cap = ceil(plan.correction.leak(plan.rounds, plan.gamma, plan.flip).cap(eps_ec))
    claim = replace(plan.claim, ec_max=cap, parameters=plan.parameters | {"eps_ec": eps_ec})
    splitter = Splitter(replace(plan, claim=claim), [(plan.rounds, plan.device.table)], DEPTH)
    rng = np.random.default_rng(list(CASES).index(name))
    ladders = splitter.pilot(rng, lambda *level: None)
    repeats = []
    for _ in range(LOOKS):
        repeats += [splitter.repeat(ladders, rng) for _ in range(REPEATS)]
        found = Rates.of(repeats, CONFIDENCE).decoding
        if not found.low <= eps_ec < found.high:
            break
    verdict = "holds" if found.high <= eps_ec else "FAILS" if found.low > eps_ec else "undecided"
    rate = f"{found.rate:.1g}, at most {up(found.high, '.1g')}, from {len(repeats)} repeats"
    return f"{name}, {bits:,} bits, {eps_ec:.0e}: {verdict}; {rate}"


if __name__ == "__main__":
    jobs = [(name, eps_ec) for name, (_, least, _) in CASES.items() for eps_ec in dict.fromkeys([1e-4, 1e-6, least])]
    chosen = [job for job in jobs if any(word in f"{job[0]}, {job[1]:.0e}" for word in sys.argv[1:] or [""])]
    with ProcessPoolExecutor() as pool:
        for line in pool.map(check, *zip(*chosen, strict=True)):
            print(line, flush=True)
