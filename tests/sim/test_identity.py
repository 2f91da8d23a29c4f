"""What makes a plan this plan. The pinned values are those that the releases gave."""

import hashlib
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pytest

import sim
from security.proofs.collective import CoordinatedClaim
from sim.basics.marks import Marker
from sim.campaign.task import Task
from sim.planning.deviation import Deviation
from sim.protocol.greeting import Greeting
from tests.conftest import real_log

STORED = Path(__file__).parent / "stored"
PINNED = {
    "plan-v1-few-errors": (
        "159dd2d0416156760f12a177238842f05393ec268d923cb5b6f8ed812b50c1ed",
        "25b32729584472e2",
        "4c60e05b62e7e6e1",
    ),
    "plan-v1-lossy": (
        "d44f57cb666da7f7c6ba61d14deca2396cf036349009b676d18b28ae3da4f7a2",
        "3cda9caf58d11a34",
        "a4ecb9488fecfdc4",
    ),
    "plan-v1-renyi": (
        "5cb752088bf06ad3dda3256d88dae7c078206a9633ee51119c82db04c07596c0",
        "0d1901bd31789bf6",
        "0a85e0eeafd7bc64",
    ),
    "plan-v1-score": (
        "de396d4247bc54aef731d9f01728c4f901ec14b5cfdcf540598855b34d18b251",
        "d018f7e73be98342",
        "9fe2b3c73b039c36",
    ),
    "plan-v1-stopping": (
        "f9fc35daad8adf4c2a3876f7f9c4c7d09858dd8be408fa9494d2a6bc0a98186c",
        "e48000b53f58704e",
        "effce9f65920b2ac",
    ),
    "plan-v1-tuned": (
        "f75b9fc80a67fc5ee8048e566aba88be6dbe98aa3e319922530f6953a514bdb8",
        "eb2d8c03547681a4",
        "dd64287c0212a430",
    ),
    "plan-v1": (
        "83ee384d49439befc5d2c8950d9aea83994d7c9caaf98c4b1074114a369d6293",
        "e16aa94a6f0aa242",
        "56446a0d9fed5b92",
    ),
}
"""For each stored plan its fingerprint, and its tasks under the counts engine and the full one.

Only the last is not a release's: it follows the decoder and its calibration.
"""


@pytest.mark.parametrize("name", PINNED)
def test_stored_plans_keep_their_fingerprints_and_tasks(name):
    sim.Plan.load(STORED / f"{name}.json").save("again.json")
    plan = sim.Plan.load("again.json")
    tasks = Task.of(plan, "counts", Deviation(), None), Task.of(plan, "full", Deviation(true_noise=0.02), None)
    assert (plan.fingerprint, *(task.identity for task in tasks)) == PINNED[name]


def test_the_marks_of_spent_rounds_never_change():
    rounds = np.frombuffer(hashlib.shake_128(b"rounds").digest(50_000), np.uint8) & 15
    marker = Marker("xyab", [rounds[:2048]])
    marker.add(0, rounds)
    assert hashlib.sha256(marker.finish().record()).hexdigest()[:16] == "59fd28be9e556255"


SMALL = {"protocol": "coordinated", "rounds": 50_000, "noise": 0.01, "flip": 0}


def greeting(party, plan):
    return Greeting.of(party, plan, None, [], False)


def test_a_new_field_of_a_claim_reaches_fingerprint_task_and_greeting(small_plans):
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Extended(CoordinatedClaim):
        allowance: float | None = None

    plan = small_plans["coordinated"]
    given = {each.name: getattr(plan.claim, each.name) for each in fields(plan.claim)}
    unset, with_it = (replace(plan, claim=Extended(**given, allowance=value)) for value in (None, 0.1))
    tasks = [Task.of(each, "counts", Deviation(), None).identity for each in (plan, unset, with_it)]
    assert plan.fingerprint == unset.fingerprint != with_it.fingerprint and tasks[0] == tasks[1] != tasks[2]
    with pytest.raises(sim.InputError, match="allowance"):
        greeting("alice", plan).check(greeting("bob", with_it))


def test_a_new_fingerprint_covers_the_table_and_the_reading(small_plans):
    plan = small_plans["coordinated"]
    table = plan.device.table.copy()
    table[0, 0] += [[-0.001, 0.001, 0], [0.001, -0.001, 0]]  # another QBER, which the claim does not know
    readings = [{}, {"values": "a=W:V"}, {"values": "a=V:W"}, {"no_click": "-"}, {"key_input": 2}]
    plans = [replace(plan, device=sim.TableDevice(table)), *(sim.plan(**SMALL, **each) for each in readings)]
    assert len({each.fingerprint for each in plans}) == 6
    assert all(sim.Plan.from_dict(each.to_dict()).fingerprint == each.fingerprint for each in plans)
    assert (
        sim.plan(**SMALL, values=" B=+:-, a=W:V").fingerprint
        == sim.plan(**SMALL, values=["a=W:V", "b=+:-"]).fingerprint
    )


def test_logs_are_read_as_the_plan_says(diqkd):
    plan = sim.plan(**SMALL, values="a=W:V,b=1:0")
    log = real_log(plan)
    written = log.assign(a=log.a.map({0: "W", 1: "V"}), b=1 - log.b)
    assert sim.bell(written, plan=plan).chsh > 2.6 and sim.distill(plan, written, values="a=W:V").keys_equal
    assert sim.distill(plan, sim.sample(plan, 2)).keys_equal  # which has the simulator's own labels


@pytest.mark.parametrize(
    ("planned", "given"),
    [
        ({}, {"values": "a=1:0"}),
        ({}, {"values": "x=1:0"}),
        ({}, {"values": "a=-:+"}),
        ({}, {"values": "b=-1:1"}),
        ({}, {"values": "a=W:V"}),
        ({"values": "a=-:+"}, {"values": "a=+:-"}),
        ({"no_click": 2}, {"no_click": 0}),
        ({"key_input": 2}, {"key_input": 0}),
    ],
)
def test_distill_may_not_turn_a_sign_that_the_plan_did_not(planned, given):
    plan = sim.plan(**SMALL, **planned)
    for command in (lambda log: sim.distill(plan, log, **given), lambda log: sim.bell(log, plan=plan, **given)):
        with pytest.raises(sim.InputError, match=r"the plan (did not|has --)"):
            command(real_log(plan))


def test_labels_in_their_usual_order_and_those_of_a_stored_plan_are_taken(small_plans):
    plan, stored = small_plans["coordinated"], sim.Plan.load(STORED / "plan-v1.json")
    log = real_log(plan)
    assert sim.distill(plan, log.assign(a=log.a.map({0: "V", 1: "W"})), values="a=V:W").keys_equal
    log = real_log(stored, 2)
    assert sim.distill(stored, log.assign(a=1 - log.a), values="a=1:0").keys_equal


def test_a_proof_file_and_a_methods_paragraph_rest_on_balls(small_plans, refusal, monkeypatch):
    small_plans["coordinated"].save("plan.json")
    monkeypatch.setattr("sim.planning.proof_file._proved", set())
    monkeypatch.setattr("security.proofs.proof.fault_in_balls", lambda *_: "a corner falls short of the claim")
    for words in ("certify --plan plan.json --out proof.json", "plan --plan plan.json --methods"):
        assert "ball arithmetic" in refusal(words) and not Path("proof.json").exists()
