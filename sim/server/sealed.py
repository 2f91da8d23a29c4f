"""The file of a key pool, which notices its own damage.

Every row carries a seal, a digest of its fields, which is checked whenever the row is read. The row of totals holds the
XOR of all other seals, so a row that is lost or has come back shows when the file is opened. And the number of changes
is kept a second time, in a file beside it, so a pool that was emptied or put back to an older state shows too.

The file is SQLite, with the `application_id` "DIQP" and its version in `user_version`. Its tables are:

    stock      both sides of the key that is not yet cut, in pieces, each with the name from which its IDs follow
    origins    the fingerprint and provenance of every run's key that the pool has had
    waiting    the slave's copy of each key that a master has
    totals     the sizes of those, the runs begun and the number of changes

There is no write-ahead log: its loss would undo requests that were answered, and it would keep delivered keys.
"""

import hashlib
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from sim.basics import database
from sim.basics.errors import InputError
from sim.basics.writing import write_file

FORMAT_VERSION = 3
_MARK = b"DIQP"
_VERSION_1 = """
CREATE TABLE origins (fingerprint TEXT PRIMARY KEY, provenance TEXT);
CREATE TABLE stock (id INTEGER PRIMARY KEY, origin TEXT, alice BLOB, bob BLOB);
CREATE TABLE waiting (key_id TEXT PRIMARY KEY, slave TEXT, key BLOB, provenance TEXT) WITHOUT ROWID;
CREATE TABLE totals (stock_bytes INTEGER, waiting_keys INTEGER, runs_begun INTEGER);
INSERT INTO totals VALUES (0, 0, 0);
"""
"""The schema of version 1. A new pool begins with it too, and takes the same upgrade as an old one."""
_COLUMNS = {
    "origins": ("fingerprint", "provenance"),
    "stock": ("id", "origin", "alice", "bob", "name"),
    "waiting": ("key_id", "slave", "key", "provenance"),
    "totals": ("stock_bytes", "waiting_keys", "runs_begun", "changes", "all_seals"),
}
"""Each table's columns, without the seal. The first column names a row."""
_ADD_NAMES = "ALTER TABLE stock ADD COLUMN name TEXT"
"""What version 3 has beyond version 2. An empty field leaves a row's seal as it was."""

Row = tuple[Any, ...]


class DamagedPoolError(InputError):
    def __init__(self, path: Path, sign: object) -> None:
        super().__init__(
            f"the pool {path} is damaged: {sign}. It could repeat a key or give unequal ones, so it serves no more; "
            "choose a new --state, and another --seed if you gave one."
        )


@dataclass
class Totals:
    stock_bytes: int
    waiting_keys: int
    runs_begun: int
    changes: int
    all_seals: int


class SealedFile:
    """Only one process can have it open. Its threads take turns."""

    def __init__(self, path: Path) -> None:
        self.path, self._count_path = path, path.with_suffix(".count")
        self._lock, self._damage, self._within_transaction = threading.RLock(), "", False
        if not path.exists() and self._counted():
            raise DamagedPoolError(path, f"it is missing, though {self._count_path} shows that it was used")
        database.create(path, _MARK, 1, _VERSION_1, private=True)
        with ExitStack() as stack:
            try:
                self._connection = stack.enter_context(closing(database.connect(path, timeout=2)))
                self._open()
            except (sqlite3.DatabaseError, UnicodeError) as error:
                reason = "another server is using it" if "locked" in str(error) else str(error)[:200]
                raise InputError(f"the pool {path} cannot be used: {reason}; choose another --state.") from None
            self._count_file = stack.enter_context(self._count_path.open("r+b", buffering=0))
            self._stack = stack.pop_all()

    def _open(self) -> None:
        connection = self._connection
        connection.text_factory = lambda data: data.decode(errors="replace")  # damaged text then fails its seal
        connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        connection.execute("PRAGMA secure_delete = ON")
        with connection:
            connection.execute("BEGIN EXCLUSIVE")
            version = database.format_version(connection, _MARK, FORMAT_VERSION)
        if connection.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
            raise self.damaged("SQLite finds its pages inconsistent")
        connection.execute("PRAGMA journal_mode = TRUNCATE")  # so the journal is empty once a request is answered
        if version == 1:
            self._upgrade()
        elif version == 2:
            connection.executescript(f"BEGIN EXCLUSIVE; {_ADD_NAMES}; PRAGMA user_version = {FORMAT_VERSION}; COMMIT")
        rows = list(self._select("totals"))
        if len(rows) != 1:
            raise self.damaged("its totals are lost")
        self.totals, all_seals = Totals(*rows[0]), 0
        for table in ("origins", "stock", "waiting"):
            for row in self._select(table):
                all_seals ^= _seal(table, row)
        if all_seals != self.totals.all_seals:
            raise self.damaged("its rows are not those that it last recorded")
        if (counted := self._counted()) is None:
            raise self.damaged(f"{self._count_path} is missing, so nothing shows that the pool is up to date")
        if counted > self.totals.changes:
            raise self.damaged(f"it is older than {self._count_path} says, so it has forgotten keys that it gave")

    def _upgrade(self) -> None:
        """Seal a pool of version 1, after the checks that it allows."""
        if self._counted():
            raise self.damaged(f"it is older than {self._count_path} says, so it has forgotten keys that it gave")
        with self._connection as connection:
            connection.execute("BEGIN EXCLUSIVE")
            totals = connection.execute("SELECT stock_bytes, waiting_keys, runs_begun FROM totals").fetchall()
            (stock,) = connection.execute("SELECT coalesce(sum(length(alice)), 0) FROM stock").fetchone()
            (waiting,) = connection.execute("SELECT count(*) FROM waiting").fetchone()
            if [row[:2] for row in totals] != [(stock, waiting)]:
                raise self.damaged("its totals do not match its keys")
            if connection.execute("SELECT 1 FROM stock WHERE alice IS NOT bob").fetchall():
                raise self.damaged("Alice's and Bob's copies of a key differ")
            write_file(self._count_path, _count_text(0))
            connection.execute(_ADD_NAMES)
            for column in ("changes", "all_seals"):
                connection.execute(f"ALTER TABLE totals ADD COLUMN {column} INTEGER")
            self.totals = Totals(stock, waiting, totals[0][2], changes=0, all_seals=0)
            for table, columns in _COLUMNS.items():
                connection.execute(f"ALTER TABLE {table} ADD COLUMN seal INTEGER")
                if table != "totals":
                    for row in connection.execute(f"SELECT {', '.join(columns)} FROM {table}").fetchall():
                        connection.execute(f"DELETE FROM {table} WHERE {columns[0]} = ?", row[:1])
                        self.insert(table, row)
            self._write_totals()
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def close(self) -> None:
        with self._lock:
            self._stack.close()

    def damaged(self, sign: object) -> DamagedPoolError:
        """The error to raise. Every later transaction raises it too."""
        self._damage = str(sign)
        return DamagedPoolError(self.path, sign)

    @contextmanager
    def transaction(self) -> Iterator[Totals]:
        """The block may change the totals and the rows. All of that is on disk when it ends, or none if it fails.

        A transaction within another is a part of the outer one.
        """
        with self._lock:
            if self._damage:
                raise self.damaged(self._damage)
            if self._within_transaction:
                yield self.totals
                return
            before = self.totals
            self.totals, self._within_transaction = replace(before), True
            try:
                with self._connection:
                    yield self.totals
                    if self.totals != before:
                        self.totals.changes += 1
                        self._write_totals()
            except BaseException as error:
                self.totals = before
                if type(error) in (sqlite3.DatabaseError, sqlite3.IntegrityError):  # a full disk has another class
                    raise self.damaged(error) from None
                raise
            finally:
                self._within_transaction = False
            if self.totals != before:  # not synced: after a power cut the count may lag, which refuses nothing
                self._count_file.seek(0)
                self._count_file.write(_count_text(self.totals.changes))

    def find(self, table: str, name: object) -> Row | None:
        return next(self._select(table, f"WHERE {_COLUMNS[table][0]} = ?", (name,)), None)

    def end(self, table: str, *, last: bool = False) -> Row | None:
        """The row with the lowest name, or the highest."""
        return next(self._select(table, f"ORDER BY {_COLUMNS[table][0]} {'DESC' if last else ''} LIMIT 1"), None)

    def insert(self, table: str, row: Row) -> None:
        seal, columns = _seal(table, row), ", ".join(_COLUMNS[table])
        self._connection.execute(f"INSERT INTO {table} ({columns}, seal) VALUES ({'?, ' * len(row)}?)", (*row, seal))
        self.totals.all_seals ^= seal

    def delete(self, table: str, row: Row) -> None:
        self._connection.execute(f"DELETE FROM {table} WHERE {_COLUMNS[table][0]} = ?", row[:1])
        self.totals.all_seals ^= _seal(table, row)

    def _select(self, table: str, clause: str = "", arguments: Sequence[object] = ()) -> Iterator[Row]:
        query = f"SELECT {', '.join(_COLUMNS[table])}, seal FROM {table} {clause}"
        for *fields, seal in self._connection.execute(query, arguments):
            row = tuple(fields)
            if seal != _seal(table, row):
                raise self.damaged(f"a row of its table {table} fails its checksum")
            yield row

    def _write_totals(self) -> None:
        row, columns = astuple(self.totals), ", ".join(f"{name} = ?" for name in _COLUMNS["totals"])
        self._connection.execute(f"UPDATE totals SET {columns}, seal = ?", (*row, _seal("totals", row)))

    def _counted(self) -> int | None:
        """The changes that the pool had when it last answered; None if there is no such file."""
        if not self._count_path.exists():
            return None
        with self._count_path.open("rb") as file:
            text = file.read(100)
        if not text[:20].isdigit() or text != _count_text(int(text[:20])):
            raise self.damaged(f"{self._count_path} fails its checksum")
        return int(text[:20])


def _seal(table: str, row: Row) -> int:
    """64 bits of a digest. It guards against accidents, and not against someone who can write the file."""
    digest = hashlib.sha256(table.encode())
    for field in (field for field in row if field is not None):
        data = field if isinstance(field, bytes) else str(field).encode()
        digest.update(f"{type(field).__name__} {len(data)} ".encode() + data)
    return int.from_bytes(digest.digest()[:8], signed=True)


def _count_text(changes: int) -> bytes:
    return f"{changes:020d} {_seal('count', (changes,)) % 2**64:016x}\n".encode()
