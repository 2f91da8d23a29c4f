"""Two sites never use a log or a bit of their authentication key twice."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cryptography.exceptions import UnsupportedAlgorithm

import sim
from tests.sim.relay import AUTHENTICATION, HEADER, Relay, meddler
from tests.sim.sites import KEY, PARTIES, keys, record, words


@pytest.mark.slow
def test_a_log_is_good_for_one_conversation(sites, plan, refusal):
    record(plan)
    assert [result.json["log_spent"] for result in sites(Relay(meddler("drop", "alice", 1)))] == [False, False]
    assert [result.json["log_spent"] for result in sites(Relay(meddler("drop", "bob", 4)))] == [True, True]
    pd.read_csv("alice.csv").to_csv("copy.csv", sep=";")
    Path("fresh.auth").write_bytes(KEY[::-1])
    again = "--plan plan.json --out k --listen 0 --timeout 1"
    for log, party, key in (("alice", "alice", "fresh"), ("copy", "alice", "alice"), ("bob", "bob", "bob")):
        assert "would leak more" in refusal(f"distill {log}.csv {again} --as {party} --auth-key {key}.auth")
    assert "is spent" in refusal("distill alice.csv bob.csv --plan plan.json --out k")


@pytest.mark.slow
def test_no_bits_are_used_twice_across_kill_9_and_a_lost_record(sites, plan, monkeypatch):
    """A tag is a polynomial plus a pad. With the polynomials' points at zero, tags show which pads were used."""
    slots = np.frombuffer(KEY, np.uint8).reshape(8, 4, 2, 16).copy()
    slots[:, :, 0] &= np.array([0, 0, 0, 0xF0, 3, 0, 0, 0xF0, 3, 0, 0, 0xF0, 3, 0, 0, 0xF0], np.uint8)
    script = "import sim.keys.preshared as p; p.plain_fault = lambda key: None; from sim.cli import main; main()"
    pads, used = {pad.tobytes(): slot for slot in range(8) for pad in slots[slot, :, 1]}, []
    for party in PARTIES:
        Path(f"{party}.auth").write_bytes(slots.tobytes())

    def attempt(seed, victim=None):
        def meddle(party, index, message):
            if message[0] == AUTHENTICATION:
                used.append(message[HEADER.size :])
                if party == victim:
                    processes[party].kill()
                    return []
            return [message]

        record(plan, seed)
        relay = Relay(meddle)
        processes = {
            party: subprocess.Popen([sys.executable, "-c", script, *words(party, relay).split()]) for party in PARTIES
        }
        return [process.wait(180) for process in processes.values()]

    assert attempt(1, victim="alice") == [-9, 3]
    Path("bob.auth.spent").unlink(missing_ok=True)
    assert attempt(1) == [0, 0] and keys()["alice.key"] == keys()["bob.key"]
    Path("alice.auth.spent").unlink()
    assert attempt(2) == [0, 0]
    assert len(set(used)) == len(used) and [pads[pad] for pad in used] == [0, 1, 1, 1, 1, 2, 2, 2, 2]


@pytest.mark.slow
def test_a_stranger_burns_one_slot_at_most_and_a_key_runs_out(sites, plan, refusal):
    for party in PARTIES:
        Path(f"{party}.auth").write_bytes(KEY[:384])

    def claim_more(party, index, message):
        if index:
            return [message]
        text = json.dumps(json.loads(message[HEADER.size :]) | {"spent": [[0, 1]]}).encode()
        return [HEADER.pack(0, 0, 8 * len(text)) + text]

    record(plan)
    assert [result.json["abort_reason"] for result in sites(Relay(claim_more))] == ["authentication"] * 2
    for seed in (1, 2):
        record(plan, seed)
        assert [result.status for result in sites()] == [0, 0]
    record(plan, 3)
    assert "no 1,024 unspent bits" in refusal(
        "distill bob.csv --plan plan.json --out k --as bob --listen 0 --auth-key bob.auth"
    )


@pytest.mark.slow
def test_what_one_site_knows_of_the_authentication_key_reaches_the_other(sites, plan, diqkd):
    diqkd("run --protocol coordinated --rounds 1e6 --noise 0.01 --seed 5 --out first")
    record(plan)
    Path("bob.auth").write_bytes(Path("first/bob.key").read_bytes())  # without the report that lay beside it
    for result in sites(None, "--auth-key first/alice.key", ""):
        assert (result.json["accepted"], result.json["security"], result.json["test_key"]) == (True, "collective", True)
        assert result.json["soundness"] == pytest.approx(plan.soundness + 1e-6)


@pytest.mark.slow
def test_one_earlier_key_gives_x_and_the_tags_and_passes_on_its_weakness(sites, small_plans, diqkd):
    diqkd("run --protocol coordinated --rounds 1e6 --noise 0.01 --seed 5 --out first")
    record(small_plans["preshared"], preshared_key="first/alice.key")
    pd.read_csv("bob.csv")[["y", "b"]].to_csv("bob.csv", index=False)
    assert (
        "Bob needs X" in diqkd("distill bob.csv --plan plan.json --out k --as bob --listen 0 --auth-key bob.auth").err
    )
    options = [f"--auth-key first/{party}.key --preshared-key first/{party}.key" for party in PARTIES]
    for result in sites(None, *options):
        assert (result.json["accepted"], result.json["security"], result.json["test_key"]) == (True, "collective", True)
        assert result.json["soundness"] == pytest.approx(3e-6)
    Path("alice.csv").write_text(pd.read_csv("alice.csv")[::-1].to_csv(index=False))  # another log
    again = f"distill alice.csv --plan plan.json --out k --as alice --listen 0 {options[0]}"
    assert "some of that is spent" in diqkd(again).err


@pytest.mark.slow
def test_one_wrong_bit_of_a_preshared_x_is_found_before_the_log_is_spent(sites, small_plans):
    record(small_plans["preshared"])
    log = pd.read_csv("bob.csv")
    log.loc[log.index[log.y >= 2][0], "x"] ^= 1
    log.to_csv("bob.csv", index=False)
    assert [(r.json["abort_reason"], r.json["log_spent"]) for r in sites()] == [("authentication", False)] * 2


@pytest.mark.slow
def test_the_sides_say_what_differs_and_spend_nothing(sites, plan):
    record(plan)
    sim.plan(protocol="coordinated", rounds=50_000, noise=0.01, flip=0, soundness=1e-7, gamma=plan.gamma).save(
        "other.json"
    )
    for result in sites(plans=("plan.json", "other.json")):
        assert result.status == 2 and "different plans" in result.err and "here and" in result.err
    Path("both.csv").write_text(pd.concat(map(pd.read_csv, ("alice.csv", "bob.csv")), axis=1).to_csv(index=False))
    shutil.copy("both.csv", "bob.csv")
    assert all("runs --as alice too" in result.err for result in sites(his="--as alice"))
    for party, skipped in (("alice", 0), ("bob", 1)):
        trials = np.arange(plan.rounds) + skipped * (np.arange(plan.rounds) > 880)
        pd.read_csv(f"{party}.csv").assign(trial=trials).to_csv(f"{party}.csv", index=False)
    assert all("different trial numbers" in result.err for result in sites())
    assert not list(Path().glob("*.spent"))


def test_logs_of_two_different_runs_are_found_out_before_they_are_spent(sites, plan):
    record(plan, 2)
    other = Path("bob.csv").read_bytes()
    record(plan, 1)
    Path("bob.csv").write_bytes(other)
    assert all("never draws" in result.err for result in sites()) and not list(Path().glob("*.csv.spent"))


@pytest.mark.slow
def test_a_log_stays_spent_under_another_labelling(sites, plan, refusal):
    other = sim.plan(protocol="coordinated", rounds=50_000, noise=0.01, flip=0, minus_on="10")
    record(other)
    plan.save("plan.json")
    assert [result.json["abort_reason"] for result in sites()] == ["bell-test"] * 2
    other.save("plan.json")
    for party in PARTIES:
        pd.read_csv(f"{party}.csv").to_csv("copy.csv", sep=";")
        assert "is spent" in refusal(
            f"distill copy.csv --plan plan.json --out k --as {party} --listen 0 --auth-key {party}.auth"
        )


@pytest.mark.slow
def test_x_and_tags_from_one_key_survive_a_failed_attempt(sites, small_plans, diqkd):
    for party in PARTIES:
        Path(f"{party}.auth").write_bytes(np.random.default_rng(8).bytes(6000))
    record(small_plans["preshared-score"], preshared_key="alice.auth")
    options = [f"--preshared-key {party}.auth" for party in PARTIES]
    assert [result.json["log_spent"] for result in sites(Relay(meddler("drop", "bob", 3)), *options)] == [False] * 2
    assert [result.status for result in sites(None, *options)] == [0, 0]
    assert "some of that is spent" in diqkd("run --plan plan.json --preshared-key bob.auth").err


ALICE = "distill alice.csv --plan plan.json --out k --as alice --listen 0 --auth-key alice.auth"


@pytest.mark.slow
def test_room_for_the_key_and_the_report_is_taken_before_anything_is_spent(plan):
    record(plan)
    before = set(Path().iterdir())
    script = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (4096, 4096)); from sim.cli import main; main()"
    done = subprocess.run([sys.executable, "-c", script, *ALICE.split()], capture_output=True, text=True, timeout=100)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "no room for k/report.json" in done.stderr
    assert set(Path().iterdir()) == before


def test_a_machine_without_poly1305_is_refused_before_anything_is_spent(plan, refusal, monkeypatch):
    def in_fips_mode(key):
        raise UnsupportedAlgorithm("poly1305 is not supported by this version of OpenSSL.")

    record(plan)
    monkeypatch.setattr("sim.protocol.authentication.Poly1305", in_fips_mode)
    assert "FIPS" in refusal(ALICE) and not list(Path().glob("*.spent"))


@pytest.mark.slow
def test_daily_logs_with_opposite_key_outputs_give_a_key_and_each_is_spent(sites, plan, refusal):
    record(plan)
    for party, cut in (("alice", 20_001), ("bob", 7)):
        log = pd.read_csv(f"{party}.csv")
        log = log if party == "alice" else log.assign(b=log.b ^ (log.y < 2))
        log[:cut].to_csv(f"{party}.csv", index=False)
        log[cut:].to_csv(f"{party}2.csv", index=False)
    assert [result.status for result in sites(None, "alice2.csv", "bob2.csv")] == [0, 0]
    assert keys()["alice.key"] == keys()["bob.key"]
    Path("fresh.auth").write_bytes(KEY[::-1])
    sim.run(plan, 2, record_alice="new.csv")
    pd.read_csv("new.csv")[:20_001].to_csv("new.csv", index=False)
    again = "--plan plan.json --out k --as alice --listen 0 --auth-key fresh.auth"
    assert "is spent" in refusal(f"distill new.csv alice2.csv {again}")


@pytest.mark.slow
def test_a_key_is_not_lost_if_another_run_fills_its_folder_meanwhile(sites, plan):
    def fill_folder(party, index, message):
        Path("alice/alice.key").write_bytes(b"other")
        return [message]

    record(plan)
    alice, _ = sites(Relay(fill_folder))
    (kept,) = Path("alice").glob("run-*/alice.key")
    assert alice.status == 0 and kept.read_bytes() == keys()["bob.key"] and keys()["alice.key"] == b"other"
