"""What makes a plan this plan. The pinned values are those that the releases gave."""

import hashlib
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.basics.marks import Marker
from sim.campaign.task import Task
from sim.planning.deviation import Deviation

STORED = Path(__file__).parent / "stored"
PINNED = {
    "plan-v1-few-errors": (
        "159dd2d0416156760f12a177238842f05393ec268d923cb5b6f8ed812b50c1ed",
        "25b32729584472e2",
        "2e6516c40157519f",
    ),
    "plan-v1-lossy": (
        "d44f57cb666da7f7c6ba61d14deca2396cf036349009b676d18b28ae3da4f7a2",
        "3cda9caf58d11a34",
        "14e8433f2922ce67",
    ),
    "plan-v1-renyi": (
        "5cb752088bf06ad3dda3256d88dae7c078206a9633ee51119c82db04c07596c0",
        "0d1901bd31789bf6",
        "f0ad0881d2b0861f",
    ),
    "plan-v1-score": (
        "de396d4247bc54aef731d9f01728c4f901ec14b5cfdcf540598855b34d18b251",
        "d018f7e73be98342",
        "faaca5e159039fba",
    ),
    "plan-v1-stopping": (
        "f9fc35daad8adf4c2a3876f7f9c4c7d09858dd8be408fa9494d2a6bc0a98186c",
        "e48000b53f58704e",
        "e8a006132a26361d",
    ),
    "plan-v1-tuned": (
        "f75b9fc80a67fc5ee8048e566aba88be6dbe98aa3e319922530f6953a514bdb8",
        "eb2d8c03547681a4",
        "b5d0e579600808ab",
    ),
    "plan-v1": (
        "83ee384d49439befc5d2c8950d9aea83994d7c9caaf98c4b1074114a369d6293",
        "e16aa94a6f0aa242",
        "80e0652575239724",
    ),
}
"""For each stored plan its fingerprint, and its tasks under the counts engine and the full one."""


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
