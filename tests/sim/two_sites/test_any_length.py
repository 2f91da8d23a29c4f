"""Two sites whose run has stopped where it would."""

from pathlib import Path

import pytest

import sim
from tests.sim.sites import PARTIES, keys, record


@pytest.fixture(scope="module")
def plan():
    return sim.plan(protocol="single-basis", noise=0.01, flip=0, length="variable", rounds=40_000)


def cut(party, rounds, whole):
    Path(f"{party}.csv").write_text("".join(whole[party][: rounds + 1]))


@pytest.mark.slow
def test_logs_of_any_equal_length_give_a_key_once(sites, plan):
    record(plan.stopped_at(70_000))
    plan.save("plan.json")
    whole = {party: Path(f"{party}.csv").read_text().splitlines(keepends=True) for party in PARTIES}
    cut("alice", 61_001, whole), cut("bob", 61_000, whole)
    assert all(result.status == 2 and "61001" in result.err and "61000" in result.err for result in sites())
    cut("bob", 61_001, whole)
    alice, bob = (result.json for result in sites())
    assert alice["rounds"] == bob["rounds"] == 61_001 and alice["key_length"] == bob["key_length"] > plan.key_length
    assert keys()["alice.key"] == keys()["bob.key"]
    cut("alice", 70_000, whole), cut("bob", 70_000, whole)
    again = sites(hers="--force --timeout 2", his="--force --timeout 2")
    assert all(result.status == 2 and "spent" in result.err for result in again)


@pytest.mark.slow
def test_a_log_too_short_for_a_key_is_not_spent(sites, plan):
    record(plan)
    whole = {party: Path(f"{party}.csv").read_text().splitlines(keepends=True) for party in PARTIES}
    cut("alice", 2047, whole), cut("bob", 2047, whole)
    assert all((result.status, result.json["abort_reason"]) == (3, "no-key") for result in sites())
    assert not list(Path().glob("*.spent"))
