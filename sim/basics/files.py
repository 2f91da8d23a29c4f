"""Read small text, JSON and TOML files, however they were saved."""

import io
import json
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, BinaryIO

from sim.basics.errors import InputError
from sim.basics.values import quoted

PathLike = str | os.PathLike[str]

MAX_TEXT_BYTES = 1 << 20
MAX_PLAN_BYTES = 1 << 24
"""Of a plan or a run's report, which may hold a parity-check matrix."""
MAX_TOML_LINES, MAX_TOML_DOTS = 1000, 50
LOG_FORMAT_VERSION = 1
"""Of the .npz files that `--record` writes."""
SIMULATED = "simulated"
"""The column that is 1 in rounds that were simulated. Those give only test keys."""
_NOT_BLANK = re.compile(r"\S")
_files_read: ContextVar[list[os.stat_result] | None] = ContextVar("files_read", default=None)


def decoding(file: IO[bytes], errors: str = "replace") -> IO[str]:
    """A stream of UTF-8, UTF-16 or UTF-32 as text, with any line ending. Other bytes read as U+FFFD."""
    stream = io.BufferedReader(file)  # type: ignore[type-var]
    return io.TextIOWrapper(stream, json.detect_encoding(stream.peek(4)), errors)


@contextmanager
def one_command() -> Iterator[None]:
    """Within this block `was_read` knows the files that `reading` has opened. An inner block is part of the outer."""
    outer = _files_read.get()
    token = _files_read.set([] if outer is None else outer)
    try:
        yield
    finally:
        _files_read.reset(token)


def was_read(path: Path) -> bool:
    """Whether this command has read the file, under whatever name."""
    return path.exists() and any(os.path.samestat(path.stat(), read) for read in _files_read.get() or ())


def note_read(path: PathLike) -> None:
    """For a file that a library opens by its name. One that is missing is refused."""
    try:
        status = Path(path).stat()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except TypeError:
        raise InputError(f"the name of a file is needed here, got {quoted(path)}.") from None
    if (read := _files_read.get()) is not None:
        read.append(status)


@contextmanager
def reading(path: PathLike) -> Iterator[BinaryIO]:
    note_read(path)
    try:
        file = Path(path).open("rb")  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    with file:
        yield file


def read_text(path: PathLike, limit: int = MAX_TEXT_BYTES, errors: str = "replace") -> str:
    with reading(path) as file:
        data = b"" if (large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    if large or len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB for this kind of file.")
    try:
        text = decoding(io.BytesIO(data), errors).read()
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not Unicode text at byte {error.start}; save it as UTF-8.") from None
    if not text.strip():
        raise InputError(f"{path} is empty.")
    if "\0" in text:
        raise InputError(f"{path} is a binary file, not text.")
    return text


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


def read_flat_toml(path: PathLike) -> dict[str, Any]:
    """A short TOML file of names and values, or tables of those. tomllib's work grows as a key's parts squared."""
    text, advice = read_text(path), 'write lines like noise = 0.02 or noise = "2%"'
    settings = [line for line in text.split("\n") if line.strip() and not re.fullmatch(r"\s*#[^={]*", line)]
    if len(settings) > MAX_TOML_LINES:
        raise InputError(f"{path} has over {MAX_TOML_LINES:,} lines of settings; {advice}.")
    if any(len(re.findall(r"\.[ \t]*[\w\"'-]", line)) > MAX_TOML_DOTS for line in settings):
        raise InputError(f"{path} has a line with over {MAX_TOML_DOTS} dotted parts; {advice}.")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {str(error)[:200]}; {advice}.") from None
    except (ValueError, RecursionError):  # Python's own limits on digits and on depth
        data = None
    if data is None or not _is_flat(data, levels=3):
        raise InputError(f"{path} has a number of over 300 digits, or tables or lists nested deeply; {advice}.")
    return data


def _is_flat(value: Any, levels: int) -> bool:
    if isinstance(value, dict | list):
        parts = value.values() if isinstance(value, dict) else value
        return levels > 0 and all(_is_flat(part, levels - 1) for part in parts)
    return not isinstance(value, int) or abs(value) < 10**300


def to_json(data: Any, indent: int | None = 2) -> str:
    return json.dumps(data, indent=indent, allow_nan=False) + "\n"
