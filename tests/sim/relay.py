"""A relay on loopback that stands between two sites, and can meddle with one message."""

import os
import random
import select
import socket
import struct
import threading
import time
from contextlib import suppress

HEADER = struct.Struct(">BIQ")
PREAMBLE = b"DIQKD\0\0\4"
AUTHENTICATION, LENGTH = 12, 14


def free_port():
    """One that stays free for a slow process: the system deals out no port so low, and each worker has its own."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
    own = range(20_000 + worker, 32_000, int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1")))
    for port in random.SystemRandom().sample(own, 20):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


def call(port, seconds=120):
    deadline = time.monotonic() + seconds
    while True:
        try:
            return socket.create_connection(("127.0.0.1", port))
        except ConnectionRefusedError:
            assert time.monotonic() < deadline
            time.sleep(0.02)


class Relay(threading.Thread):
    """Alice listens on `alice_port`, and Bob connects to `port`. `seen` lists each party's messages as bytes.

    `meddle(party, index, message)` gives the messages to pass on. Once it has changed anything, the relay hangs up
    after a quiet second, so that a lost message need not wait for the sites' own timeouts.
    """

    def __init__(self, meddle=lambda party, index, message: [message]):
        super().__init__(daemon=True)
        self.meddle, self.meddled, self.seen = meddle, False, {"alice": [], "bob": []}
        self._server = socket.create_server(("127.0.0.1", 0))
        self._server.settimeout(120)
        self.port, self.alice_port = self._server.getsockname()[1], free_port()
        self.start()

    def run(self):
        with self._server, self._server.accept()[0] as bob, call(self.alice_port) as alice:
            names, others = {alice: "alice", bob: "bob"}, {alice: bob, bob: alice}
            pending = {alice: None, bob: None}
            while ready := select.select([alice, bob], [], [], 1 if self.meddled else 120)[0]:
                try:
                    for line in ready:
                        if pending[line] is None:
                            others[line].sendall(line.recv(len(PREAMBLE), socket.MSG_WAITALL))
                            pending[line] = b""
                        elif data := line.recv(1 << 20):
                            pending[line] = self._forward(names[line], pending[line] + data, others[line])
                        else:
                            time.sleep(0.5 if self.meddled else 0)  # so that no side can lean on a prompt hang-up
                            return
                except OSError:
                    return

    def _forward(self, party, data, line):
        while len(data) >= HEADER.size and len(data) >= (size := HEADER.size + -(-HEADER.unpack_from(data)[2] // 8)):
            message, data = data[:size], data[size:]
            self.seen[party].append(message)
            passed = self.meddle(party, len(self.seen[party]) - 1, message)
            self.meddled |= passed != [message]
            line.sendall(b"".join(passed))
        return data


def meddler(action, target_party, target_index):
    """Changes, drops or repeats one message, or puts it behind the next from the same side."""
    held = []

    def meddle(party, index, message):
        if party == target_party and held:
            return [message, held.pop()]
        if (party, index) != (target_party, target_index):
            return [message]
        if action == "reorder":
            held.append(message)
        changed = bytearray(message)
        changed[(HEADER.size + len(message)) // 2] ^= 0x80
        return {"change": [bytes(changed)], "repeat": [message, message]}.get(action, [])

    return meddle
