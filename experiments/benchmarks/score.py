"""The score theorem: plans at 1.08 times the Shannon limit beside the published theorems, and then real keys.

Times are from the shell.
"""

import json
import tempfile
from pathlib import Path

from experiments.benchmarks.timing import diqkd, run_to_key

OXFORD, NOISE = "--device oxford-2022 --soundness 1e-10", "--noise 2% --rounds 1e7"
PLANS = [
    (f"{OXFORD} --rounds 1.5e6 --protocol single-basis", "chsh"),
    (f"{OXFORD} --rounds 1.5e6 --protocol single-basis", "table"),
    (f"{OXFORD} --rounds 5e4 --protocol single-basis", "table"),
    *((f"{OXFORD} --rounds 1.5e6 --protocol {name}", "table") for name in ("sifted", "biased")),
    *((f"{NOISE} --protocol {name}", "table") for name in ("sifted", "biased", "single-basis", "preshared")),
]
RUNS = [
    f"{OXFORD} --rounds 1.5e6 --protocol single-basis --score table",
    f"{OXFORD} --rounds 7e4 --protocol single-basis --score table",
    "--device delft-2015 --rounds 1.5e7 --proof score",
    "--noise 8.55% --rounds 6e8 --proof score",
]

with tempfile.TemporaryDirectory() as folder:
    for words, score in PLANS:
        planning, _, text = diqkd(f"plan {words} --score {score} --ec 1.08 --json")
        Path(folder, "plan.json").write_text(text)
        loading = diqkd(f"plan --plan {folder}/plan.json")[0]
        published = (
            None if "biased" in words else json.loads(diqkd(f"plan {words} --ec 1.08 --json")[2])["net_key_length"]
        )
        bits = json.loads(text)["net_key_length"]
        times = f"{planning:.1f} s, loads in {loading:.1f} s"
        print(f"{words} --score {score}: {bits:,} bits (published {published}); {times}", flush=True)
for words in RUNS:
    run_to_key(words)
