"""The campaign store: an SQLite file with one row for each finished block of trials.

Its `application_id` is "DIQK". A block is one trial, or 2¹⁸ trials of the counts engine. The tables are:

    tasks       each task's identity, label, and a JSON description with its plan
    blocks      the results for each task, campaign seed and block
    versions    the software that ran each task; it may be absent
    extras      JSON with the fields of a block that have no column; it may be absent
"""

import json
import logging
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sim.basics import database
from sim.basics.errors import InputError
from sim.basics.files import PathLike, note_read
from sim.basics.release import differences
from sim.basics.writing import check_writable
from sim.campaign.lengths import Lengths
from sim.campaign.rare.estimates import Repeat
from sim.campaign.tally import FIELDS, LATER_FIELDS, Tally
from sim.campaign.task import Task

FORMAT_VERSION = 1
_MARK = b"DIQK"
_LATER_TABLES = {
    "versions": "(task TEXT, versions TEXT, PRIMARY KEY (task, versions))",
    "extras": "(task, seed, block, fields TEXT, PRIMARY KEY (task, seed, block))",
}
"""Tables that an older store lacks until it is next written."""
_SCHEMA = f"""
CREATE TABLE tasks (task TEXT PRIMARY KEY, description TEXT NOT NULL, label TEXT NOT NULL);
CREATE TABLE blocks (task TEXT, seed INTEGER, block INTEGER, {", ".join(FIELDS)}, PRIMARY KEY (task, seed, block));
{" ".join(f"CREATE TABLE {name} {columns};" for name, columns in _LATER_TABLES.items())}
"""
_PAGE = 20_000
_NO_STORE = "is not a campaign store; give a file that `diqkd collect` made, or a new name."
MIXED_VERSIONS = "Each trial counts once and the statistics hold, but a seed may no longer give the same trial."
_log = logging.getLogger(__name__)


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    @classmethod
    @contextmanager
    def open(cls, path: PathLike, *, create: bool = False) -> Iterator["Store"]:
        try:
            if create:
                check_writable(path)
                database.create(Path(path), _MARK, FORMAT_VERSION, _SCHEMA)
            note_read(path)
            with closing(database.connect(Path(path), timeout=60)) as connection:
                _check_kind(connection, path)
                _add_later_tables(connection, on_disk=create)
                yield cls(connection)
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
                raise InputError(f"{path} {_NO_STORE}") from None
            raise InputError(f"the store {path} cannot be used: {error}.") from None

    def add_task(self, task: Task, label: str | None) -> None:
        with self._connection as connection:
            connection.execute(
                "INSERT OR IGNORE INTO tasks VALUES (?, ?, '')", (task.identity, json.dumps(task.description))
            )
            if label is not None:
                connection.execute(
                    "UPDATE tasks SET label = ?1 WHERE task = ?2 AND label != ?1", (label, task.identity)
                )

    def finished(self, task: Task, seed: int) -> dict[int, int]:
        """The trials done in each block."""
        return dict(
            self._connection.execute(
                "SELECT block, trials FROM blocks WHERE task = ? AND seed = ?", (task.identity, seed)
            )
        )

    def add_blocks(self, task: Task, seed: int, blocks: Sequence[tuple[int, Tally]], versions: dict[str, str]) -> None:
        """In one transaction. A block replaces a shorter beginning of itself, and nothing else.

        The versions are no part of a block's name, or an upgrade would make every trial count again.
        """
        statement = (  # SQLite 3.26, which RHEL 8 has, needs the conflict's columns named
            f"INSERT INTO blocks VALUES (?, ?, ?{', ?' * len(FIELDS)}) ON CONFLICT (task, seed, block) DO UPDATE SET "
            f"{', '.join(f'{name} = excluded.{name}' for name in FIELDS)} WHERE excluded.trials > trials"
        )
        with self._connection as connection:
            for block, tally in blocks:
                name = (task.identity, seed, block)
                written = connection.execute(statement, (*name, *(getattr(tally, field) for field in FIELDS))).rowcount
                extras = {field: value for field in LATER_FIELDS if (value := getattr(tally, field)) is not None}
                if written and extras:
                    connection.execute(
                        "REPLACE INTO extras VALUES (?, ?, ?, ?)", (*name, json.dumps(extras, default=asdict))
                    )
            connection.execute("INSERT OR IGNORE INTO versions VALUES (?, ?)", (task.identity, json.dumps(versions)))

    def first_repeat(self, task: Task) -> Repeat | None:
        """The task's first stored repeat of the splitting engine, under any campaign seed."""
        query = "SELECT fields FROM extras WHERE task = ? ORDER BY rowid LIMIT 1"
        rows = self._connection.execute(query, (task.identity,)).fetchall()
        try:
            return Repeat.from_dict(json.loads(rows[0][0])["repeats"][0]) if rows else None
        except (ValueError, LookupError, TypeError):
            raise sqlite3.DatabaseError("a repeat in it is damaged") from None

    def versions(self, task: str) -> list[dict[str, str]]:
        """The versions of the software that ran a task's trials, as far as they were recorded."""
        rows = self._connection.execute("SELECT versions FROM versions WHERE task = ? ORDER BY rowid", (task,))
        return [dict(json.loads(text)) for (text,) in rows.fetchall()]

    def read_into(self, tasks: dict[str, "StoredTask"]) -> None:
        """A page at a time, with no lock in between, so that a campaign can go on filling the store.

        Rows are never removed and keep their numbers, so each block is met once.
        """
        start = 0
        (end,) = self._connection.execute("SELECT coalesce(max(rowid), 0) FROM blocks").fetchall()[0]
        described = self._connection.execute("SELECT task, description, label FROM tasks ORDER BY rowid").fetchall()
        for identity, description, label in described:
            task = tasks.setdefault(identity, StoredTask(identity, _upgraded(json.loads(description))))
            task.label = task.label or str(label)
            task.versions += [used for used in self.versions(identity) if used not in task.versions]
        query = (  # The + drops a column's type. Those of `extras` have none, and SQLite would else ignore its index.
            f"SELECT blocks.rowid, blocks.task, blocks.seed, blocks.block, fields, {', '.join(FIELDS)} FROM blocks "
            "LEFT JOIN extras ON extras.task = +blocks.task AND extras.seed = +blocks.seed "
            "AND extras.block = +blocks.block "
            f"WHERE blocks.rowid > ? AND blocks.rowid <= ? ORDER BY blocks.rowid LIMIT {_PAGE}"
        )
        while page := self._connection.execute(query, (start, end)).fetchall():
            for _, identity, seed, block, later, *counts in page:
                tasks[identity].add(seed, block, _tally(counts, later))
            start = page[-1][0]


def _add_later_tables(connection: sqlite3.Connection, *, on_disk: bool) -> None:
    """Create the tables that an older store lacks. One that is only read gets them in memory, and stays as it is."""
    present = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    for name in _LATER_TABLES.keys() - present:
        connection.execute(f"CREATE {'' if on_disk else 'TEMP'} TABLE IF NOT EXISTS {name} {_LATER_TABLES[name]}")


def _upgraded(description: dict[str, Any]) -> dict[str, Any]:
    """The description of a task from any release, with the fields that today's have."""
    planned = np.reshape(description["plan"]["device"]["table"], (2, 4, 2, -1)).tolist()
    attacked = bool(description.get("attacked") or description["deviation"]["adversary"])
    absent = {"mean_table": planned if description["as_planned"] else None, "own_scheme": None}
    return absent | description | {"attacked": attacked}


def _tally(counts: list[Any], later: str | None) -> Tally:
    given = dict(zip(FIELDS, counts, strict=True)) | (json.loads(later) if later else {})
    if "lengths" in given:
        given["lengths"] = Lengths.from_dict(given["lengths"])
    if "repeats" in given:
        given["repeats"] = tuple(map(Repeat.from_dict, given["repeats"]))
    return Tally(**given)


@dataclass
class StoredTask:
    identity: str
    description: dict[str, Any]
    label: str = ""
    blocks: dict[tuple[int, int], Tally] = field(default_factory=dict)
    """By campaign seed and block number."""
    versions: list[dict[str, str]] = field(default_factory=list)
    disagreements: int = 0
    """Blocks that two stores hold with different results."""

    def add(self, seed: int, block: int, tally: Tally) -> None:
        """Of two copies of a block the longer counts, or else the first."""
        known = self.blocks.get((seed, block))
        if known is None or tally.trials > known.trials:
            self.blocks[seed, block] = tally
        elif tally.trials == known.trials and tally != known:
            self.disagreements += 1


def read_stores(paths: Sequence[PathLike]) -> list[StoredTask]:
    """The tasks of all stores, each trial counted once."""
    tasks: dict[str, StoredTask] = {}
    for path in paths:
        with Store.open(path) as store:
            try:
                store.read_into(tasks)
            except (ValueError, KeyError, TypeError, AttributeError):
                raise InputError(f"the store {path} is damaged: its rows do not describe tasks and trials.") from None
    for task in tasks.values():
        if task.versions and (change := differences(task.versions[0], task.versions)):
            _log.warning(f"The trials of task {task.identity[:6]} come from {change}. {MIXED_VERSIONS}")
        if task.disagreements:
            _log.warning(
                f"The stores disagree on {task.disagreements:,} blocks of task {task.identity[:6]}. "
                "Each counts once, as the first store has it."
            )
    return list(tasks.values())


def _check_kind(connection: sqlite3.Connection, path: PathLike) -> None:
    """Only SQLite may open the file: closing any other descriptor of it would drop this process's locks."""
    mark, version = (connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
    if mark != int.from_bytes(_MARK):
        raise InputError(f"{path} {_NO_STORE}")
    if version != FORMAT_VERSION:
        remedy = "a newer diqkd-sim has made it" if version > FORMAT_VERSION else "it is damaged"
        raise InputError(
            f"{path} has store format version {version}, and this release reads {FORMAT_VERSION}; {remedy}."
        )
