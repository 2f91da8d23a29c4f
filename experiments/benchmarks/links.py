"""Heralded links and published experiments: keys, and the time to plan them from the shell."""

import json

from experiments.benchmarks.timing import diqkd, run_to_key

LINK_I = (
    "--source two-photon --efficiency 0.02 --visibility 0.94 --dark-counts 1e-6 --set white-noise=0.02 "
    "--set readout-errors=0.001,0.002 --set attempt-time=2us --set duty=0.3"
)
LINK_II = (
    "--source one-photon --efficiency 0.02 --visibility 0.96 --dark-counts 1e-6 --set phase-noise=0.15 "
    "--set coherence-time=0.3 --set white-noise=0.01 --set readout-errors=0.002,0.004 --set attempt-time=12us "
    "--set duty=0.15"
)
VARIABLE = "--protocol single-basis --length variable"
EXPERIMENTS = {
    "oxford-2022": "--rounds 1.5e6 --soundness 1e-10",
    "ustc-atoms-2026": "--rounds 1.208e6 --soundness 1e-5",
    "ustc-ions-2026": "--rounds 405145 --soundness 1e-5",
}
THEOREMS = [
    "--protocol single-basis",
    "--protocol single-basis --score table",
    f"{VARIABLE} --score table",
    "--protocol biased --length variable --score table",
]


def show(label: str, words: str) -> None:
    seconds, _, text = diqkd(f"plan {words} --json")
    plan = json.loads(text)
    hours = (plan.get("min_rounds") or plan["rounds"]) / plan["event_rate"] / 3600
    print(f"{label}: {plan['key_length']:,} bits; a key in {hours:,.0f} h; planned in {seconds:.0f} s", flush=True)


if __name__ == "__main__":
    show("link I, 8 h", f"{LINK_I} {VARIABLE} --duration 8h --ec 1.08")
    for km in (10, 50, 100):
        show(f"link II, {km} km, 600 h", f"{LINK_II} --set distance={km} {VARIABLE} --duration 600h --ec 1.08")
    show("link II, 100 km, one bit", f"{LINK_II} --set distance=100 {VARIABLE} --key-bits 1")
    run_to_key(f"{LINK_I} {VARIABLE} --duration 8h")
    run_to_key(f"{LINK_II} --set distance=50 {VARIABLE} --duration 600h")
    for name, size in EXPERIMENTS.items():
        for theorem in THEOREMS:
            show(f"{name} {theorem}", f"--device {name} {size} {theorem}")
