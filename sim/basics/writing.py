"""Write files whole or not at all, and so that they outlast a power cut."""

import glob
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from sim.basics.errors import InputError
from sim.basics.files import PathLike, was_read

if sys.platform != "win32":
    import fcntl

_PIECE_BYTES = 1 << 20


def check_writable(path: PathLike) -> None:
    """Refuse, before any work, a file that could not be written."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path} cannot be written, since {folder} is not a writable folder.")


def check_output(path: PathLike, is_ours: Callable[[Path], bool], *, force: bool | None = None) -> None:
    """Refuse an output that could not be written, or that would replace a file of the user's.

    A file that this command has read is never replaced. Any other is, if `is_ours` knows it for the command's own kind
    of output, or with `force`. That is None for a command without --force.
    """
    path = Path(path)
    check_writable(path)
    if was_read(path):
        raise InputError(f"{path} is also an input; choose another name for the output.")
    if force or not path.exists():
        return
    is_empty_or_ours = path.is_file() and (not path.stat().st_size or is_ours(path))
    if not is_empty_or_ours:
        remedy = "remove it" if force is None else "add --force to replace it"
        raise InputError(f"{path} exists, and is not what this command writes there; choose another name, or {remedy}.")


def begins_with(pattern: bytes) -> Callable[[Path], bool]:
    """For `check_output`: whether a file begins as this regular expression says."""

    def matches(path: Path) -> bool:
        with path.open("rb") as file:
            return bool(re.match(pattern, file.read(1 << 16), re.DOTALL))

    return matches


def check_plot_name(plot: PathLike) -> None:
    """Refuse a name that no plot can be written to. A plot may replace any picture."""
    check_output(plot, lambda path: True)
    if Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must name a .png, .svg or .pdf file, got {plot}.")


class Batch:
    """Files that appear together when the `with` block ends, or not at all if it fails.

    Until then each is a hidden draft, `.NAME.XXXXXXXX.part`, which this process keeps locked. A draft that nobody
    holds was left by a killed process, and is removed when a file of that name is next written.
    """

    def __init__(self, *, replace: bool = True) -> None:
        """Without `replace`, a file that exists when the block ends is left as it is."""
        self._replace = replace
        self._drafts: dict[Path, BinaryIO] = {}
        self._written: list[Path] = []
        self._new_folders: list[Path] = []

    def reserve(self, path: PathLike, size: int, *, private: bool) -> None:
        """Occupy `size` bytes of the disk now, for a file that this batch may write later."""
        with _naming(path):
            file = self._draft(Path(path), private)
            file.seek(0)
            for start in range(0, size, _PIECE_BYTES):
                file.write(os.urandom(min(_PIECE_BYTES, size - start)))  # a disk that compresses stores no zeros
            _sync(file)

    @contextmanager
    def open(self, path: PathLike, *, private: bool = False) -> Iterator[BinaryIO]:
        """A `private` file gets the mode 0600. One that was reserved keeps the mode that it got then."""
        with _naming(path):
            file = self._draft(Path(path), private)
            file.seek(0)
            yield file
            file.truncate()
            _sync(file)
        self._written.append(Path(path))

    def write(self, path: PathLike, data: bytes | str, *, private: bool = False) -> None:
        with self.open(path, private=private) as file:
            file.write(data.encode() if isinstance(data, str) else data)

    def commit(self, into: Path | None = None) -> None:
        """Give the files that are written so far their names now, perhaps in another folder of the same disk."""
        targets, self._written = {path: into / path.name if into else path for path in self._written}, []
        for path, target in targets.items():
            with _naming(target):
                _publish(self._drafts[path], target, self._replace)
        changed = [*targets, *targets.values(), *self._new_folders] if targets else []
        for folder in {path.absolute().parent for path in changed}:
            _sync_folder(folder)

    def _draft(self, path: Path, private: bool) -> BinaryIO:
        if path not in self._drafts:
            self._new_folders += [folder for folder in path.absolute().parents if not folder.exists()]
            path.parent.mkdir(parents=True, exist_ok=True)
            clear_drafts(path)
            self._drafts[path] = _new_draft(path, 0o600 if private else 0o666)
        return self._drafts[path]

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                self.commit()
        finally:
            for file in self._drafts.values():
                with suppress(OSError):  # closing tries once more to write what a full disk refused
                    file.close()
                Path(file.name).unlink(missing_ok=True)
            for folder in sorted(self._new_folders, reverse=True):  # inner ones first
                with suppress(OSError):  # only an empty folder goes
                    folder.rmdir()


def write_file(path: PathLike, data: bytes | str) -> None:
    with Batch() as batch:
        batch.write(path, data)


def clear_drafts(path: Path) -> None:
    """Remove the drafts of this file that killed processes left behind."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.part"):
        with suppress(OSError):
            if sys.platform == "win32":  # which removes no file that is open
                draft.unlink()
            else:
                with draft.open("r+b") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    draft.unlink()


def _new_draft(path: Path, mode: int) -> BinaryIO:
    while True:
        name = path.absolute().with_name(f".{path.name}.{secrets.token_hex(4)}.part")
        file = open(name, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        if sys.platform != "win32":
            with suppress(OSError):  # on a disk without locks, no draft is ever cleared
                fcntl.flock(file, fcntl.LOCK_EX)
        if name.exists():  # or else another process cleared it in the instant before the lock
            return file
        file.close()


def _publish(file: BinaryIO, path: Path, replace: bool) -> None:
    if sys.platform == "win32":  # which renames no file that is open
        file.close()
    if not replace:
        with suppress(OSError):  # the file exists, or this disk has no hard links
            os.link(file.name, path)
    if replace or not path.exists():
        Path(file.name).replace(path)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Put `path` into any OSError, which would otherwise name no file, or the hidden draft."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
    if sys.platform == "darwin":  # where fsync stops at the drive's own cache
        with suppress(OSError):
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)


def _sync_folder(folder: Path) -> None:
    """A new name is on disk only once its folder is. Windows and some network disks cannot sync a folder."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
