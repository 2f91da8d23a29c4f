"""Alice and Bob as two processes, joined through a relay on loopback."""

import contextlib
import io
import json
import multiprocessing
import os
import shutil
import socket
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import sim
from sim.cli import invoke
from sim.keys.auth_key import AuthKey
from tests.conftest import Result
from tests.sim.relay import AUTHENTICATION, HEADER, LENGTH, PREAMBLE, Relay, call, free_port, meddler

PARTIES = ("alice", "bob")
KEY = np.random.default_rng(7).bytes(1024)


def command(folder, words):
    os.chdir(folder)
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        return invoke(words.split()), out.getvalue(), err.getvalue()


@pytest.fixture(scope="module")
def sites():
    """Runs a command line at each site, in two processes that stay for all tests."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as alice, ProcessPoolExecutor(1, context) as bob:

        def run(relay=None, hers="", his="", plans=("plan.json", "plan.json")):
            relay = relay or Relay()
            own = zip((alice, bob), PARTIES, (hers, his), plans, strict=True)
            started = [
                pool.submit(command, Path.cwd(), f"{words(party, relay, plan)} {more}")
                for pool, party, more, plan in own
            ]
            return [Result(*future.result(180)) for future in started]

        yield run


def words(party, relay, plan="plan.json"):
    line = f"--listen {relay.alice_port}" if party == "alice" else f"--connect 127.0.0.1:{relay.port}"
    return f"distill {party}.csv --plan {plan} --as {party} {line} --auth-key {party}.auth --out {party} --json"


def record(plan, seed=1, **options):
    plan.save("plan.json")
    for party in PARTIES:
        shutil.rmtree(party, ignore_errors=True)
        if not Path(f"{party}.auth").exists():
            Path(f"{party}.auth").write_bytes(KEY)
    return sim.run(plan, seed, record_alice="alice.csv", record_bob="bob.csv", **options)


def forget_what_is_spent():
    for path in Path().glob("*.spent"):
        path.unlink()


def keys():
    return {path.name: path.read_bytes() for path in Path().glob("*/*.key")}


@pytest.fixture
def plan(small_plans):
    return small_plans["coordinated"]


def test_equal_keys_with_the_leak_of_one_process_and_nothing_of_the_other_side(sites, each_plan):
    together = record(each_plan)
    alice, bob = (result.json for result in sites())
    assert keys()["alice.key"] == keys()["bob.key"] and len(keys()["bob.key"]) == -(-each_plan.key_length // 8)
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
    assert [(m["sender"], m["kind"], m["bits"]) for m in listed] == [
        (m.sender, m.kind, m.bits.length) for m in together.transcript
    ]


def test_a_variable_length_is_agreed_and_authenticated(sites):
    plan = sim.plan(protocol="single-basis", length="variable", rounds=50_000, noise=0.01, flip=0)
    together = record(plan)
    relay = Relay()
    assert [result.json["key_length"] for result in sites(relay)] == [together.key_length] * 2
    assert keys()["alice.key"] == keys()["bob.key"]
    (announcement,) = (message for message in relay.seen["bob"] if message[0] == LENGTH)
    for change in (1, 1 << 40):  # a length that could be, and one that could not
        forged = announcement[:-8] + (together.key_length + change).to_bytes(8)
        forget_what_is_spent()
        record(plan)
        results = sites(
            Relay(lambda party, index, message, forged=forged: [forged if message == announcement else message])
        )
        assert [result.status for result in results] == [3, 3] and not keys()


def test_the_forgery_bound_covers_what_was_sent(sites, plan):
    record(plan)
    forgery = sites(relay := Relay())[0].json["forgery"]
    covered = sum(len(message) for messages in relay.seen.values() for message in messages) + plan.rounds // 8
    assert 4 * 8 * covered / 16 / 2**106 < forgery < 1e-24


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


def test_both_sides_learn_why_a_run_aborted(sites):
    lavish = sim.plan(protocol="coordinated", rounds=50_000, noise=0.01, ec=4)
    for seed, noise, reason in ((1, 0.035, "bell-test"), (2, 0.2, "hash")):
        record(lavish, seed, true_noise=noise)
        assert [(result.status, result.json["abort_reason"]) for result in sites()] == [(3, reason)] * 2 and not keys()


def test_different_authentication_keys_give_no_key_and_spare_the_log(sites, plan):
    record(plan)
    Path("other.auth").write_bytes(KEY[::-1])
    for result in sites(his="--auth-key other.auth"):
        assert (result.status, result.json["abort_reason"], result.json["log_spent"]) == (3, "authentication", False)
        assert "authentication keys differ" in result.err
    assert not any(map(Path.exists, map(Path, PARTIES)))
    assert [result.status for result in sites()] == [0, 0]  # though Alice has used a slot that Bob has not


SLOW = pytest.mark.slow


@pytest.mark.parametrize("action", ["change", "drop", "repeat", "reorder"])
@pytest.mark.parametrize("protocol", ["coordinated", "sifted", "preshared", "single-basis"])
@SLOW
def test_meddling_with_any_one_message_leaves_both_without_a_key(sites, small_plans, protocol, action):
    record(small_plans[protocol])
    honest = Relay()
    assert [result.status for result in sites(honest)] == [0, 0]
    for party in PARTIES:
        shutil.rmtree(party)
    targets = [(party, index) for party in PARTIES for index in range(len(honest.seen[party]))]
    for target in targets[:-1]:
        own, following, *_ = [*honest.seen[target[0]][target[1] :], None]
        if action == "reorder" and own == following:  # "not yet" and "rows" are both a 0, so a swap changes nothing
            continue
        forget_what_is_spent()
        results = sites(relay := Relay(meddler(action, *target)))
        assert relay.meddled and not keys(), target
        assert all(result.status in (2, 3) and "Error: " in result.err for result in results), (target, results)


def test_losing_the_last_message_leaves_bob_alone_with_the_key(sites, plan):
    record(plan)
    sites(honest := Relay())
    forget_what_is_spent()
    alice, bob = sites(Relay(meddler("drop", "bob", len(honest.seen["bob"]) - 1)), "--force", "--force")
    assert (alice.json["abort_reason"], bob.status, list(keys())) == ("connection", 0, ["bob.key"])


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


def test_one_wrong_bit_of_a_preshared_x_is_found_before_the_log_is_spent(sites, small_plans):
    record(small_plans["preshared"])
    log = pd.read_csv("bob.csv")
    log.loc[log.index[log.y >= 2][0], "x"] ^= 1
    log.to_csv("bob.csv", index=False)
    assert [(r.json["abort_reason"], r.json["log_spent"]) for r in sites()] == [("authentication", False)] * 2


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


PEERS = {
    "silent": (b"", 3, "silent for 1 s"),
    "dead": (None, 3, "hung up|line broke"),
    "garbage": (b"GET / HTTP/1.1\r\n\r\n", 3, "is not `diqkd distill`"),
    "another version": (b"DIQKD\0\0\7", 2, "format version 7, and this side 2"),
    "a huge length": (PREAMBLE + HEADER.pack(1, 0, 2**62), 3, "more than the plan allows"),
    "half a message": (PREAMBLE + HEADER.pack(0, 0, 800) + b"{", 3, "silent for 1 s"),
    "a pickle": (PREAMBLE + HEADER.pack(0, 0, 8 * 17) + b"cos\nmkdir\n(Vk\ntR.", 3, "greeting cannot be read"),
}


@pytest.mark.parametrize("name", PEERS)
def test_a_bad_peer_gets_a_clear_message_and_leaves_no_file(diqkd, plan, name):
    record(plan)
    (data, status, message), before, done = PEERS[name], set(Path().iterdir()), threading.Event()
    with socket.create_server(("127.0.0.1", 0)) as server:

        def play():
            with server.accept()[0] as line:
                if data is not None:
                    line.sendall(data)
                    done.wait(120)

        threading.Thread(target=play, daemon=True).start()
        memory, port = psutil.Process().memory_info().rss, server.getsockname()[1]
        site = f"--as bob --connect 127.0.0.1:{port} --auth-key bob.auth --timeout 1"
        result = diqkd(f"distill bob.csv --plan plan.json --out k {site}")
        done.set()
    assert result.status == status and any(part in result.err for part in message.split("|")), result
    assert set(Path().iterdir()) == before and psutil.Process().memory_info().rss < memory + 3e8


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
        ("--listen 0 alice.csv", "one file"),
    ):
        assert message in refusal(f"{start} {options}")
    assert not Path("k").exists()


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


def test_two_runs_at_once_cannot_take_one_slot():
    Path("key").write_bytes(KEY)
    first, second = AuthKey("key"), AuthKey("key")
    assert first.spend(0, "one run") == second.spend(0, "one run") == KEY[:128]
    with pytest.raises(sim.InputError, match="another run has just taken"):
        second.spend(0, "another run")


def test_x_and_tags_from_one_key_survive_a_failed_attempt(sites, small_plans, diqkd):
    for party in PARTIES:
        Path(f"{party}.auth").write_bytes(np.random.default_rng(8).bytes(6000))
    record(small_plans["preshared-score"], preshared_key="alice.auth")
    options = [f"--preshared-key {party}.auth" for party in PARTIES]
    assert [result.json["log_spent"] for result in sites(Relay(meddler("drop", "bob", 3)), *options)] == [False] * 2
    assert [result.status for result in sites(None, *options)] == [0, 0]
    assert "some of that is spent" in diqkd("run --plan plan.json --preshared-key bob.auth").err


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
