"""SQLite files that say what they are, and in which format version."""

import sqlite3
from collections.abc import Sequence


def create_or_check(connection: sqlite3.Connection, mark: bytes, version: int, schema: Sequence[str]) -> None:
    """Within a transaction. An empty file gets the schema; one with another `mark` or version raises DatabaseError."""
    header = {"application_id": int.from_bytes(mark), "user_version": version}
    if not connection.execute("SELECT 1 FROM sqlite_master").fetchall():
        for statement in (*(f"PRAGMA {name} = {value}" for name, value in header.items()), *schema):
            connection.execute(statement)
    if any(connection.execute(f"PRAGMA {name}").fetchone()[0] != value for name, value in header.items()):
        raise sqlite3.DatabaseError(f"it is not such a file in the format version {version}")
