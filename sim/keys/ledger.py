"""The records of what has been spent: the SQLite file NAME.spent beside a key or a log, and the user's own ledger.

Checking and spending are one transaction, at the moment of use, and it is on disk before what it names is used. So
overlapping runs and `kill -9` can waste a secret, but never let it be used twice. No entry is ever removed.

The `application_id` is "DIQS". The table `slots` holds stretches of used slots, with the fingerprint of their key and
the party and run that took them. `rounds` holds the marks of each spent log, with the time. Version 1 has `logs` in
its place, with digests of whole logs and of their first 2,048 rounds, which keep their force.
"""

import hashlib
import sqlite3
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from platformdirs import user_state_path

from sim.basics import database
from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.marks import Marks
from sim.basics.writing import check_writable
from sim.protocol.transcript import other_party

if TYPE_CHECKING:
    from sim.basics.bits import BitString

FORMAT_VERSION = 2
SLOT_BITS = 1024
"""A key is cut into slots of this length."""
_MARK = b"DIQS"
_ROUNDS = "TABLE rounds (time TEXT, marks BLOB)"
_SCHEMA = f"""
CREATE TABLE slots (key TEXT, run TEXT, first INTEGER, last INTEGER);
CREATE TABLE logs (digest TEXT PRIMARY KEY, time TEXT);
CREATE {_ROUNDS};
"""
"""Version 1 lacks `rounds`, and has digests of whole logs in `logs`. Marks cannot be made from those, so they stay."""


def fingerprint(key: "BitString") -> str:
    """What a ledger knows a key by. It is a digest of the key's start, so a key stays known when more is appended."""
    return hashlib.sha256(key.data[:32].tobytes()).hexdigest()


def last_slot(bits: int) -> int:
    """The last slot that the first so many bits of a key reach into."""
    return (bits - 1) // SLOT_BITS


@dataclass(frozen=True)
class Side:
    """One party's part in one run between two sites.

    Two sites on one machine may share a ledger, and both need the same bits. So a side may take what the other party
    of its own run has taken, and nothing else. The party is this site's own choice, and `run` holds this site's own
    fresh nonce, so nothing that a peer sends can make two uses by one party, or by two runs, look like one.
    """

    party: str
    run: str

    def __str__(self) -> str:
        return f"{self.party} {self.run}"

    @property
    def partner(self) -> "Side":
        return Side(other_party(self.party), self.run)


@dataclass(frozen=True)
class Ledger:
    """One or more records, which are read and written as one. Each file is made when something is first spent."""

    paths: frozenset[Path] = frozenset()

    @classmethod
    def beside(cls, *files: PathLike) -> "Ledger":
        return cls(frozenset(Path(f"{Path(file).resolve()}.spent") for file in files))

    @classmethod
    def of_user(cls) -> "Ledger":
        """The user's own ledger, which knows a secret in whatever folder it lies."""
        return cls(frozenset({user_state_path("diqkd") / "ledger.spent"}))

    def __or__(self, other: "Ledger") -> "Ledger":
        return Ledger(self.paths | other.paths)

    def check_writable(self) -> None:
        for path in self.paths:
            check_writable(path)

    @contextmanager
    def look(self) -> Iterator["Entries"]:
        """The entries, only to read for an early refusal. They may be out of date by the time of use."""
        with ExitStack() as stack:
            yield Entries({path: _open(path, stack, writing=False) for path in sorted(self.paths) if path.exists()})

    @contextmanager
    def transaction(self) -> Iterator["Entries"]:
        """The entries, with other processes locked out of all files. If the block fails, nothing is entered in any."""
        with ExitStack() as stack:
            # One order for all processes, so that no two wait for each other.
            connections = {path: _open(path, stack, writing=True) for path in sorted(self.paths)}
            yield Entries(connections)
            for path, connection in connections.items():
                with _refusing(path):
                    connection.commit()


def _open(path: Path, stack: ExitStack, *, writing: bool) -> sqlite3.Connection:
    """A record in today's form. One of version 1 is upgraded on disk only when it is written."""
    with _refusing(path):
        database.create(path, _MARK, FORMAT_VERSION, _SCHEMA, private=True)
        connection = stack.enter_context(closing(database.connect(path, timeout=60)))
        if writing:
            connection.execute("BEGIN IMMEDIATE")
        version = database.format_version(connection, _MARK, FORMAT_VERSION)
        if version == 1 and writing:
            connection.execute(f"CREATE {_ROUNDS}")
            connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        elif version == 1:
            connection.execute(f"CREATE TEMP {_ROUNDS}")
    return connection


class Entries:
    """What a ledger holds, during one transaction. A `key` is a fingerprint."""

    def __init__(self, connections: dict[Path, sqlite3.Connection]) -> None:
        self._connections = connections

    def spent_slots(self, key: str, *, but_by: Callable[[str], bool] = lambda taker: False) -> list[list[int]]:
        """The first and last slots of each spent stretch, in order; `but_by` says whose entries do not count."""
        stretches: list[list[int]] = []
        rows = self._ask("SELECT first, last, run FROM slots WHERE key = ?", key)
        for first, last in sorted((first, last) for _, (first, last, taker) in rows if not but_by(taker)):
            if stretches and first <= stretches[-1][1] + 1:
                stretches[-1][1] = max(stretches[-1][1], last)
            else:
                stretches.append([first, last])
        return stretches

    def record_of(self, key: str, first: int, last: int, side: Side | None = None) -> Path | None:
        """A file that has some of these slots as spent, by anyone but the partner of `side`; None if they are free."""
        rows = self._ask("SELECT run FROM slots WHERE key = ? AND first <= ? AND last >= ?", key, last, first)
        return next((path for path, (taker,) in rows if side is None or taker != str(side.partner)), None)

    def mark_slots(self, key: str, first: int, last: int, taker: Side | str | None = None) -> None:
        self._ask("INSERT INTO slots VALUES (?, ?, ?, ?)", key, str(taker or ""), first, last)

    def check_rounds(self, marks: Marks, digests: Callable[[], Collection[str]], name: object) -> None:
        """Refuse a log that shares rounds with a spent one. Its `digests` are needed only for entries of version 1."""
        for path, connection in self._connections.items():
            with _refusing(path):
                times = [time for time, record in connection.execute("SELECT * FROM rounds") if marks.meets(record)]
                times += [time for digest, time in connection.execute("SELECT * FROM logs") if digest in digests()]
            if times:
                raise InputError(
                    f"{name} is spent, wholly or in part: on {times[0]} its rounds were distilled, as {path} records. "
                    "A second conversation would leak more than the theorem counts, even after an abort, and two keys "
                    "of one log are not secret together; record new rounds."
                )

    def mark_rounds(self, record: bytes) -> None:
        self._ask("INSERT INTO rounds VALUES (?, ?)", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", record)

    def _ask(self, statement: str, *arguments: object) -> list[tuple[Path, Any]]:
        """Run a statement on every file. Returns the rows, each with its file."""
        rows = []
        for path, connection in self._connections.items():
            with _refusing(path):
                rows += [(path, row) for row in connection.execute(statement, arguments)]
        return rows


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (sqlite3.DatabaseError, ValueError, TypeError) as error:
        raise InputError(f"{path}, the record of what is spent, cannot be used: {error}.") from None


def check_inputs_unspent(entries: Entries, secret: "BitString", side: Side | None = None) -> None:
    """Refuse secret inputs if any of their bits has served before: as inputs, to authenticate, or in a key pool."""
    if record := entries.record_of(fingerprint(secret), 0, last_slot(secret.length), side):
        raise InputError(
            f"the secret inputs are the start of a pre-shared key, and some of that is spent, as {record} records; "
            "they need a key that nothing has used."
        )


def spend_inputs(entries: Entries, secret: "BitString", side: Side | None = None) -> None:
    """A run's output contains its secret inputs again, so no other run may count them."""
    check_inputs_unspent(entries, secret, side)
    entries.mark_slots(fingerprint(secret), 0, last_slot(secret.length), side)
