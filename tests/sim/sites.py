"""Alice and Bob as two processes, joined through a relay on loopback. What the tests of two sites share."""

import contextlib
import io
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

import sim
from sim.cli import invoke

PARTIES = ("alice", "bob")
KEY = np.random.default_rng(7).bytes(1024)


def command(folder, words, state=None):
    """`state` is the folder of the user's ledger."""
    os.chdir(folder)
    os.environ["XDG_STATE_HOME"] = str(state or os.environ["XDG_STATE_HOME"])
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        return invoke(words.split()), out.getvalue(), err.getvalue()


def words(party, relay, plan="plan.json"):
    line = f"--listen {relay.alice_port}" if party == "alice" else f"--connect 127.0.0.1:{relay.port}"
    return f"distill {party}.csv --plan {plan} --as {party} {line} --auth-key {party}.auth --out {party} --json"


def record(plan, seed=1, *, real=True, **options):
    """Each party's log. Those that are to pass for `real` lose their mark of origin."""
    plan.save("plan.json")
    for party in PARTIES:
        shutil.rmtree(party, ignore_errors=True)
        if not Path(f"{party}.auth").exists():
            Path(f"{party}.auth").write_bytes(KEY)
    outcome = sim.run(plan, seed, record_alice="alice.csv", record_bob="bob.csv", force=True, **options)
    for party in PARTIES if real else ():
        pd.read_csv(f"{party}.csv").drop(columns="simulated").to_csv(f"{party}.csv", index=False)
    return outcome


def forget_what_is_spent():
    for path in [*Path().glob("*.spent"), *Path(os.environ["XDG_STATE_HOME"]).rglob("*.spent")]:
        path.unlink()


def keys():
    return {path.name: path.read_bytes() for path in Path().glob("*/*.key")}
