"""Files are written whole, reach the disk, and leave no drafts behind."""

import os
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from sim.basics import database
from sim.basics.writing import Batch, write_file


def test_a_draft_that_a_kill_left_is_cleared_and_a_live_one_is_not():
    script = "import os; from sim.basics.writing import Batch; b = Batch(); b.write('a[1].key', 'x'); os._exit(9)"
    subprocess.run([sys.executable, "-c", script])
    Path(".a[1].key.mine.part").touch()
    (left,) = set(Path().glob("*.part")) - {Path(".a[1].key.mine.part")}
    with Batch() as slow:
        slow.write("a[1].key", "slow")
        assert not left.exists()
        write_file("a[1].key", "quick")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"a[1].key": "slow", ".a[1].key.mine.part": ""}


def test_new_folders_are_synced_once_the_file_has_its_name(monkeypatch):
    synced = []

    def note(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            synced.append((os.fstat(descriptor).st_ino, Path("one/two/file").exists()))

    monkeypatch.setattr(os, "fsync", note)
    write_file("one/two/file", "text")
    assert sorted(synced) == sorted((Path(name).stat().st_ino, True) for name in (".", "one", "one/two"))


def test_reserved_room_is_real_and_is_given_back():
    with Batch() as batch:
        for name in ("out/used", "out/unused", "empty/unused"):
            batch.reserve(name, 100_000, private=True)
        assert [path.stat().st_blocks * 512 >= 100_000 for path in Path().glob("*/.*")] == [True] * 3
        batch.write("out/used", "short")
    assert sorted(map(str, Path().rglob("*"))) == ["out", "out/used"] and Path("out/used").read_text() == "short"


def test_a_failed_write_names_its_file():
    with pytest.raises(OSError, match=r"report\.json"), Batch() as batch, batch.open("report.json"):
        raise OSError(28, "No space left on device")
    assert not list(Path().iterdir())


def test_sqlite_is_told_to_flush_the_drive():
    assert database.connect(Path("any.db"), timeout=0).execute("PRAGMA fullfsync").fetchone() == (1,)
