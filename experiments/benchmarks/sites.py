"""`diqkd distill` on 1e8 rounds: two sites over a line with 20 ms of round trip, against one process, taking turns."""

import json
import os
import queue
import socket
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

from experiments.benchmarks.timing import diqkd

ONE_WAY = 0.010


def carry(source: socket.socket, target: socket.socket) -> None:
    """Every byte arrives `ONE_WAY` after it was sent, however many are under way."""
    under_way: queue.Queue[tuple[float, bytes]] = queue.Queue()

    def deliver() -> None:
        while (parcel := under_way.get())[1]:
            time.sleep(max(0, parcel[0] - time.monotonic()))
            target.sendall(parcel[1])

    target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    delivering = threading.Thread(target=deliver)
    delivering.start()
    while data := source.recv(1 << 20):
        under_way.put((time.monotonic() + ONE_WAY, data))
    under_way.put((0, b""))
    delivering.join()


def two_sites(folder: str) -> tuple[float, int]:
    """Both sites connect to the line, which listens."""
    start = time.perf_counter()
    with socket.create_server(("127.0.0.1", 0)) as line, ThreadPoolExecutor(3) as threads:
        line.settimeout(600)
        common = f"--plan {folder}/plan.json --connect 127.0.0.1:{line.getsockname()[1]} --force --json"
        runs = [
            threads.submit(diqkd, f"distill {own}.npz --as {party} --auth-key {own}.auth --out {own} {common}")
            for party, own in (("alice", f"{folder}/alice"), ("bob", f"{folder}/bob"))
        ]
        with line.accept()[0] as one, line.accept()[0] as other:
            back = threads.submit(carry, other, one)
            carry(one, other)
            back.result()
        report = json.loads(runs[1].result()[2])
    assert Path(folder, "alice/alice.key").read_bytes() == Path(folder, "bob/bob.key").read_bytes()
    print(f"two sites    Bob's stages: {report['seconds']}", flush=True)
    return time.perf_counter() - start, report["ec_leak"]


def one_process(folder: str) -> tuple[float, int]:
    seconds, _, output = diqkd(
        f"distill {folder}/alice.npz {folder}/bob.npz --plan {folder}/plan.json --out {folder}/both --force --json"
    )
    print(f"one process  stages: {json.loads(output)['seconds']}", flush=True)
    return seconds, json.loads(output)["ec_leak"]


with tempfile.TemporaryDirectory() as scratch:
    Path(scratch, "plan.json").write_text(diqkd("plan --rounds 1e8 --json")[2])
    diqkd(f"run --plan {scratch}/plan.json --seed 1 --record-alice {scratch}/alice.npz --record-bob {scratch}/bob.npz")
    os.environ["XDG_STATE_HOME"] = scratch  # for the ledger
    secret = os.urandom(1024)
    for name in ("alice.auth", "bob.auth"):
        Path(scratch, name).write_bytes(secret)
    turns = [(one_process(scratch), two_sites(scratch)) for _ in range(3)]
    assert len({leak for turn in turns for _, leak in turn}) == 1
    together, apart = (median(seconds for seconds, _ in side) for side in zip(*turns, strict=True))
    print(f"one process {together:.1f} s, two sites {apart:.1f} s: {apart / together:.2f} times as long")
