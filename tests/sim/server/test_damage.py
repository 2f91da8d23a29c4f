"""A damaged pool is refused. It never repeats a key, or gives the two sides unequal ones."""

import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.basics.provenance import Provenance
from sim.server.pool import Pool
from tests.sim.server.clients import both, by_id, process

STOCK = np.random.default_rng(0).bytes(6400)
POOL, FIRST_FORMAT = Path("state/pool.sqlite"), Path(__file__).parents[1] / "stored/pool-v1.sqlite"


def files():
    return {path: path.read_bytes() for path in Path("state").glob("pool*")}


def restore(saved):
    for path in files():
        path.unlink()
    for path, data in saved.items():
        path.write_bytes(data)


@pytest.fixture
def used():
    """The files as `kill -9` leaves them before and after 20 keys went out, and the 10 of those that still wait."""
    with closing(Pool(POOL)) as pool:
        pool.add("run", STOCK, STOCK, Provenance())
        older, keys = files(), pool.give_master("alice", 20, 32)
        pool.give_slave("bob", [key.key_id for key in keys[:10]])
        return older, files(), keys[10:]


def goes_on_rightly(waiting):
    """False if the pool is refused. Otherwise it must be just as it was."""
    try:
        pool = Pool(POOL)
    except sim.InputError as refusal:
        assert "pool" in str(refusal)
        return False
    with closing(pool):
        assert pool.has_had("run") and pool.give_slave("bob", [key.key_id for key in waiting]) == waiting
        rest = pool.give_master("bob", pool.totals().stock_bytes // 32, 32)
        assert b"".join(key.data for key in rest) == STOCK[640:]
        assert pool.give_slave("alice", [key.key_id for key in rest]) == rest
    return True


def test_a_lost_emptied_or_older_file_is_refused(used):
    older, latest, waiting = used
    count = POOL.with_suffix(".count")
    assert [path for path, data in latest.items() if data] in ([POOL, count], [count, POOL])
    for damaged in (
        latest | {POOL: b""},
        latest | {POOL: older[POOL]},
        latest | {POOL: FIRST_FORMAT.read_bytes()},
        latest | {POOL: latest[POOL][:-4096]},
        latest | {count: b""},
        {count: latest[count]},
        {POOL: latest[POOL]},
        {POOL: b""},
    ):
        restore(damaged)
        assert not goes_on_rightly(waiting)
    for harmless in (latest, latest | {count: older[count]}):  # a power cut may lose the last count
        restore(harmless)
        assert goes_on_rightly(waiting)


def test_no_flipped_bit_and_no_zeroed_or_stale_page_goes_unseen(used):
    older, latest, waiting = used
    data, rng = latest[POOL], np.random.default_rng(1)
    variants = []
    for start in range(0, len(data), 4096):
        variants += [data[:start] + page + data[start + 4096 :] for page in (bytes(4096), older[POOL][start:][:4096])]
    in_use = np.flatnonzero(np.frombuffer(data, np.uint8))
    for place in [*rng.choice(in_use, 150), *rng.choice(in_use[in_use < 4096], 150)]:
        variants.append(data[:place] + bytes([data[place] ^ 1 << rng.integers(8)]) + data[place + 1 :])
    survived = 0
    for variant in variants:
        restore(latest | {POOL: variant})
        survived += goes_on_rightly(waiting)
    assert survived < len(variants) / 3


def test_delivered_keys_are_in_no_file():
    rng = np.random.default_rng(2)
    with closing(Pool(POOL)) as pool:
        stock = rng.bytes(64_000)
        pool.add("run", stock, stock, Provenance())
        keys = [key for _ in range(100) for key in pool.give_master("alice", 15, 32)]
        delivered = [keys[i] for i in rng.permutation(len(keys))[:1400]]
        for start in range(0, 1400, 7):
            pool.give_slave("bob", [key.key_id for key in delivered[start : start + 7]])
        on_disk = b"".join(files().values())
    assert sum(key.data in on_disk for key in delivered) == 0 and stock[-32:] in on_disk


def test_a_pool_of_the_first_format_opens_unless_its_copies_differ():
    Path("state").mkdir()
    data = FIRST_FORMAT.read_bytes()
    place = data.index(bytes(range(32, 64)))
    POOL.write_bytes(data[:place] + b"!" + data[place + 1 :])
    with pytest.raises(sim.InputError, match="copies of a key differ"):
        Pool(POOL)
    shutil.copy(FIRST_FORMAT, POOL)
    Pool(POOL).close()
    with closing(Pool(POOL)) as pool:
        assert pool.give_slave("bob", ["e9210faa-d64b-4118-b5c9-6bb0e00e595a"])[0].data == bytes(range(32))
        assert (pool.give_master("bob", 1, 8)[0].data, pool.begin_run()) == (bytes(range(32, 40)), 2)


def test_a_pool_of_the_second_format_goes_on_where_it_stopped():
    Path("state").mkdir()
    for suffix in (".sqlite", ".count"):
        shutil.copy(FIRST_FORMAT.with_name(f"pool-v2{suffix}"), POOL.with_suffix(suffix))
    Pool(POOL).close()
    with closing(Pool(POOL)) as pool:
        assert pool.give_slave("bob", ["8dd78b03-4625-4a5a-902e-a552e3cee146"])[0].data == bytes(range(32))
        assert pool.give_master("bob", 1, 8)[0].data == bytes(range(32, 40))


def test_a_killed_pool_of_the_first_format_keeps_what_its_write_ahead_log_holds():
    Path("state").mkdir()
    shutil.copy(FIRST_FORMAT, POOL)
    script = (
        "import os, sqlite3; pool = sqlite3.connect('state/pool.sqlite'); pool.executescript('PRAGMA locking_mode = "
        "EXCLUSIVE; PRAGMA journal_mode = WAL; UPDATE totals SET runs_begun = 7'); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    assert Path("state/pool.sqlite-wal").stat().st_size
    with closing(Pool(POOL)) as pool:
        assert pool.begin_run() == 8 and not Path("state/pool.sqlite-wal").exists()


def test_damage_under_a_running_server_stops_it(server):
    alice, _ = both(server.urls)
    with server._pool._file._connection as connection:  # as a bad disk would, behind the seals
        connection.execute("UPDATE stock SET bob = zeroblob(length(bob)) WHERE id = 1")
    assert [alice.ask(route).status_code for route in ("enc_keys", "status")] == [503, 503]
    with pytest.raises(sim.InputError, match="is damaged"):
        server.wait()


@pytest.mark.slow
def test_after_kill_9_a_pool_cut_to_nothing_gets_one_line(folder, refusal):
    with process("--keys run --json") as (_, text):
        assert by_id(both(json.loads(text)["urls"])[0].ask("enc_keys"))
    with closing(sqlite3.connect(POOL)) as connection:
        assert connection.execute("SELECT count(*) FROM waiting").fetchone() == (1,)
    POOL.write_bytes(b"")
    assert "it is empty" in refusal("serve --state state --port 0 --keys run")
