"""The campaign store: an SQLite file with one row for each finished block of trials."""

import json
import os
import secrets
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

from sim.campaign.tally import FIELDS, Tally
from sim.campaign.task import Task
from sim.errors import InputError
from sim.files import PathLike, check_writable, reading

FORMAT_VERSION = 1
APPLICATION_ID = int.from_bytes(b"DIQK")
_SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE tasks (task TEXT PRIMARY KEY, description TEXT NOT NULL, label TEXT NOT NULL);
CREATE TABLE blocks (task TEXT, seed INTEGER, block INTEGER, {", ".join(FIELDS)}, PRIMARY KEY (task, seed, block));
"""


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._connection = connection

    @classmethod
    @contextmanager
    def open(cls, path: PathLike, *, create: bool = False) -> Iterator["Store"]:
        if create:
            check_writable(path)
            if not Path(path).exists():
                _create(Path(path))
        check_header(path)
        try:
            with closing(
                sqlite3.connect(f"{Path(path).absolute().as_uri()}?mode=rw", uri=True, timeout=60)
            ) as connection:
                yield cls(connection)
        except sqlite3.DatabaseError as error:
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

    def add_blocks(self, task: Task, seed: int, blocks: Iterable[tuple[int, Tally]]) -> None:
        """In one transaction. A block replaces a shorter beginning of itself, and nothing else."""
        statement = (
            f"INSERT INTO blocks VALUES (?, ?, ?{', ?' * len(FIELDS)}) ON CONFLICT DO UPDATE SET "
            f"{', '.join(f'{name} = excluded.{name}' for name in FIELDS)} WHERE excluded.trials > trials"
        )
        with self._connection as connection:
            connection.executemany(
                statement, [(task.identity, seed, block, *astuple(tally)) for block, tally in blocks]
            )

    def read_into(self, tasks: dict[str, "StoredTask"]) -> None:
        self._connection.execute("BEGIN")  # one view of a store that a campaign is still filling
        for identity, description, label in self._connection.execute(
            "SELECT task, description, label FROM tasks ORDER BY rowid"
        ):
            task = tasks.setdefault(identity, StoredTask(identity, json.loads(description)))
            task.label = task.label or str(label)
        for identity, seed, block, *counts in self._connection.execute(
            f"SELECT task, seed, block, {', '.join(FIELDS)} FROM blocks"
        ):
            blocks, tally = tasks[identity].blocks, Tally(**dict(zip(FIELDS, counts, strict=True)))
            if tally.trials > blocks.get((seed, block), Tally()).trials:
                blocks[seed, block] = tally


@dataclass
class StoredTask:
    identity: str
    description: dict[str, Any]
    label: str = ""
    blocks: dict[tuple[int, int], Tally] = field(default_factory=dict)
    """By campaign seed and block number."""


def read_stores(paths: Sequence[PathLike]) -> list[StoredTask]:
    """The tasks of all stores, each trial counted once."""
    tasks: dict[str, StoredTask] = {}
    for path in paths:
        with Store.open(path) as store:
            try:
                store.read_into(tasks)
            except (ValueError, KeyError, TypeError):
                raise InputError(f"the store {path} is damaged: its rows do not describe tasks and trials.") from None
    return list(tasks.values())


def check_header(path: PathLike) -> None:
    """Judge a file by its first bytes, so that SQLite never touches one that is not ours."""
    with reading(path) as file:
        head = file.read(100)
    if not head.startswith(b"SQLite format 3\0") or int.from_bytes(head[68:72]) != APPLICATION_ID:
        raise InputError(f"{path} is not a campaign store; give a file that `diqkd collect` made, or a new name.")
    if (version := int.from_bytes(head[60:64])) != FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer store format version {version}, "
            f"and this release reads {FORMAT_VERSION}; upgrade diqkd-sim."
        )


def _create(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript(_SCHEMA)
        try:
            os.link(draft, path)  # unlike a rename, this leaves a store alone that another process made meanwhile
        except OSError:
            if not path.exists():
                draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
