"""The record, beside a key or a log, of what has been spent: the SQLite file NAME.spent.

Each entry is on disk before what it names is used, so `kill -9` can waste something but never let it be used twice.
"""

import hashlib
import os
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from sim.basics.bits import BitString
from sim.basics.database import create_or_check
from sim.basics.errors import InputError
from sim.basics.files import PathLike, check_writable

FORMAT_VERSION = 1
SLOT_BITS = 1024
"""A key is cut into slots of this length."""
_SCHEMA = (
    "CREATE TABLE slots (key TEXT, run TEXT, first INTEGER, last INTEGER)",
    "CREATE TABLE logs (digest TEXT PRIMARY KEY, time TEXT)",
)


def fingerprint(key: BitString) -> str:
    """Of its start alone, so that a key stays known when more is appended."""
    return hashlib.sha256(key.data[:32].tobytes()).hexdigest()


def last_slot(bits: int) -> int:
    """That the first so many bits of a key reach into."""
    return (bits - 1) // SLOT_BITS


class Ledger:
    """The file is made when something is first spent."""

    def __init__(self, beside: PathLike) -> None:
        real = Path(beside).resolve()
        self.path = real.with_name(real.name + ".spent")

    def check_writable(self) -> None:
        check_writable(self.path)

    def spent_slots(self, key: str) -> list[list[int]]:
        """The first and last slots of each stretch, of the key with this fingerprint."""
        if not self.path.exists():
            return []
        with self._transaction() as connection:
            return [list(row) for row in connection.execute("SELECT first, last FROM slots WHERE key = ?", (key,))]

    def spend_slot(self, key: str, run: str, slot: int) -> None:
        """Only the two sides of one `run` may take the same slot, as they do if they share a file."""
        with self._transaction() as connection:
            query = "SELECT 1 FROM slots WHERE key = ? AND run != ? AND ? BETWEEN first AND last"
            if connection.execute(query, (key, run, slot)).fetchall():
                raise InputError("another run has just taken these bits of the authentication key; start again.")
            connection.execute("INSERT INTO slots VALUES (?, ?, ?, ?)", (key, run, slot, slot))

    def spend_up_to(self, key: str, slot: int) -> None:
        with self._transaction() as connection:
            connection.execute("DELETE FROM slots WHERE key = ? AND last <= ?", (key, slot))
            connection.execute("INSERT INTO slots VALUES (?, '', 0, ?)", (key, slot))

    def check_log(self, digests: Collection[str], name: PathLike) -> None:
        """Refuse a log if any of its digests is spent."""
        if self.path.exists():
            with self._transaction() as connection:
                self._check_log(connection, digests, name)

    def spend_log(self, digests: Collection[str], name: PathLike) -> None:
        with self._transaction() as connection:
            self._check_log(connection, digests, name)
            now = f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
            connection.executemany("INSERT INTO logs VALUES (?, ?)", [(digest, now) for digest in digests])

    def _check_log(self, connection: sqlite3.Connection, digests: Collection[str], name: PathLike) -> None:
        for digest in digests:
            for (time,) in connection.execute("SELECT time FROM logs WHERE digest = ?", (digest,)).fetchall():
                raise InputError(
                    f"{name} is spent: on {time} messages about its outputs went over a public line, as {self.path} "
                    "records. A second conversation would leak more than the theorem counts, even after an abort; "
                    "record new rounds."
                )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """It keeps other processes out, and is synced to disk at its end."""
        if not self.path.exists():
            os.close(os.open(self.path, os.O_CREAT | os.O_RDWR, 0o600))
        try:
            with closing(sqlite3.connect(self.path, timeout=60, isolation_level=None)) as connection:
                connection.execute("PRAGMA synchronous = EXTRA")
                connection.execute("BEGIN IMMEDIATE")
                create_or_check(connection, b"DIQS", FORMAT_VERSION, _SCHEMA)
                yield connection
                connection.execute("COMMIT")
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path}, the record of what is spent, cannot be used: {error}.") from None
