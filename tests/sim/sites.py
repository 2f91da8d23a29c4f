"""Alice and Bob as two processes, joined through a relay on loopback. What the tests of two sites share."""

import contextlib
import io
import os
import shutil
from pathlib import Path

import numpy as np

import sim
from sim.cli import invoke

PARTIES = ("alice", "bob")
KEY = np.random.default_rng(7).bytes(1024)


def command(folder, words):
    os.chdir(folder)
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        return invoke(words.split()), out.getvalue(), err.getvalue()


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
