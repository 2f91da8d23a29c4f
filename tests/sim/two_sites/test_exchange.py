"""Two sites that make a key, or say why they cannot."""

import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import psutil
import pytest

import sim
from tests.conftest import regular_matrix
from tests.sim.relay import call, free_port
from tests.sim.sites import KEY, PARTIES, keys, record


@pytest.mark.slow
def test_equal_keys_with_the_leak_of_one_process_and_nothing_of_the_other_side(sites, each_plan):
    together = record(each_plan)
    alice, bob = (result.json for result in sites())
    assert keys()["alice.key"] == keys()["bob.key"] and len(keys()["bob.key"]) == -(-each_plan.net_key_length // 8)
    for report in (alice, bob):
        assert (report["accepted"], report["ec_leak"], report["auth_bits"]) == (True, together.ec_leak, 1024)
        assert report["net_key_length"] == each_plan.net_key_length - 1024 and not report["test_key"]
        assert Fraction(report["soundness"]) >= Fraction(each_plan.soundness) + Fraction(report["forgery"])
    assert (alice["wins"], alice["losses"], bob["wins"]) == (None, None, together.wins)
    for party in PARTIES:
        assert {path.name for path in Path(party).iterdir()} == {f"{party}.key", "report.json", "transcript.jsonl"}
    transcript = Path("alice/transcript.jsonl").read_text()
    assert transcript == Path("bob/transcript.jsonl").read_text()
    listed = [json.loads(line) for line in transcript.splitlines()[1:]]
    withheld = {"key-seed": each_plan.preshared_bits}  # without --preshared-key, only the net gain is hashed
    assert [(m["sender"], m["kind"], m["bits"]) for m in listed] == [
        (m.sender, m.kind, m.bits.length - withheld.get(m.kind, 0)) for m in together.transcript
    ]


@pytest.mark.slow
def test_the_library_twin_with_many_frames_flips_and_bob_listening():
    plan, port = sim.plan(protocol="coordinated", rounds=3e6, noise=0.02, flip=0.01), free_port()
    sim.run(plan, 1, record_alice="alice.npz", record_bob="bob.npz")
    Path("auth").write_text(KEY.hex())
    with ThreadPoolExecutor(1) as thread:
        calling = thread.submit(
            sim.distill, plan, "alice.npz", as_="alice", connect=f"localhost:{port}", auth_key="auth"
        )
        bob, alice = sim.distill(plan, "bob.npz", as_="bob", listen=port, auth_key="auth"), calling.result()
    assert np.array_equal(alice.alice_key, bob.bob_key) and alice.bob_key is bob.alice_key is None


@pytest.mark.slow
def test_both_sides_learn_why_a_run_aborted(sites):
    lavish = sim.plan(protocol="coordinated", rounds=50_000, noise=0.01, ec=4)
    for seed, noise, reason in ((1, 0.035, "bell-test"), (2, 0.2, "hash")):
        record(lavish, seed, true_noise=noise)
        assert [(result.status, result.json["abort_reason"]) for result in sites()] == [(3, reason)] * 2 and not keys()


@pytest.mark.slow
def test_nobody_comes_or_the_port_is_in_use(diqkd, refusal, plan):
    record(plan)
    start = "distill bob.csv --plan plan.json --out k --as bob --auth-key bob.auth --timeout 0.5"
    assert "nobody connected" in diqkd(f"{start} --listen 0").err
    assert "nobody listened" in diqkd(f"{start} --connect 127.0.0.1:{free_port()}").err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "in use" in refusal(f"{start} --listen {taken.getsockname()[1]}")
    for options, message in (
        ("", "either --listen or --connect"),
        ("--listen 0 --connect 127.0.0.1:1", "either --listen or --connect"),
        ("--connect 7000", "HOST:PORT"),
        ("--listen 70000", "65535"),
        ("--listen 0 --as eve", "alice, bob"),
        ("--listen 0 alice.csv", "No header names the columns y, b"),
    ):
        assert message in refusal(f"{start} {options}")
    assert not Path("k").exists()


@pytest.mark.slow
def test_a_listener_binds_to_loopback_and_a_caller_waits_for_it(plan):
    record(plan)
    port = free_port()
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(sim.distill, plan, "bob.csv", as_="bob", listen=port, auth_key="bob.auth", timeout=60)
        with call(port):
            own = [c for c in psutil.Process().net_connections() if c.laddr.port == port]
        assert all(c.laddr.ip == "127.0.0.1" for c in own) and waiting.result().abort_reason == "connection"
    with ThreadPoolExecutor(1) as thread:
        early = thread.submit(sim.distill, plan, "bob.csv", as_="bob", connect=f"127.0.0.1:{port}", auth_key="bob.auth")
        threading.Event().wait(2)
        assert sim.distill(plan, "alice.csv", as_="alice", listen=port, auth_key="alice.auth").accepted
        assert early.result().accepted


def test_a_full_disk_costs_the_transcript_and_not_the_key(plan, monkeypatch, diqkd):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    record(plan)
    port = free_port()
    monkeypatch.setattr("sim.keys.folder.write_transcript", full_disk)
    with ThreadPoolExecutor(1) as thread:
        bob = thread.submit(sim.distill, plan, "bob.csv", as_="bob", listen=port, auth_key="bob.auth", timeout=120)
        result = diqkd(
            f"distill alice.csv --plan plan.json --out k --as alice --connect localhost:{port} --auth-key alice.auth"
        )
    assert "transcript could not be written" in result.err
    assert keys() == {"alice.key": np.packbits(bob.result().bob_key).tobytes()}


@pytest.mark.slow
def test_a_users_matrix_serves_two_sites(sites):
    plan = sim.plan(protocol="coordinated", rounds=50_000, noise=0.005, code=regular_matrix(2400))
    record(plan)
    assert [result.json["ec_leak"] for result in sites()] == [plan.ec_max] * 2
    assert keys()["alice.key"] == keys()["bob.key"]
