"""The proof of a plan, as a referee checks it."""

import copy
import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import flint
import numpy as np
import pandas as pd
import pytest

import security
import sim
from security.proofs import run_check
from security.proofs.cover import GRID
from security.proofs.proof import Proof
from sim.planning.proof_file import proof_of
from sim.protocol.transcript import FREE, NOT_TRANSCRIBED

STORED = Path(__file__).parent / "stored"


@pytest.fixture(scope="module")
def variable():
    return sim.plan(protocol="single-basis", length="variable", rounds=40_000, noise=0.01, flip=0)


def certified(plan):
    Path("proof.json").write_text(json.dumps(proof := proof_of(plan)))
    return proof


def verified(diqkd, plan):
    plan.save("plan.json")
    assert diqkd("certify --plan plan.json --out proof.json --json").json["arithmetic"] == "ball"
    verdict = diqkd("verify proof.json --json").json
    assert verdict["valid"] and verdict["arithmetic"] == "ball", verdict["reason"]
    assert verdict["key_length"] == (None if plan.lengths else plan.key_length)
    names = ("soundness", "fingerprint", "assumptions")
    assert [verdict[name] for name in names] == [getattr(plan, name) for name in names]


@pytest.mark.parametrize("name", ["single-basis", "sifted-score"])
def test_a_plan_verifies(small_plans, diqkd, name):
    verified(diqkd, small_plans[name])


@pytest.mark.slow
def test_every_theorem_verifies(each_plan, diqkd):
    verified(diqkd, each_plan)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"bounds": "paper", "rounds": 1e9, "noise": 0.05},
        {"protocol": "coordinated", "rounds": 1e15},
        {"security": "collective", "rounds": 1e11, "tag_bits": 5},
        {"protocol": "single-basis", "rounds": 1e15, "noise": 0.07},
        {"protocol": "randomness", "rounds": 1e5, "length": "variable"},
        {"proof": "score", "rounds": 1e15},
        {"rounds": 1000},
    ],
)
def test_plans_at_the_edges_verify(diqkd, options):
    verified(diqkd, sim.plan(**options))


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(STORED.glob("plan-*.json")), ids=lambda path: path.stem)
def test_stored_plans_verify(diqkd, path):
    verified(diqkd, sim.Plan.load(path))
    stored = json.loads(path.read_text())
    assert diqkd("verify proof.json --json").json["key_length"] == (
        None if "lengths" in stored else stored["key_length"]
    )


def mutated(proof, rng):
    """Each claims more than is true, or lacks a part of its proof."""

    def change(label):
        changes.append((label, other := copy.deepcopy(proof)))
        return other

    changes, plan = [], proof["plan"]
    change("a smaller soundness")["plan"]["soundness"] *= 1 - 10 ** rng.uniform(-5, -1)
    change("a shorter tag")["plan"]["tag_bits"] -= 1
    if "lengths" not in plan:
        longer = change("a key one bit longer")["plan"]
        longer["key_length"], longer["net_key_length"] = plan["key_length"] + 1, plan["net_key_length"] + 1
        change("a higher cap")["plan"]["ec_max"] += int(rng.integers(2, 100))
    if "max_losses" in plan:
        change("a milder Bell check")["plan"]["max_losses"] += 1
    if "renyi" in proof:
        change("a higher rate")["renyi"]["rate"] += 1e-6
        change("other multipliers")["renyi"]["multipliers"][0] *= 1.1
        change("more flips")["plan"]["gamma"] *= 0.9
        return changes

    def certificate(label):
        own = change(label)
        return own["lines"]["key line"] if "lines" in own else own

    cells = certificate("a cell removed")["cells"]
    del cells[rng.integers(len(cells))]
    # Where a party's measurements nearly commute, a nearly classical state can be another valid proof.
    changed = certificate("a state changed")
    far_from_commuting = np.flatnonzero((abs(np.divide(changed["corners"], GRID) - 1 / 2) <= 1 / 4).all(axis=1))
    changed["states"][rng.choice(far_from_commuting)] = [0.97, 0, 0, 0, 0.01, 0, 0, 0.01, 0, 0.01]
    for label, in_certificate in (("a higher bound", True), ("another bound than is certified", False)):
        other = change(label)
        if "lines" in proof:
            other["plan"]["bounds"]["key"]["intercept"] += 1e-4
            other["lines"]["key line"]["intercept"] += 1e-4 * in_certificate
        else:
            for own in (other["plan"], other)[: 1 + in_certificate]:
                own["score"] = own["score"] | {"key": np.add(own["score"]["key"], 2e-3).tolist()}
    if "score" in proof:
        change("fewer tests")["plan"]["gamma"] *= 0.999
    return changes


@pytest.mark.parametrize(
    "name",
    [
        "single-basis",
        "variable",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("sifted", "coordinated", "biased")),
    ],
)
def test_mutations_of_a_proof_are_refused(small_plans, variable, name):
    proof = json.loads(json.dumps(proof_of(small_plans.get(name, variable))))
    assert Proof.from_dict(proof).fault() is None
    assert [
        label for label, other in mutated(proof, np.random.default_rng(1)) if not Proof.from_dict(other).fault()
    ] == []


def test_malformed_and_huge_files_are_refused(variable, refusal):
    proof = certified(variable)
    for change in ({"plan": 1}, {"plan": proof["plan"] | {"score": []}}, {"cells": [[1]]}):
        Path("bad.json").write_text(json.dumps(proof | change))
        assert "cannot be checked" in refusal("verify bad.json")
    for start, size, message in ((b"{", 2**29 + 1, "limit of 512 MiB"), (b"[0,", 2**29, "no JSON object")):
        with Path("big.json").open("wb") as file:
            file.write(start + b" " * 5000)
            file.truncate(size)
        assert message in refusal("verify big.json")


def test_the_folder_runs_alone_with_numpy_and_flint(variable):
    shutil.copytree(Path(security.__file__).parent / "proofs", "proofs")
    for module in (np, flint):  # with the libraries that their wheels bring
        home = Path(module.__file__).parent
        for folder in (home, *home.parent.glob(f"*{home.name}.libs")):
            Path(folder.name).symlink_to(folder, target_is_directory=True)
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def alone(*words):
        return subprocess.run([sys.executable, "-S", *words], capture_output=True, text=True, env=environment)

    assert alone("-c", "import scipy").returncode and alone("-c", "import security").returncode
    proof = certified(variable)
    good = alone("-m", "proofs", "proof.json")
    assert good.returncode == 0 and "Proved" in good.stdout and f"{variable.key_length:,}" not in good.stdout, (
        good.stderr
    )
    Path("proof.json").write_text(json.dumps(dict(mutated(proof, np.random.default_rng(2)))["a higher bound"]))
    assert alone("-m", "proofs", "proof.json").returncode == 3


def test_a_runs_length_follows_from_its_counts_and_transcript(variable, diqkd):
    certified(variable)
    variable.save("plan.json")
    ran = diqkd("run --plan plan.json --rounds 50001 --seed 1 --out run --json").json
    assert ran["fingerprint"] == variable.fingerprint
    assert diqkd("verify proof.json --run run --json").json["key_length"] == ran["key_length"]
    report, transcript = json.loads(Path("run/report.json").read_text()), Path("run/transcript.jsonl").read_text()
    moved = np.add(report["counts"]["test"], np.reshape([1, 0, 0, 0, -1] + [0] * 11, (2, 2, 2, 2))).tolist()
    further = json.dumps({"sender": "bob", "kind": "error-correction", "bits": 1, "data": "AA=="})
    for change, added, reason in (
        ({"key_length": ran["key_length"] + 1}, "", "announces another length"),
        ({"counts": report["counts"] | {"test": moved}}, "", "not those of the inputs"),
        ({"plan": report["plan"] | {"soundness": 0.1}}, "", "another plan"),
        ({}, further, f"earn {ran['key_length'] - 1:,}"),
        ({}, further.replace("error-correction", "accept"), "earn"),
    ):
        Path("run/report.json").write_text(json.dumps(report | change))
        Path("run/transcript.jsonl").write_text(transcript + added)
        result = diqkd("verify proof.json --run run")
        assert result.status == 3 and reason in result.out


@pytest.mark.parametrize("name", ["preshared", "coordinated", "biased", "randomness"])
def test_runs_of_a_fixed_length_are_checked_too(small_plans, diqkd, name):
    plan = small_plans.get(name) or sim.plan(protocol=name, rounds=30_001, noise=0.01)
    run = run_of(plan, diqkd)
    assert run.key_length and run.fault(Proof.from_dict(proof_of(plan)).promise) is None


def test_the_proof_frees_the_messages_that_the_link_does(small_plans, variable):
    claims = [plan.claim for plan in (*small_plans.values(), variable)]
    free = {kind for claim in claims for kind in run_check.free_messages(claim, np.zeros(21, int), 1)}
    assert free == FREE.keys() - NOT_TRANSCRIBED


def run_of(plan, diqkd):
    plan.save("plan.json")
    assert diqkd("run --plan plan.json --seed 1 --out run").status == 0
    return run_check.Run.read(Path("run"))


@pytest.mark.parametrize("name", ["preshared", "coordinated", "single-basis"])
def test_no_free_message_can_carry_more_than_its_due(small_plans, diqkd, name):
    run = run_of(small_plans[name], diqkd)
    for kind, (bits, value) in run.messages.items():
        assert replace(run, messages=run.messages | {kind: (bits + 1, value)}).fault(run.promise), kind
    transcript = Path("run/transcript.jsonl").read_text()
    for kind in FREE:  # those of other protocols too
        further = json.dumps({"sender": "bob", "kind": kind, "bits": 8, "data": "AA=="})
        Path("run/transcript.jsonl").write_text(transcript + further)
        assert run_check.Run.read(Path("run")).leak == run.leak + 8, kind


def test_secret_inputs_must_not_be_announced_as_bases(small_plans, diqkd):
    run = run_of(small_plans["preshared"], diqkd)
    (bits, flags), (_, bases) = run.messages["test-flags"], run.messages["test-bases"]
    in_key_rounds = ~flags & (1 << bits) - 1
    told = replace(run, messages=run.messages | {"test-bases": (bits, bases | in_key_rounds)})
    assert "not those of the inputs" in told.fault(run.promise)


@pytest.mark.parametrize(("name", "outcome"), [("single-basis", 18), ("single-basis", 20), ("coordinated", 0)])
def test_inputs_that_the_protocol_never_draws_are_refused(small_plans, diqkd, name, outcome):
    run = run_of(small_plans[name], diqkd)
    counts = run.counts + np.eye(21, dtype=int)[outcome] - np.eye(21, dtype=int)[16]
    assert "never draws" in replace(run, counts=counts).fault(run.promise)


def test_a_run_of_a_longer_log_adds_its_assumption(small_plans, diqkd):
    certified(small_plans["single-basis"])
    run_of(small_plans["single-basis"], diqkd)
    report = json.loads(Path("run/report.json").read_text())
    Path("run/report.json").write_text(json.dumps(report | {"unused_rounds": 5}))
    assert "longer than the plan" in diqkd("verify proof.json --run run --json").json["assumptions"][-1]


def test_signs_are_not_trusted(variable, diqkd):
    proof = certified(variable)
    assert diqkd("verify proof.json --json").json["predicted"]
    plan = proof["plan"]
    for change, status, reason in (
        ({"plan": plan | {"invert": ["b:x=1,y=3"]}}, 3, "fake a Bell violation"),
        ({"plan": plan | {"invert": ["a: B=1"]}}, 3, "fake a Bell violation"),
        ({"plan": plan | {"invert": ["c"]}}, 2, "invert"),
        ({"plan": plan | {"minus_on": "banana"}}, 2, "minus_on"),
        ({"plan": plan | {"negate": 7}}, 2, "negate"),
    ):
        Path("bad.json").write_text(json.dumps(proof | change))
        result = diqkd("verify bad.json")
        assert result.status == status and reason in result.out + result.err


def test_a_bell_check_that_no_run_passes_proves_no_impossible_length(small_plans):
    proof = json.loads(json.dumps(proof_of(small_plans["single-basis-score"])))
    proof["plan"]["score"]["threshold"] = 1e9
    proof["plan"] |= {"key_length": 10**8, "net_key_length": 10**8}
    assert "longer than any string" in Proof.from_dict(proof).fault()


def test_a_fingerprint_follows_what_bears_on_security_and_never_the_release():
    data = json.loads((STORED / "plan-v1-score.json").read_text())
    plan = sim.Plan.from_dict(data)
    assert plan.fingerprint == "de396d4247bc54aef731d9f01728c4f901ec14b5cfdcf540598855b34d18b251"
    assert (
        sim.Plan.load(STORED / "plan-v1.json").fingerprint
        == "83ee384d49439befc5d2c8950d9aea83994d7c9caaf98c4b1074114a369d6293"
    )
    described = data | {"device": data["device"] | {"description": "ours"}, "event_rate": 3, "completeness": 0.5}
    assert sim.Plan.from_dict(described).fingerprint == plan.fingerprint
    shorter = {name: data[name] - 1 for name in ("key_length", "net_key_length")}
    changes = ({"soundness": 0.1}, {"negate": True}, {"invert": ["b"]}, {"ec_max": data["ec_max"] - 1}, shorter)
    assert len({plan.fingerprint, *(sim.Plan.from_dict(data | change).fingerprint for change in changes)}) == 6


def test_methods_name_the_figures_and_resolve_their_references(each_plan, diqkd):
    each_plan.save("plan.json")
    paragraph, references = diqkd("plan --plan plan.json --methods").out.split("\n\n")
    text = " ".join(paragraph.split())
    assert all(own in text for own in (f"{each_plan.key_length:,} bits", each_plan.fingerprint, *each_plan.assumptions))
    assert "<" not in text and all((f"[{number}]" in text) == (f"[{number}]" in references) for number in range(6))
    assert "measured" in text and ("not peer reviewed" in text) == (each_plan.claim.bounds() != {})


@pytest.mark.parametrize("protocol", ["preshared", "sifted"])
def test_the_methods_say_where_the_papers_formula_is_corrected(small_plans, diqkd, protocol):
    small_plans[protocol].save("plan.json")
    assert ("Max(f)" in diqkd("plan --plan plan.json --methods").out) == (protocol == "preshared")


def test_the_methods_of_a_run_that_did_not_decode_have_no_s(diqkd):
    sim.plan(protocol="single-basis", rounds=1e5, noise=0.01, ec=1).save("plan.json")
    diqkd("certify --plan plan.json --out proof.json")
    run = diqkd("run --plan plan.json --seed 1 --out k --json").json
    assert run["abort_reason"] == "hash" and "assumes a better code" in run["abort_detail"]
    text = " ".join(diqkd("verify proof.json --run k --methods").out.split())
    assert "Error correction failed" in text and "measured S" not in text
    assert "gave no key" in diqkd("verify proof.json --run k").out


def test_the_methods_of_a_variable_length_name_the_leak_that_their_bell_aborts_assume(diqkd):
    plan = sim.plan(protocol="single-basis", rounds=6e4, noise=0.01, length="variable")
    plan.save("plan.json")
    text = " ".join(diqkd("plan --plan plan.json --methods").out.split())
    assert f"if error correction sends at most {plan.leak.high:,} bits" in text and plan.leak.high < plan.ec_max


def test_the_methods_of_a_run_have_what_its_log_shows(diqkd, refusal):
    plan = sim.plan(protocol="single-basis", rounds=2e5, flip=0.01)
    plan.save("plan.json")
    diqkd("certify --plan plan.json --out proof.json")
    run = diqkd("run --plan plan.json --seed 1 --true-noise 1% --out k --record log.csv --json").json
    log = pd.read_csv("log.csv")
    keys, tests = log[log.y < 2], log[log.y >= 2]
    means = (1 - 2 * (tests.a ^ tests.b)).groupby([tests.x, tests.y]).mean().to_numpy()
    text = " ".join(diqkd("verify proof.json --run k --methods").out.split())
    assert f"In {len(tests):,} tests we measured S = {means @ [1, 1, 1, -1]:.4f} ±" in text
    assert run["qber"] == pytest.approx((keys.a != keys.b).mean(), abs=1e-3) and f"QBER of {run['qber']:.3%}" in text
    assert f"revealed {run['ec_leak']:,} bits" in text and f"gave {run['key_length']:,} bits" in text
    assert "not secret" in text and diqkd("--version").out.split()[1] in text
    assert "give --run" in refusal("verify proof.json --methods")
    Path("k/report.json").write_text(json.dumps(json.loads(Path("k/report.json").read_text()) | {"key_length": 10**6}))
    result = diqkd("verify proof.json --run k --methods")
    assert result.status == 3 and result.out.startswith("NOT proved")
