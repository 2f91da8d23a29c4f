"""Read small text files however they were saved, and write files whole or not at all."""

import codecs
import json
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from sim.basics.errors import InputError

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 1 << 20
LOG_FORMAT_VERSION = 1
"""Of the .npz files that `--record` writes."""
FALLBACK = "diqkd-windows"
"""The decoding-error handler that reads what is not UTF-8 as a Windows code page. Only comments hold such bytes."""
_NOT_BLANK = re.compile(r"\S")


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error(FALLBACK, _as_windows_text)


def encoding_of(head: bytes) -> str:
    """The encoding that the first bytes of a file show."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    return "utf-8-sig"


@contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    with file:
        yield file


def read_text(path: PathLike, limit: int = MAX_TEXT_BYTES, errors: str = FALLBACK) -> str:
    with reading(path) as file:
        data = b"" if (large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    if large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB for this kind of file.")
    try:
        text = data.decode(encoding_of(data[:4096]), errors)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not Unicode text at byte {error.start}; save it as UTF-8.") from None
    if not text.strip():
        raise InputError(f"{path} is empty.")
    if "\0" in text:
        raise InputError(f"{path} is a binary file, not text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_json(text: str, *, several: bool = False) -> Any:
    """One document, or a list of `several` that follow each other. Raises ValueError, also for a repeated field."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(fields := dict(pairs)) < len(pairs):
            raise ValueError("a field is given twice")
        return fields

    decoder = json.JSONDecoder(object_pairs_hook=without_repeats)
    try:
        if not several:
            return decoder.decode(text)
        documents, end = [], 0
        while start := _NOT_BLANK.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    return documents


def read_json(path: PathLike, limit: int = MAX_TEXT_BYTES) -> Any:
    text = read_text(path, limit, "strict")
    try:
        return parse_json(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None


def check_writable(path: PathLike, *, inputs: tuple[PathLike, ...] = ()) -> None:
    """Refuse, before any work, a file that could not be written or is one of the `inputs`."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file.")
    if path.exists() and any(Path(other).exists() and path.samefile(other) for other in inputs):
        raise InputError(f"{path} is also an input; choose another name for the output.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path} cannot be written, since {folder} is not a writable folder.")


def check_plot_name(plot: PathLike, *, inputs: tuple[PathLike, ...] = ()) -> None:
    check_writable(plot, inputs=inputs)
    if Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must name a .png, .svg or .pdf file, got {plot}.")


class Batch:
    """Files that appear together when the `with` block ends, or not at all if it fails."""

    def __init__(self) -> None:
        self._drafts: dict[Path, Path] = {}

    @contextmanager
    def open(self, path: PathLike, *, private: bool = False) -> Iterator[BinaryIO]:
        path = Path(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._drafts[path] = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())

    def write(self, path: PathLike, data: bytes | str, *, private: bool = False) -> None:
        with self.open(path, private=private) as file:
            file.write(data.encode() if isinstance(data, str) else data)

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        try:
            if failure is None:
                for path, draft in self._drafts.items():
                    draft.replace(path)
        finally:
            for draft in self._drafts.values():
                draft.unlink(missing_ok=True)


def write_file(path: PathLike, data: bytes | str) -> None:
    with Batch() as batch:
        batch.write(path, data)


def to_json(data: Any, indent: int | None = 2) -> str:
    return json.dumps(data, indent=indent, allow_nan=False) + "\n"
