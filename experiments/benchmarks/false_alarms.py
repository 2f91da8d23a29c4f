"""How often honest logs fail the gate's checks at a raised level, on every protocol, steady and with drift."""

from collections.abc import Iterator

import numpy as np

import sim
from sim.formats.files import LabFiles, paths_of
from sim.formats.survey import survey_log
from sim.lab.evidence import evidence_of, rounds_to_count
from sim.protocol import gate

TRIALS, RAISED_LEVEL = 1000, 0.05
_STATISTICAL = ("repeated-rounds", "inputs", "ordered-rows", "invert", "signalling", "beyond-quantum")
_PROTOCOLS = ("sifted", "preshared", "coordinated", "single-basis", "biased", "randomness")


def _pair(weak: float, turn: float = 0.0, noise: float = 0.0) -> sim.TableDevice:
    """cos(weak)|00⟩ + sin(weak)|11⟩, with some white noise. The angles of its measurements are scaled by `turn`."""
    vector = np.array([np.cos(weak), 0, 0, np.sin(weak)])
    state = (1 - noise) * np.outer(vector, vector) + noise * np.eye(4) / 4
    angles = turn * np.pi / 4 * np.array([0, 2, 1, -1])
    return sim.TableDevice.from_state(state, alice=angles[:2], bob=angles)


_DEVICES = {
    "at Tsirelson's bound": _pair(np.pi / 4, 1),
    "drifting": sim.Drift([_pair(weak, 1, 0.3 * (np.pi / 4 - weak)) for weak in np.linspace(np.pi / 4, 0.45, 32)]),
    "nearly constant": _pair(0.015, 0.02),
}
"""The second drifts in S, in the QBER and in the bias of its outputs. The third gives a 1 about once in 2,000 rounds,
as the 2015 NIST experiment did."""
SCENARIOS = {f"{protocol}, {device}": (protocol, device) for protocol in _PROTOCOLS for device in _DEVICES}


def p_values_of(scenario: str, trials: int) -> Iterator[dict[str, float]]:
    """For each honest log, that of every check. Bob's output is turned over by a herald, so that is checked too."""
    protocol, device = SCENARIOS[scenario]
    plan = sim.plan(protocol=protocol, rounds=50_000, noise=0.01, invert="b:herald=1")
    for seed in range(trials):
        log = sim.sample(plan, seed, device=_DEVICES[device])
        herald = np.random.default_rng(seed).integers(2, size=plan.rounds, dtype=np.uint8)
        source = LabFiles(paths=paths_of(log | {"b": log["b"] ^ herald, "herald": herald}), invert=plan.inversions)
        evidence = evidence_of(survey_log(source, **rounds_to_count(plan)), source, plan.labelling)
        faults = {name: gate.CHECKS[name](evidence, plan) for name in _STATISTICAL}
        yield {name: min(1.0, fault[0]) if fault else 1.0 for name, fault in faults.items()}


if __name__ == "__main__":
    print(f"Of {TRIALS:,} logs, the share with a p-value below {RAISED_LEVEL}: {', '.join(_STATISTICAL)}; the least")
    for name in SCENARIOS:
        found = np.array([list(each.values()) for each in p_values_of(name, TRIALS)])
        shares = " ".join(f"{share:.4f}" for share in (found < RAISED_LEVEL).mean(axis=0))
        print(f"{name:36} {shares}  {found.min():.1e}", flush=True)
