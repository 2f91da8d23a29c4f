"""Heralded links and measured states."""

import json
from collections import defaultdict
from itertools import product
from math import factorial, prod, sqrt
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import unitary_group

import sim
from sim.devices.sources.links import OnePhoton, TwoPhoton
from sim.planning.planner import PublishedPlanner
from tests.sim.test_checks import _seeds_apart_from_last_digits, judged  # noqa: F401

LINK_I = {"efficiency": 0.02, "visibility": 0.94, "dark-counts": 1e-6, "white-noise": 0.02}
LINK_I |= {"readout-errors": (0.001, 0.002), "attempt-time": "2us", "duty": 0.3}
LINK_II = {"efficiency": 0.02, "visibility": 0.96, "dark-counts": 1e-6, "phase-noise": 0.15, "coherence-time": 0.3}
LINK_II |= {"white-noise": 0.01, "readout-errors": "0.002,0.004", "attempt-time": 12e-6, "duty": 0.15}
VARIABLE = {"protocol": "single-basis", "length": "variable"}
QUICK = {"protocol": "coordinated", "flip": 0}
BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / sqrt(2)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def paths(party, efficiency, overlap, polarisation):
    """The amplitude for a photon to end in each mode: (detector, polarisation, wave packet), or lost."""
    packets = {0: 1} if party == 0 else {0: sqrt(overlap), 1: sqrt(1 - overlap)}
    ends = {
        (port, polarisation, packet): (-1) ** (party * port) * own * sqrt(efficiency / 2)
        for port in (0, 1)
        for packet, own in packets.items()
    }
    return ends | {(f"lost by {party}", polarisation, 0): sqrt(1 - efficiency)}


def sum_over_paths(two_photons, efficiencies, overlap, dark, bright):
    amplitudes = defaultdict(lambda: np.zeros(4))
    for qubits in product((0, 1), repeat=2):
        emitters = [party for party in (0, 1) if two_photons or qubits[party]]
        photons = [paths(party, efficiencies[party], overlap, qubits[party] * two_photons) for party in emitters]
        start = 0.5 if two_photons else prod(sqrt(bright if own else 1 - bright) for own in qubits)
        for chosen in product(*(own.items() for own in photons)):
            modes = tuple(sorted((mode for mode, _ in chosen), key=str))
            bosons = sqrt(prod(factorial(modes.count(mode)) for mode in set(modes)))
            amplitudes[modes][2 * qubits[0] + qubits[1]] += start * bosons * prod(own for _, own in chosen)
    detectors, matrix = list(product((0, 1), range(1 + two_photons))), np.zeros((4, 4))
    for (modes, vector), ports in product(amplitudes.items(), product((0, 1), repeat=1 + two_photons)):
        clicked, lit = {(port, kind) for kind, port in enumerate(ports)}, {mode[:2] for mode in modes}
        chance = prod((own in clicked) if own in lit else dark if own in clicked else 1 - dark for own in detectors)
        corrected = vector * [1, 1, *[(-1) ** sum(ports)] * 2]
        matrix += chance * np.outer(corrected, corrected)
    return matrix


@pytest.mark.parametrize("kind", [OnePhoton, TwoPhoton])
def test_heralded_states_are_sums_over_the_photons_paths(kind):
    for alice, bob, overlap, dark, bright in np.random.default_rng(1).random((50, 5)) * [1, 1, 1, 0.3, 0.5]:
        own = {"bright": bright} if kind is OnePhoton else {}
        source = kind(efficiency=(alice, bob), visibility=overlap, dark_counts=dark, attempt_time=1, **own)
        expected = sum_over_paths(kind is TwoPhoton, (alice, bob), overlap, dark, bright)
        assert source.event_rate({}) * source.state() == pytest.approx(expected, abs=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distance", "bright", "rate", "qber"),
    [(10, 0.045, 3.462738, 0.0481), (50, 0.035, 0.254581, 0.0455), (100, 0.03, 0.035741, 0.0494)],
)
def test_reference_rates_and_errors(distance, bright, rate, qber):
    plan = sim.plan(
        protocol="single-basis",
        source="one-photon",
        set=LINK_II | {"distance": distance, "bright": bright},
        duration="600h",
    )
    assert plan.event_rate == pytest.approx(rate, abs=1e-6) and plan.qber == pytest.approx(qber, abs=5e-5)
    assert plan.rounds == round(600 * 3600 * plan.event_rate) and plan.device.settings["bright"] == bright


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "parameters", "duration", "reference", "key_axis"),
    [
        ("two-photon", LINK_I, "8h", 396_374, 2),
        ("one-photon", LINK_II | {"distance": 10}, "600h", 1_485_797, 0),
        ("one-photon", LINK_II | {"distance": 50}, "600h", 79_276, 0),
    ],
)
def test_reference_keys_and_real_ones(source, parameters, duration, reference, key_axis):
    options = VARIABLE | {"source": source, "set": parameters, "duration": duration}
    plan = sim.plan(**options, ec=1.08)
    assert 0.99 < plan.key_length / reference < 1.04 and abs(plan.device.settings["alice"][0][key_axis]) > 0.99
    outcome = sim.run(plan, 1)
    assert outcome.keys_equal and outcome.key_length > 0.6 * reference


@pytest.mark.slow
def test_at_100_km_600_hours_give_no_key_and_the_plan_says_how_many_do():
    options = VARIABLE | {"source": "one-photon", "set": LINK_II | {"distance": 100}}
    plan = sim.plan(**options, duration="600h")
    assert not plan.key_length and plan.min_efficiency is None
    assert sim.plan(**options, duration=1.05 * plan.min_rounds / plan.event_rate).key_length


@pytest.mark.parametrize("options", [QUICK, pytest.param(VARIABLE | {"protocol": "biased"}, marks=pytest.mark.slow)])
def test_a_time_far_too_short_does_not_blame_the_link(options):
    options = options | {"source": "one-photon", "set": LINK_II}
    plan = sim.plan(**options, duration="10s")
    seconds = plan.min_rounds / plan.event_rate
    assert not plan.key_length and plan.device.chsh > 2.4
    assert sim.plan(**options, duration=1.05 * seconds).key_length
    assert not sim.plan(**options, duration=0.85 * seconds).key_length


@pytest.mark.slow
def test_the_brightness_is_best_for_the_time_under_a_published_theorem():
    options = QUICK | {"source": "one-photon", "duration": "100h"}
    plan = sim.plan(**options, set=LINK_II)
    for factor in (0.8, 1.25):
        other = sim.plan(**options, set=LINK_II | {"bright": factor * plan.device.settings["bright"]})
        assert 0.8 * plan.key_length < other.key_length < plan.key_length


def werner(vector, weight=0.96):
    return weight * np.outer(vector, np.conj(vector)) + (1 - weight) * np.eye(4) / 4


def turned(state, seed):
    unitary = np.kron(*unitary_group.rvs(2, 2, random_state=seed))
    return unitary @ state @ unitary.conj().T


def test_every_bell_state_and_any_rotation_gives_the_key_of_a_werner_state(diqkd):
    expected = sim.plan(**QUICK, noise=0.02, rounds=1e6).key_length
    for state in [*map(werner, BELL), turned(werner(BELL[3]), 1)]:
        np.save("rho.npy", state)
        plan = diqkd("plan --protocol coordinated --flip 0 --rounds 1e6 --source state --set file=rho.npy --json").json
        settings = plan["device"]["settings"]
        assert plan["key_length"] == pytest.approx(expected, rel=1e-3) and settings["fidelity"] == pytest.approx(0.97)
        hers, his = (np.tensordot(settings[party], PAULI, 1) for party in ("alice", "bob"))
        means = [[np.trace(state @ np.kron(a, b)).real for b in his] for a in hers]
        assert means == pytest.approx(0.96 * np.array([[1, 0, 0.7071, 0.7071], [0, 1, 0.7071, -0.7071]]), abs=2e-3)


@pytest.mark.parametrize("proof", ["published", pytest.param("score", marks=pytest.mark.slow)])
def test_an_uneven_state_gives_the_same_key_however_it_is_turned(proof):
    state = 0.93 * werner([0.8, 0, 0, 0.6], 0.99) + 0.04 * werner(BELL[1], 1) + 0.03 * werner([0, 0.6, 0.8j, 0], 1)
    options = {"protocol": "single-basis", "proof": proof, "rounds": 1e7, "source": "state"}
    keys = [
        sim.plan(**options, set={"file": own, "readout-errors": (0, 0.01)}).key_length
        for own in (state, turned(state, 2))
    ]
    assert keys[0] > 1e5 and keys[1] == pytest.approx(keys[0], rel=0.005)


@pytest.mark.parametrize("words", ["", "--proof score", "--length variable --key-bits 100"])
def test_a_separable_state_gives_no_key_and_the_reason(diqkd, words):
    np.save("rho.npy", turned(werner(BELL[0], 0.3), 3))
    shown = diqkd(f"plan --source state --set file=rho.npy {words}").out
    assert "No key" in shown and "its state is separable" in shown


def test_a_stored_plan_needs_no_file_for_adversaries_and_real_devices(diqkd):
    Path("in").mkdir()
    np.save("in/rho.npy", turned(werner(BELL[2], 0.98), 4))
    Path("in/s.toml").write_text(
        'source = "state"\nrounds = 1e5\n[set]\nfile = "rho.npy"\nreadout-errors = [0.002, 0.004]'
    )
    sim.plan(scenario="in/s.toml", **QUICK).save("plan.json")
    Path("in/rho.npy").unlink()
    plan = sim.Plan.load("plan.json")
    assert plan.to_dict() == json.loads(Path("plan.json").read_text()) and "θ =" in diqkd("plan --plan plan.json").out
    for adversary in ("lhv", "burst", "memory"):
        assert judged(plan, 2, adversary=adversary).passed
    rounds = sim.sample(plan, 1, true={"white-noise": 0.2})
    assert np.mean((rounds["a"] != rounds["b"])[rounds["y"] < 2]) == pytest.approx(0.113, abs=0.004)


@pytest.mark.slow
def test_a_link_drifts_in_its_parameters_at_the_planned_settings():
    plan = sim.plan(**QUICK, source="one-photon", set=LINK_II | {"bright": 0.02}, rounds=4e5)
    for own in (plan, sim.Plan.from_dict(plan.to_dict())):
        Path("store.db").unlink(missing_ok=True)
        assert judged(own, 100, engine="counts", true={"phase-noise": (0.15, 0.1)}).tally.accepted > 95
        assert judged(own, 100, engine="counts", true={"distance": 200}).tally.accepted == 0
    assert judged(plan, 2, adversary="lhv").passed


SHORTEST = [
    {"protocol": "coordinated"},
    {"protocol": "single-basis", "proof": "score", "flip": 0},
    *(
        pytest.param(options, marks=pytest.mark.slow)
        for options in [
            {},
            {"protocol": "preshared"},
            {"protocol": "single-basis"},
            {"protocol": "biased"},
            {"protocol": "randomness"},
            {"protocol": "single-basis", "proof": "score", "efficiency": 0.92},
        ]
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize("options", SHORTEST)
def test_key_bits_is_tight(options):
    plan = sim.plan(**options, key_bits=25_600)
    assert 25_600 <= plan.net_key_length < 25_856
    assert sim.plan(**options, rounds=round(0.97 * plan.rounds)).net_key_length < 25_600


@pytest.mark.slow
@pytest.mark.parametrize("options", [QUICK, {"protocol": "single-basis", "proof": "score"}])
def test_key_bits_chooses_the_brightness_for_the_least_time(options):
    options = options | {"source": "one-photon", "set": LINK_II | {"distance": 20}}
    plan = sim.plan(**options, key_bits=10_000)
    assert sim.plan(**options, duration=0.97 * plan.duration_seconds).net_key_length < 10_000 <= plan.net_key_length


@pytest.mark.slow
def test_a_variable_length_misses_its_key_bits_as_rarely_as_the_completeness():
    plan = sim.plan(**VARIABLE, flip=0, key_bits=5000, completeness=0.05)
    law = plan.forecast.lengths
    lengths = law.draw([(plan.rounds, plan.device.table)], plan.leak.mean, 100_000, np.random.default_rng(1))
    assert np.mean(lengths < 5000) == pytest.approx(0.05, abs=0.004)


@pytest.mark.slow
def test_an_engineer_gets_a_hundred_keys(diqkd):
    assert diqkd("run --key-bits 25600 --seed 1 --out keys --key-format etsi").status == 0
    assert len(json.loads(Path("keys/alice.key").read_text())["keys"]) == 100


@pytest.mark.slow
def test_durations_and_presets(refusal):
    options = {"protocol": "coordinated", "device": "oxford-2022"}
    assert [sim.plan(**options, duration=own).rounds for own in (1000, "90min", "8 h")] == [52_700, 284_580, 1_517_760]
    Path("s.toml").write_text("rounds = 1e5")
    assert sim.plan(**options, scenario="s.toml", duration="2d", event_rate=1).rounds == 172_800
    for words, message in {
        "--duration 8h": "--event-rate",
        "--duration 8m --event-rate 1": "unknown unit",
        "--duration 1e9 --event-rate 1e9": "limit",
        "--rounds 1e6 --key-bits 100": "only one",
        "--key-bits 1e15": "out of reach",
        "--source one-photon --efficiency 0.1": "attempt-time",
        "--source two-photon --efficiency 0.1 --set attempt-time=1us --set bright=0.1": "no parameter",
        "--source state": "file",
    }.items():
        assert message in refusal(f"plan {words}")


@pytest.mark.slow
def test_a_sweep_over_the_distance(diqkd):
    words = (
        "--source two-photon --efficiency 0.1 --visibility 0.96 --set attempt-time=2us --protocol coordinated --flip 0"
    )
    done = diqkd(f"plan {words} --duration 1d --sweep distance=0,30,120 --workers 1 --plot d.svg --json").json
    assert done["seconds_to_key"] == sorted(done["seconds_to_key"]) and done["seconds_to_key"][-1] > 86_400
    assert [plan["key_bits_per_day"] > 0 for plan in done["plans"]] == [True, True, False]
    assert Path("d.svg").read_text().count('id="axes_') == 2


def test_a_sweep_rounds_its_rounds_and_plans_once_for_values_that_change_no_plan(monkeypatch):
    planned, plan = [], PublishedPlanner.plan
    monkeypatch.setattr(PublishedPlanner, "plan", lambda self: planned.append(self) or plan(self))
    over = {"rounds": [1e6 + 0.2, 1e6 - 0.3], "duty": [0.1, 0.2]}
    done = sim.sweep(
        over, workers=1, **QUICK, source="two-photon", set={k: v for k, v in LINK_I.items() if k != "duty"}
    )
    assert len(planned) == 1 and {own.rounds for own in done.plans} == {10**6}
    assert [own.device.settings["duty"] for own in done.plans] == [0.1, 0.2] * 2
    assert done.plans[1].event_rate == pytest.approx(30.011759 * 2 / 3)
