"""The Oxford plan under each allowance: its key, the times to plan and to verify it, and a real key under all three."""

import json
import tempfile
from pathlib import Path

from experiments.benchmarks.timing import diqkd, run_to_key

OXFORD = "--device oxford-2022 --rounds 1.5e6 --soundness 1e-10 --protocol single-basis --score table"
LEAK = "--allow leakage=5e-3 --allow leak-states=4"
ALL = f"--allow bias=1e-3 --allow crosstalk=1e-3 {LEAK}"

with tempfile.TemporaryDirectory() as folder:
    for allow in ("", "--allow bias=1e-3", "--allow bias=1e-2", "--allow crosstalk=1e-3", LEAK, ALL):
        planning, _, plan = diqkd(f"plan {OXFORD} --ec 1.08 {allow} --json")
        Path(folder, "plan.json").write_text(plan)
        diqkd(f"certify --plan {folder}/plan.json --out {folder}/proof.json")
        verifying, _, verdict = diqkd(f"verify {folder}/proof.json --json")
        bits = json.loads(verdict)["key_length"]
        print(
            f"{allow or 'none'}: {bits:,} bits, planned in {planning:.1f} s, verified in {verifying:.1f} s", flush=True
        )
run_to_key(f"{OXFORD} {ALL}")
