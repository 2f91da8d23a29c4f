"""Runs that overlap never share a secret, in whatever order they reach for it."""

import json
import multiprocessing
import os
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.basics.bits import BitString
from sim.basics.provenance import Provenance
from sim.keys.auth_key import AuthKey
from sim.keys.ledger import Ledger, Side, spend_inputs
from sim.server.folders import StoredKey, take_in
from sim.server.pool import Pool
from tests.sim.relay import AUTHENTICATION, HEADER, PREAMBLE, Relay, call, free_port
from tests.sim.sites import KEY, PARTIES, command, keys, record

LONG_KEY = np.random.default_rng(8).bytes(6000)


def test_only_the_other_side_of_the_same_run_may_take_the_same_slot():
    Path("key").write_bytes(KEY)
    first, second = AuthKey("key"), AuthKey("key")
    assert first.spend(0, Side("alice", "one run")) == KEY[:128]
    for side in (Side("alice", "one run"), Side("alice", "another run"), Side("bob", "another run")):
        with pytest.raises(sim.InputError, match="another run has just taken"):
            second.spend(0, side)
    assert second.spend(0, Side("bob", "one run")) == KEY[:128]
    for party in PARTIES:
        with pytest.raises(sim.InputError, match="another run has just taken"):
            second.spend(0, Side(party, "one run"))


def reach_for_the_key(folder, way, pause):
    """The slots of one key that this process gets: for tags, for secret inputs, or for a pool."""
    path, os.environ["XDG_STATE_HOME"] = Path(folder, "key"), str(folder)
    with suppress(sim.InputError):
        if way == "tags":
            key = AuthKey(path)
            slot = key.first_free(key.unavailable())
            time.sleep(pause)
            key.spend(slot, Side("alice", "a name that the peer chose"))
            return [slot]
        if way == "inputs":
            time.sleep(pause)
            with Ledger.beside(path).transaction() as entries:
                spend_inputs(entries, BitString.of_bytes(KEY[:256]))
            return [0, 1]
        copy = StoredKey(
            path=path, party="bob", bits=BitString.of_bytes(KEY), provenance=Provenance(), net_bits=8192, entries=()
        )
        with closing(Pool(Path(folder, f"{pause}.sqlite"))) as pool:
            time.sleep(pause)
            take_in(pool, [copy])
            return list(range(8 - pool.totals().stock_bytes // 128, 8))
    return []


@pytest.mark.slow
def test_overlapping_processes_in_many_orders_never_share_a_slot():
    rng, winners = np.random.default_rng(0), set()
    with ProcessPoolExecutor(4, multiprocessing.get_context("spawn")) as processes:
        for order in range(40):
            (folder := Path(f"order-{order}").absolute()).mkdir()
            (folder / "key").write_bytes(KEY)
            ways = rng.choice(["tags", "inputs", "pool"], 6, p=[0.5, 0.3, 0.2])
            taken = list(processes.map(reach_for_the_key, [folder] * 6, ways, rng.random(6) / 100))
            assert set(Counter(slot for slots in taken for slot in slots).values()) == {1}, (ways, taken)
            winners |= {way for way, slots in zip(ways, taken, strict=True) if slots}
    assert winners == {"tags", "inputs", "pool"}


def message(kind, data):
    return HEADER.pack(kind, 0, 8 * len(data)) + data


def next_message(stream):
    """Its kind and its bytes; None once the other side has hung up."""
    if not (header := stream.read(HEADER.size)):
        return None
    kind, _, bits = HEADER.unpack(header)
    return kind, stream.read(-(-bits // 8))


@pytest.mark.slow
def test_two_alices_who_are_given_each_others_nonce_send_one_tag(small_plans):
    plan, ports = small_plans["coordinated"], [free_port(), free_port()]
    record(plan)
    Path("second.csv").write_bytes(Path("alice.csv").read_bytes())
    with ThreadPoolExecutor(2) as threads:
        for log, port in zip(("alice.csv", "second.csv"), ports, strict=True):
            threads.submit(sim.distill, plan, log, as_="alice", listen=port, auth_key="alice.auth", timeout=100)
        streams = [call(port).makefile("rwb") for port in ports]
        greetings = [json.loads(stream.read(len(PREAMBLE)) and next_message(stream)[1]) for stream in streams]
        tags, inputs = [], bytes(plan.rounds // 8)
        for stream, others in zip(streams, greetings[::-1], strict=True):
            stream.write(PREAMBLE + message(0, json.dumps(others | {"party": "bob"}).encode()))
            stream.write(message(1, inputs) + message(3, inputs))
            stream.flush()
            assert next_message(stream)[0] == 2
            tags.append(next_message(stream))
            stream.close()
    assert tags[0][0] == AUTHENTICATION and tags[1] is None


@pytest.mark.slow
def test_a_waiting_listener_does_not_use_an_x_that_was_spent_meanwhile(sites, small_plans):
    for party in PARTIES:
        Path(f"{party}.x").write_bytes(LONG_KEY)
    record(small_plans["preshared-score"], 2, preshared_key="alice.x", record="other.csv")
    record(small_plans["preshared-score"], 1, preshared_key="alice.x")
    meanwhile = []

    def spend_x_first(party, index, message):
        if (party, index) == ("alice", 0):
            meanwhile.append(sim.distill(small_plans["preshared-score"], "other.csv", preshared_key="alice.x"))
        return [message]

    alice, bob = sites(Relay(spend_x_first), *(f"--preshared-key {party}.x" for party in PARTIES))
    assert meanwhile[0].accepted and (alice.status, bob.status) == (2, 3) and not keys()
    assert "some of that is spent" in alice.err and not bob.json["log_spent"] and "here on" not in alice.err


@pytest.mark.slow
def test_two_logs_with_one_x_give_one_key_even_if_no_file_of_x_is_named(sites, small_plans):
    Path("x").write_bytes(LONG_KEY)
    record(small_plans["preshared-score"], 2, preshared_key="x")
    second = Path("alice.csv").read_bytes()
    record(small_plans["preshared-score"], 1, preshared_key="x")
    assert [result.status for result in sites()] == [0, 0]
    Path("alice.csv").write_bytes(second)
    again = "distill alice.csv --plan plan.json --out k --as alice --listen 0 --auth-key alice.auth"
    assert "is spent" in command(Path.cwd(), again)[2]


@pytest.mark.slow
def test_one_machine_spends_x_whichever_copy_or_form_it_comes_in(small_plans, diqkd, refusal):
    plan = small_plans["preshared-score"]
    plan.save("plan.json")
    diqkd("run --plan plan.json --seed 1 --out first")
    earlier = sim.run(plan, 1)
    sim.run(plan, 2, preshared_key=earlier, record="log.npz")
    made = diqkd("distill log.npz --plan plan.json --preshared-key first/alice.key --out second")
    assert made.status == 0 and "independent of the devices" in " ".join(made.out.split())
    for party in PARTIES:
        assert "is spent" in refusal(f"distill log.npz --plan plan.json --preshared-key first/{party}.key --out no")
    assert sim.distill(plan, "log.npz", preshared_key=earlier).accepted
    with pytest.raises(sim.InputError, match="is spent"):
        sim.distill(plan, "log.npz", preshared_key=earlier)
    Path("first/bob.key.spent").write_bytes(b"")
    assert "it is empty" in refusal("run --plan plan.json --preshared-key first/bob.key")
