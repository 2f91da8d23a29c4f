"""The keys of both managers, in one SQLite file.

A request is one transaction, and is on disk before its answer leaves. So `kill -9` can lose an answer, but no key can
be given twice, and a key that its master got waits for its slave.
"""

import json
import os
import sqlite3
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import reduce
from operator import add
from pathlib import Path

from sim.basics.database import create_or_check
from sim.basics.errors import InputError
from sim.basics.provenance import Provenance
from sim.protocol.transcript import ALICE, BOB

FORMAT_VERSION = 1
MAX_WAITING = 1_000_000
"""Keys that a master has and a slave has not fetched."""
_PIECE_BYTES = 1024
_SCHEMA = (
    "CREATE TABLE origins (fingerprint TEXT PRIMARY KEY, provenance TEXT)",
    "CREATE TABLE stock (id INTEGER PRIMARY KEY, origin TEXT, alice BLOB, bob BLOB)",
    "CREATE TABLE waiting (key_id TEXT PRIMARY KEY, slave TEXT, key BLOB, provenance TEXT) WITHOUT ROWID",
    "CREATE TABLE totals (stock_bytes INTEGER, waiting_keys INTEGER, runs_begun INTEGER)",
    "INSERT INTO totals VALUES (0, 0, 0)",
)


class ExhaustedError(Exception):
    """The pool cannot give these keys now."""


class UnknownKeyError(Exception):
    """It was never given to a master, or has been fetched."""


class NotTheSlaveError(Exception):
    """The key waits for the other party."""


@dataclass(frozen=True)
class Key:
    key_id: str
    data: bytes
    provenance: Provenance

    def __repr__(self) -> str:
        return f"Key({self.key_id})"


@dataclass(frozen=True, kw_only=True)
class Totals:
    stock_bytes: int
    waiting_keys: int
    runs_begun: int


class Pool:
    """Only one process can have it open. Its threads take turns."""

    def __init__(self, path: Path) -> None:
        with suppress(FileExistsError):  # to open and close it would drop this process's lock on it
            os.close(os.open(path, os.O_CREAT | os.O_EXCL, 0o600))
        self._lock = threading.Lock()
        self._connection = sqlite3.connect(path, timeout=2, isolation_level=None, check_same_thread=False)
        try:
            self._prepare()
        except sqlite3.DatabaseError as error:
            self.close()
            reason = "another server is using it" if "locked" in str(error) else error
            raise InputError(f"the pool {path} cannot be used: {reason}; choose another --state.") from None

    def _prepare(self) -> None:
        for setting in ("locking_mode = EXCLUSIVE", "synchronous = FULL", "secure_delete = ON"):
            self._connection.execute(f"PRAGMA {setting}")
        with self._transaction() as connection:
            create_or_check(connection, b"DIQP", FORMAT_VERSION, _SCHEMA)
        self._connection.execute("PRAGMA journal_mode = WAL")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._lock, self._connection as connection:
            connection.execute("BEGIN EXCLUSIVE")
            yield connection

    def totals(self) -> Totals:
        with self._transaction() as connection:
            return _totals(connection)

    def begin_run(self) -> int:
        """A number that no other run of this pool gets, even if this one never ends."""
        with self._transaction() as connection:
            connection.execute("UPDATE totals SET runs_begun = runs_begun + 1")
            return _totals(connection).runs_begun

    def has_had(self, fingerprint: str) -> bool:
        with self._transaction() as connection:
            return bool(connection.execute("SELECT 1 FROM origins WHERE fingerprint = ?", (fingerprint,)).fetchall())

    def add(self, fingerprint: str, alice: bytes, bob: bytes, provenance: Provenance) -> None:
        """The two sides of one run's key, unless the pool has had that key before."""
        with self._transaction() as connection:
            origin = fingerprint, _text(provenance)
            if connection.execute("INSERT OR IGNORE INTO origins VALUES (?, ?)", origin).rowcount:
                pieces = (slice(start, start + _PIECE_BYTES) for start in range(0, len(alice), _PIECE_BYTES))
                rows = ((fingerprint, alice[piece], bob[piece]) for piece in pieces)
                connection.executemany("INSERT INTO stock (origin, alice, bob) VALUES (?, ?, ?)", rows)
                connection.execute("UPDATE totals SET stock_bytes = stock_bytes + ?", (len(alice),))

    def give_master(self, master: str, number: int, size: int) -> list[Key]:
        """New keys of `size` bytes, all or none. The other party's copies wait under their identifiers."""
        slave = BOB if master == ALICE else ALICE
        with self._transaction() as connection:
            totals = _totals(connection)
            if totals.stock_bytes < number * size:
                raise ExhaustedError(f"the pool holds {totals.stock_bytes // size} keys of this size; ask again later")
            if totals.waiting_keys + number > MAX_WAITING:
                raise ExhaustedError(f"at most {MAX_WAITING:,} keys may wait for their slave; fetch those first")
            keys = []
            for sides, provenance in _cut(connection, number, size):
                keys.append(key := Key(str(uuid.uuid4()), sides[master], provenance))
                row = key.key_id, slave, sides[slave], _text(provenance)
                connection.execute("INSERT INTO waiting VALUES (?, ?, ?, ?)", row)
            change = "UPDATE totals SET stock_bytes = stock_bytes - ?, waiting_keys = waiting_keys + ?"
            connection.execute(change, (number * size, number))
            return keys

    def give_slave(self, slave: str, key_ids: Sequence[str]) -> list[Key]:
        """All or none."""
        with self._transaction() as connection:
            query = "SELECT slave, key, provenance FROM waiting WHERE key_id = ?"
            rows = [connection.execute(query, (key_id,)).fetchone() for key_id in key_ids]
            if any(row and row[0] != slave for row in rows):
                raise NotTheSlaveError
            if None in rows or len(set(key_ids)) < len(key_ids):
                raise UnknownKeyError
            connection.executemany("DELETE FROM waiting WHERE key_id = ?", [(key_id,) for key_id in key_ids])
            connection.execute("UPDATE totals SET waiting_keys = waiting_keys - ?", (len(rows),))
            return [Key(key_id, data, _provenance(text)) for key_id, (_, data, text) in zip(key_ids, rows, strict=True)]


def _totals(connection: sqlite3.Connection) -> Totals:
    stock, waiting, runs = connection.execute("SELECT stock_bytes, waiting_keys, runs_begun FROM totals").fetchone()
    return Totals(stock_bytes=stock, waiting_keys=waiting, runs_begun=runs)


def _cut(connection: sqlite3.Connection, number: int, size: int) -> list[tuple[dict[str, bytes], Provenance]]:
    """Take keys off the front of the stock. One that spans several runs is as weak as all of them together."""
    oldest = (
        "SELECT id, origin, provenance, alice, bob FROM stock JOIN origins ON origin = fingerprint ORDER BY id LIMIT 1"
    )
    keys, alice, bob = [], b"", b""
    for _ in range(number):
        sides, origins = {ALICE: b"", BOB: b""}, dict[str, Provenance]()
        while lacking := size - len(sides[ALICE]):
            if not alice:
                piece, origin, text, alice, bob = connection.execute(oldest).fetchone()
                provenance = _provenance(text)
                connection.execute("DELETE FROM stock WHERE id = ?", (piece,))
            sides = {ALICE: sides[ALICE] + alice[:lacking], BOB: sides[BOB] + bob[:lacking]}
            alice, bob, origins[origin] = alice[lacking:], bob[lacking:], provenance
        keys.append((sides, reduce(add, origins.values())))
    if alice:
        connection.execute("INSERT INTO stock VALUES (?, ?, ?, ?)", (piece, origin, alice, bob))
    return keys


def _text(provenance: Provenance) -> str:
    return json.dumps(vars(provenance))


def _provenance(text: str) -> Provenance:
    return Provenance(**json.loads(text))
