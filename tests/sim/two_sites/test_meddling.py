"""Two sites with somebody on the line between them."""

import shutil
import socket
import threading
from pathlib import Path

import psutil
import pytest

import sim
from tests.sim.relay import HEADER, LENGTH, PREAMBLE, Relay, meddler
from tests.sim.sites import KEY, PARTIES, forget_what_is_spent, keys, record


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_forgery_bound_covers_what_was_sent(sites, plan):
    record(plan)
    forgery = sites(relay := Relay())[0].json["forgery"]
    covered = sum(len(message) for messages in relay.seen.values() for message in messages) + plan.rounds // 8
    assert 4 * 8 * covered / 16 / 2**106 < forgery < 1e-24


@pytest.mark.slow
def test_different_authentication_keys_give_no_key_and_spare_the_log(sites, plan):
    record(plan)
    Path("other.auth").write_bytes(KEY[::-1])
    for result in sites(his="--auth-key other.auth"):
        assert (result.status, result.json["abort_reason"], result.json["log_spent"]) == (3, "authentication", False)
        assert "authentication keys differ" in result.err
    assert not any(map(Path.exists, map(Path, PARTIES)))
    assert [result.status for result in sites()] == [0, 0]  # though Alice has used a slot that Bob has not


@pytest.mark.slow
@pytest.mark.parametrize("action", ["change", "drop", "repeat", "reorder"])
@pytest.mark.parametrize("protocol", ["coordinated", "sifted", "preshared", "single-basis"])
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


@pytest.mark.slow
def test_losing_the_last_message_leaves_bob_alone_with_the_key(sites, plan):
    record(plan)
    sites(honest := Relay())
    forget_what_is_spent()
    alice, bob = sites(Relay(meddler("drop", "bob", len(honest.seen["bob"]) - 1)), "--force", "--force")
    assert (alice.json["abort_reason"], bob.status, list(keys())) == ("connection", 0, ["bob.key"])


PEERS = {
    "silent": (b"", 3, "silent for 1 s"),
    "dead": (None, 3, "hung up|line broke"),
    "garbage": (b"GET / HTTP/1.1\r\n\r\n", 3, "is not `diqkd distill`"),
    "another version": (b"DIQKD\0\0\7", 2, "format version 7, and this side 4"),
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
