"""Where the served keys come from, and that none is made or given twice."""

import base64
import json
import shutil
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import requests

import sim
from sim.basics.provenance import Provenance
from sim.keys.ledger import Ledger, fingerprint
from sim.keys.preshared import read_secret
from sim.server.pool import ExhaustedError, Pool
from sim.server.supply import run_seed
from tests.conftest import real_log
from tests.sim.server.clients import Client, both, by_id, eventually, process
from tests.sim.sites import forget_what_is_spent


def test_keys_are_cut_in_order_and_one_that_spans_runs_is_as_weak_as_all(monkeypatch):
    pool, data = Pool(Path("pool")), np.random.default_rng(0).bytes(3000)
    real, test = Provenance(soundness=1e-6), Provenance(soundness=2e-6, security="collective", test_key=True)
    for name, part, provenance in (("one", data[:1500], real), ("one", data, real), ("two", data[1500:], test)):
        pool.add(name, part, part[::-1], provenance)
    keys = pool.give_master("alice", 2, 700) + pool.give_master("alice", 2, 700)
    assert b"".join(key.data for key in keys) == data[:2800] and pool.totals().stock_bytes == 200
    both_runs = Provenance(soundness=3e-6, security="collective", test_key=True)
    assert [key.provenance for key in keys] == [real, real, both_runs, test]
    assert pool.give_slave("bob", [keys[0].key_id])[0].data == data[:1500][::-1][:700]
    monkeypatch.setattr("sim.server.pool.MAX_WAITING", 3)
    with pytest.raises(ExhaustedError, match="may wait"):
        pool.give_master("bob", 1, 1)


def test_the_keys_of_an_etsi_file_keep_their_ids_and_their_size(folder, diqkd):
    diqkd("run --plan plan.json --seed 2 --out etsi --key-format etsi --key-size 512")
    in_file = [
        (key["key_ID"], base64.b64decode(key["key"])) for key in json.loads(Path("etsi/bob.key").read_text())["keys"]
    ]
    with sim.serve("state", keys="etsi") as server:
        alice, bob = both(server.urls)
        first, halves, later = alice.new_keys(number=3), alice.new_keys(number=2, size=256), alice.new_keys()
        assert by_id(bob.ask_for(first)) == first
    assert [*first.items(), *later.items()] == [*in_file[:3], in_file[4]]
    assert b"".join(halves.values()) == in_file[3][1] and not halves.keys() & dict(in_file).keys()


def test_two_pools_with_one_seed_give_a_key_one_id_however_they_were_asked_before(plan):
    served = []
    for state, before in (("one", {"number": 2, "size": 128}), ("two", {"size": 256})):
        with sim.serve(state, plan=plan, seed=5, pool_keys=40) as server:
            alice = Client(server.urls["alice"], "alice", f"{state}/certificates")
            alice.new_keys(**before)
            eventually(lambda alice=alice: alice.stored() >= 39)
            served.append(alice.new_keys(number=39))
    assert served[0] == served[1] and len(served[0]) == 39


def test_the_ids_of_a_secret_key_say_nothing_of_it_and_no_id_waits_twice():
    ids, data, name = [], bytes(range(64)), "e9210faa-d64b-4118-b5c9-6bb0e00e595a"
    for path in ("one", "two"):
        with closing(Pool(Path(path))) as pool:
            pool.add("secret", data, data, Provenance())
            pool.add("edited", data, data, Provenance(), pieces={0: name, 32: name})
            ids += [key.key_id for key in pool.give_master("alice", 4, 32)]
    assert ids[2] == ids[6] == name and len(set(ids)) == 7


def test_the_pool_is_refilled_with_the_keys_of_runs_and_a_restart_goes_on(plan):
    served = b""
    for _ in range(2):
        with sim.serve("state", plan=plan, seed=5, pool_keys=1, key_size=8) as server:
            alice, _ = both(server.urls)
            for _ in range(2):
                eventually(alice.stored)
                served += b"".join(alice.new_keys(size=8 * alice.stored()).values())
    size = plan.key_length // 8
    runs = [
        np.packbits(key)[:size].tobytes()
        for run in range(1, 9)
        if (key := sim.run(plan, run_seed(5, run)).alice_key) is not None
    ]
    places = [runs.index(served[start : start + size]) for start in range(0, len(served), size)]
    assert len(places) == 4 and places == sorted(set(places))


def test_only_the_net_key_of_a_preshared_run_is_served(small_plans):
    plan = small_plans["preshared-score"]
    with sim.serve("state", plan=plan, seed=1, pool_keys=1, key_size=8) as server:
        assert server.stored_key_count == (plan.key_length - plan.rounds) // 8


def test_keys_come_no_faster_than_the_experiment_gives_them(plan):
    with sim.serve("state", plan=plan, seed=1, event_rate=1e-3) as server:
        assert server.stored_key_count == plan.key_length // 256
    start = time.monotonic()
    with sim.serve("state", plan=plan, seed=1, event_rate=2 * plan.rounds) as server:
        eventually(lambda: server.stored_key_count >= 3 * (plan.key_length // 256))
    assert time.monotonic() - start >= 1


def test_with_an_adversary_runs_abort_and_the_pool_runs_dry(plan, folder, caplog):
    caplog.set_level("INFO", "sim")
    with sim.serve("state", plan=plan, keys="run", seed=1, lhv_fraction=1) as server:
        alice, _ = both(server.urls)
        eventually(lambda: "aborted" in caplog.text)
        assert len(alice.new_keys(number=alice.stored())) == len(folder) // 32
        assert alice.ask("enc_keys").status_code == 503


def test_a_request_that_the_pool_will_never_hold_gets_advice_that_works(plan, folder):
    with sim.serve("state", plan=plan, seed=1, pool_keys=10) as server:
        answer = both(server.urls)[0].ask("enc_keys?number=30&size=1024")
    assert answer.status_code == 400 and "never" in answer.json()["message"]
    with sim.serve("state", plan=plan, seed=1, pool_keys=answer.json()["message"].split("--pool-keys ")[1]) as server:
        eventually(lambda: both(server.urls)[0].ask("enc_keys?number=30&size=1024").status_code == 200)
    shutil.rmtree("state")
    with sim.serve("state", keys="run") as server:
        assert "no runs refill it" in both(server.urls)[0].ask("enc_keys?number=1000").json()["message"]


def test_a_folder_is_served_once_and_a_real_key_by_one_pool(folder, plan, diqkd):
    for expected in (len(folder) // 32, 0):
        with sim.serve("state", keys=["run", "run"]) as server:
            assert server.stored_key_count == expected
            both(server.urls)[0].ask(f"enc_keys?number={expected}")
    np.savez("log.npz", **real_log(plan))
    diqkd("distill log.npz --plan plan.json --out hers --key-format etsi")
    shutil.copytree("hers", "his")
    for lost in ("hers/bob.key", "his/alice.key"):
        Path(lost).unlink()
    with pytest.raises(sim.InputError, match="no equal key"):
        sim.serve("state", keys="hers")
    with sim.serve("state", keys=["hers", "his"]) as server:
        served = both(server.urls)[0].ask("enc_keys?number=2").json()["keys"][1]
    stored = b"".join(base64.b64decode(key["key"]) for key in json.loads(Path("hers/alice.key").read_text())["keys"])
    assert base64.b64decode(served["key"]) in stored and not served["key_extension"]["test_key"]
    with pytest.raises(sim.InputError, match="nothing is left"):
        sim.serve("other", keys=["hers", "his"])


def test_a_folder_gives_no_more_than_its_net_key_and_nothing_that_a_copy_has_spent(small_plans, diqkd):
    (plan := small_plans["preshared-score"]).save("plan.json")
    diqkd("run --plan plan.json --seed 1 --out one")
    shutil.copytree("one", "copy")
    with Ledger.beside("one/bob.key").transaction() as entries:
        entries.mark_slots(fingerprint(read_secret(Path("one/bob.key"))[0]), 0, 1)
    with sim.serve("state", keys=["one", "copy"], key_size=8) as server:
        assert server.stored_key_count == (plan.key_length - plan.rounds - 2048) // 8


def test_a_refused_second_server_leaves_the_pool_locked(server):
    with pytest.raises(sim.InputError, match="another server"):
        sim.serve("state", keys="run")
    script = "import sqlite3; sqlite3.connect('state/pool.sqlite', timeout=0).execute('SELECT * FROM totals')"
    assert "locked" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


@pytest.mark.slow
def test_refusals(server, refusal, diqkd):
    port = server.urls["bob"].rpartition(":")[2]
    Path("garbage").mkdir()
    Path("garbage/pool.sqlite").write_bytes(b"not a database" * 100)
    Pool(Path("newer/pool.sqlite")).close()
    with closing(sqlite3.connect("newer/pool.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 4")
    for words, message in {
        "--state state": "another server is using it",
        "--state newer": "format version 4",
        "--state garbage": "not a database",
        f"--state s --port {port}": "in use",
        "--state s --port 65535": "--port must",
        "--state s --key-size 12": "multiple of 8",
        "--state s --keys newer": "not the folder of an accepted run",
        "--state s --certificates newer": "lacks ca.pem",
        f"--state s --applications a,{'b' * 65}": "at most 64 bytes",
        "--state s --plan plan.json --noise 0.01": "--plan fixes --noise",
        "--state plan.json": "not a writable folder",
    }.items():
        assert message in refusal(f"serve --keys run --port 0 {words}")
    keyless = diqkd("serve --state t --port 0 --rounds 1000")
    assert keyless.status == 3 and "would give one" in keyless.out and not Path("t").exists()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_the_printed_curl_line_works_and_only_loopback_listens(folder):
    with process("--keys run") as (child, text):
        (line,) = (line for line in text.splitlines() if line.startswith("curl "))
        answer = json.loads(subprocess.run(line, shell=True, capture_output=True, timeout=60).stdout)
        listening = [c.laddr.ip for c in psutil.Process(child.pid).net_connections() if c.status == "LISTEN"]
        child.terminate()
        assert child.wait(60) == 143
    assert base64.b64decode(answer["keys"][0]["key"]) == folder[:32] and listening == ["127.0.0.1"] * 2


@pytest.mark.slow
def test_no_key_is_lost_or_repeated_across_kill_9_and_none_is_logged(plan):
    plan.save("plan.json")
    given = []

    def fetch(url):
        client = Client(url, "alice")
        with suppress(requests.RequestException):
            for _ in count():
                if (answer := client.ask("enc_keys?size=128")).ok:
                    given.extend(by_id(answer).items())

    for life in (1, 2, 3):
        with ThreadPoolExecutor(4) as threads, process("--plan plan.json --seed 1 --json") as (_, text):
            for _ in range(4):
                threads.submit(fetch, json.loads(text)["urls"]["alice"])
            eventually(lambda life=life: len(given) > 200 * life)
    assert len({key for _, key in given}) == len({name for name, _ in given}) == len(given)
    with process("--plan plan.json --seed 1 --json") as (_, text):
        _, bob = both(json.loads(text)["urls"])
        assert all(by_id(bob.ask_for([name])) == {name: key} for name, key in given)
    log = Path("log").read_text() + text
    assert not any(base64.b64encode(key).decode()[:20] in log or key.hex() in log for _, key in given)


@pytest.mark.parametrize("start", [0, 39_995])
def test_a_pool_takes_one_key_of_rounds_that_two_users_have_distilled(folder, small_plans, diqkd, start):
    (plan := small_plans["single-basis-score"]).save("plan.json")
    rounds = pd.concat([real_log(plan, 1), real_log(plan, 2)])
    for out, first in (("one", 0), ("two", start)):
        forget_what_is_spent()
        rounds[first : first + plan.rounds].to_csv("log.csv", index=False)
        assert diqkd(f"distill log.csv --plan plan.json --out {out}").status == 0
    with pytest.raises(sim.InputError, match="another key from the same rounds"):
        sim.serve("state", keys=["one", "two"])


@pytest.fixture
def real_key(folder, plan, diqkd):
    np.savez("log.npz", **real_log(plan))
    return diqkd("distill log.npz --plan plan.json --out real --json").json["key_length"] // 256


def test_a_real_key_is_not_spent_where_the_pool_has_no_room(real_key):
    sim.serve("state", keys="run").close()
    script = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (36864, 36864)); from sim.cli import main; main()"
    words = ["serve", "--state", "state", "--keys", "real", "--port", "0"]
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, timeout=100)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "Nothing is spent" in done.stderr
    with sim.serve("other", keys="real") as server:
        assert server.stored_key_count == real_key


def test_a_key_that_is_spent_and_then_not_stored_waits_for_that_pool_alone(real_key, monkeypatch):
    add = Pool.add

    def full_disk(pool, name, alice, *more):
        if alice:
            raise sqlite3.OperationalError("disk I/O error")
        add(pool, name, alice, *more)

    with monkeypatch.context() as patch, pytest.raises(sim.InputError, match="is not lost"):
        patch.setattr(Pool, "add", full_disk)
        sim.serve("state", keys="real")
    shutil.copytree("real", "copy", ignore=shutil.ignore_patterns("*.spent"))
    for keys in ("real", "copy"):
        with pytest.raises(sim.InputError, match="nothing is left"):
            sim.serve("other", keys=keys)
    with sim.serve("state", keys="real") as server:
        assert server.stored_key_count == real_key
