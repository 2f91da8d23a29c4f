import subprocess
import sys

NAMES = ["decoding", "hashing", "checking", "sampling", "commands", "certifying", "reading", "scale"]
NAMES += ["awkward", "serving", "links", "verifying", "allowances", "schemes"]
NAMES += ["sites", "score", "lengths", "photonic", "efficiency", "leaks", "caps", "completeness", "noise"]
NAMES += ["distilling", "false_alarms", "coverage", "rare", "tails"]

if unknown := [word for word in sys.argv[1:] if word not in NAMES]:
    sys.exit(f"{unknown[0]} is no benchmark. Name some of these, or none to run all: {', '.join(sorted(NAMES))}.")
for name in sys.argv[1:] or NAMES:
    print(f"== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"experiments.benchmarks.{name}"], check=True)
