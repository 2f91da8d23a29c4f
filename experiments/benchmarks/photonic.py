"""Photonic experiments under `single-basis` with a score: plans, thresholds and real keys, from the shell."""

import json

from experiments.benchmarks.timing import diqkd, run_to_key

COMMON, SPDC = "--protocol single-basis --proof score", "--source spdc --dark-counts 1e-6"
PLANS = [f"--efficiency {efficiency} --rounds 1e8 --ec 1.08" for efficiency in (0.9, 0.88, 0.86)]
PLANS += [f"{SPDC} --efficiency {efficiency} --rounds 1e8 --ec 1.08" for efficiency in (0.95, 0.92)]
PLANS += [f"--efficiency {efficiency} --rounds 1e15 --ec ideal" for efficiency in (0.8, 0.796, 0.795)]
PLANS += ["--efficiency 0.82 --rounds 1e8", "--efficiency 0.831 --rounds 5e9"]
RUNS = ["--efficiency 0.9 --rounds 1e8", "--efficiency 0.86 --rounds 2e8", f"{SPDC} --efficiency 0.92 --rounds 1e8"]

for words in PLANS:
    seconds, _, text = diqkd(f"plan {COMMON} {words} --json")
    plan = json.loads(text)
    remedy = "" if plan["key_length"] else f", but from {plan['min_efficiency']} on"
    print(f"{words}: {plan['key_length']:,} bits{remedy}; {seconds:.0f} s", flush=True)
for words in RUNS:
    run_to_key(f"{COMMON} {words}")
