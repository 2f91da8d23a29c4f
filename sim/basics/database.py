"""SQLite files that say what they are and in which format version, and that are never found half made."""

import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from sim.basics.writing import Batch


def create(path: Path, mark: bytes, version: int, schema: str, *, private: bool = False) -> None:
    """Make the file unless it exists. It appears with its tables, so an empty file is always a damaged one."""
    if path.exists():
        return
    header = f"PRAGMA application_id = {int.from_bytes(mark)}; PRAGMA user_version = {version};"
    with TemporaryDirectory() as folder, Batch(replace=False) as batch:
        blank = Path(folder, "blank")
        with closing(sqlite3.connect(blank)) as connection:
            connection.executescript(f"PRAGMA synchronous = OFF; {header} {schema}")
        batch.write(path, blank.read_bytes(), private=private)


def connect(path: Path, *, timeout: float) -> sqlite3.Connection:
    """A connection whose commits are on the disk when they return. `timeout` is the seconds to wait for a lock."""
    # A plain path, as SQLite refuses the URI of a network share; absolute, so that no name is special.
    connection = sqlite3.connect(path.absolute(), timeout=timeout, check_same_thread=False)
    try:
        connection.execute("PRAGMA fullfsync = ON")  # on macOS a plain fsync stops at the drive's own cache
        connection.execute("PRAGMA synchronous = EXTRA")
    except BaseException:
        connection.close()
        raise
    return connection


def format_version(connection: sqlite3.Connection, mark: bytes, newest: int) -> int:
    """The file's version. Raises DatabaseError if the file is empty, has another `mark`, or is newer than we know."""
    found, version = (connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version"))
    if not connection.execute("SELECT 1 FROM sqlite_master").fetchall():
        raise sqlite3.DatabaseError("it is empty, so what it recorded is lost")
    if found != int.from_bytes(mark):
        raise sqlite3.DatabaseError("it is another kind of SQLite file")
    if not 1 <= version <= newest:
        raise sqlite3.DatabaseError(f"it has the format version {version}, and this release reads up to {newest}")
    return int(version)
