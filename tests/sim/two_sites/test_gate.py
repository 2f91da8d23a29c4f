"""Two sites pass the same gate as one machine, and know spent rounds as it does."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sim
from tests.conftest import real_log
from tests.sim.lab.faulty_logs import FAULTY, pr_box
from tests.sim.sites import KEY, PARTIES, keys, record

pytestmark = pytest.mark.slow
HASTY = "--timeout 4"
"""For the site that waits in vain, where the other refuses its own log."""


def hand_out(plan, log):
    plan.save("plan.json")
    for party, foreign in (("alice", ["y", "b", "remote"]), ("bob", ["x", "a"])):
        shutil.rmtree(party, ignore_errors=True)
        log.drop(columns=foreign, errors="ignore").to_csv(f"{party}.csv", index=False)
        Path(f"{party}.auth").write_bytes(KEY)


@pytest.fixture
def warm_sites(sites, plan):
    """Whose kernels are loaded, so that neither keeps a hasty partner waiting."""
    if not hasattr(sites, "is_warm"):
        record(plan, 99, real=False)
        sites.is_warm = sites()
    return sites


@pytest.mark.parametrize("name", FAULTY)
def test_a_faulty_log_gives_no_key_and_is_not_spent(warm_sites, small_plans, name):
    make, check = FAULTY[name]
    hand_out(*make(small_plans["single-basis"]))
    results = warm_sites(None, *[HASTY if name == "short cycle" else ""] * 2)
    assert any(f"fail the check {check}." in result.err for result in results), results
    assert all(result.status in (2, 3) for result in results) and not keys() and not list(Path().glob("*.csv.spent"))


def test_bob_finds_a_pr_box_once_he_has_decoded(sites):
    hand_out(*pr_box(sim.plan(protocol="single-basis", rounds=200_000, noise=0.01, flip=0)))
    alice, bob = (result.json for result in sites())
    assert (alice["abort_reason"], bob["checks"]["beyond-quantum"], keys()) == ("bell-test", "failed", {})
    assert "beyond-quantum" not in alice["checks"] and alice["log_spent"]


def test_spent_days_are_known_when_joined_or_grown_under_another_key(sites):
    plan = sim.plan(protocol="single-basis", noise=0.01, flip=0, length="variable", rounds=40_000)
    spent, fresh = real_log(plan, 1), real_log(plan, 2)
    hand_out(plan, spent[:1500])
    for party, columns in (("alice", [*"xa"]), ("bob", [*"yb"])):
        spent[1500:][columns].to_csv(f"{party}2.csv", index=False)
    alice, bob = sites(None, "alice2.csv", "bob2.csv")
    assert alice.json["checks"] == bob.json["checks"] and set(bob.json["checks"].values()) == {"passed"}
    for again in (pd.concat([fresh, spent[1500:]]), pd.concat([spent[:1500], fresh])):
        for path in Path().glob("*.spent"):
            path.unlink()
        hand_out(plan, again)
        assert all(result.status == 2 and "is spent" in result.err for result in sites())
    with pytest.raises(sim.InputError, match="is spent"):
        sim.distill(plan, spent[[*"yb"]], as_="bob", listen=0, auth_key="bob.auth", timeout=1)


def test_simulated_rounds_at_either_site_give_both_a_test_key(sites, plan):
    for _ in range(2):
        record(plan, real=False)
        assert [(r.json["test_key"], r.json["log_spent"]) for r in sites()] == [(True, False)] * 2
    record(plan, real=False)
    pd.read_csv("bob.csv")[[*"yb"]].to_csv("bob.csv", index=False)
    assert [(r.json["test_key"], r.json["log_spent"]) for r in sites()] == [(True, False), (True, True)]


@pytest.mark.parametrize("length", ["fixed", "variable"])
def test_x_counts_as_secret_only_if_both_sites_show_its_key(sites, length):
    plan = sim.plan(protocol="preshared", proof="score", rounds=40_000, noise=0.01, flip=0, length=length)
    Path("x").write_bytes(np.random.default_rng(8).bytes(6000))
    together = record(plan, preshared_key="x")
    results = sites(hers="--preshared-key x")
    assert [result.json["key_length"] for result in results] == [together.net_key_length] * 2
    assert (
        keys()["alice.key"] == keys()["bob.key"] and results[1].json["net_key_length"] == together.net_key_length - 1024
    )
    with sim.serve("state", keys=list(PARTIES), key_size=8) as server:
        assert server.stored_key_count == together.net_key_length // 8


def test_a_copy_of_an_authentication_key_goes_on_where_the_original_stopped(sites, plan):
    record(plan)
    sites()
    record(plan, 2)
    for party in PARTIES:
        Path(f"{party}.auth.spent").unlink()
    assert all("room for 6 more runs" in result.err for result in sites())
    assert (Path(os.environ["XDG_STATE_HOME"]) / "diqkd/ledger.spent").stat().st_mode & 0o777 == 0o600
