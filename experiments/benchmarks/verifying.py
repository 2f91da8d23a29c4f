"""`diqkd verify` on the plans of the manual; and every shipped entropy line in ball arithmetic.

With the word `quick` it leaves out the plan at 79.6% efficiency and the lines.
"""

import json
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import security
from experiments.benchmarks.links import LINK_I, LINK_II, VARIABLE
from experiments.benchmarks.timing import diqkd
from security.proofs.entropy import LineBound
from security.search.lines import PAPER_LINES, tabulated_flips
from security.search.proving import certificate_for

OXFORD = "--device oxford-2022 --rounds 1.5e6 --soundness 1e-10 --protocol single-basis"
LOSSY = "--protocol single-basis --proof score --efficiency"
PLANS = [
    "--rounds 1e7",
    "--rounds 1e7 --proof score",
    "--rounds 1e6 --protocol preshared",
    "--noise 8.55% --rounds 5.3e9",
    "--noise 8.55% --rounds 6e8 --proof score",
    "--protocol randomness --rounds 1e5",
    OXFORD,
    f"{OXFORD} --score table --length variable",
    f"--chsh 2.61 --qber 2.9% --rounds 4e5 {VARIABLE}",
    f"{LINK_I} {VARIABLE} --duration 8h",
    f"{LINK_II} --set distance=50 {VARIABLE} --duration 600h",
    f"{LOSSY} 0.9 --rounds 1e8",
]
HARDEST = f"{LOSSY} 0.796 --rounds 1e15 --ec ideal"


def verify(words: str, folder: Path) -> None:
    (folder / "plan.json").write_text(diqkd(f"plan {words} --json")[2])
    diqkd(f"certify --plan {folder}/plan.json --out {folder}/proof.json")
    seconds, _, text = diqkd(f"verify {folder}/proof.json --json")
    verdict, plan = json.loads(text), json.loads((folder / "plan.json").read_text())
    assert verdict["valid"] and verdict["key_length"] in (plan["key_length"], None)
    print(f"{words}: {plan['key_length']:,} bits, {verdict['cells']:,} cells, {seconds:.1f} s", flush=True)


def fault(bound: LineBound) -> str | None:
    return security.verify(certificate_for(bound), "ball")


if __name__ == "__main__":
    everything = sys.argv[1:] != ["quick"]
    with tempfile.TemporaryDirectory() as scratch:
        for words in PLANS + [HARDEST] * everything:
            verify(words, Path(scratch))
    if everything:
        bounds = [
            LineBound(line, flip) for flip in tabulated_flips("certified") for line in security.entropy_lines(flip)
        ]
        bounds += [LineBound(line, flip) for flip, line in PAPER_LINES.items()]
        start = time.perf_counter()
        with ProcessPoolExecutor() as pool:
            faults = [own for own in pool.map(fault, bounds) if own]
        print(f"{len(bounds)} lines, {len(faults)} faults {faults}, {time.perf_counter() - start:.0f} s")
