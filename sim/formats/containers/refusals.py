"""Files that are refused: those past a limit that docs/lab-files.md states, and kinds that hold no table for us."""

import re

from sim.basics.errors import InputError

MAX_FILE_BYTES = 1 << 37
"""Of a file; and of text or arrays once unpacked, which are read as a stream."""
MAX_ARCHIVE_BYTES = 1 << 34
"""Of the other members of a zip file, together."""
MAX_COPIED_BYTES = 1 << 32
"""Of what is unpacked to a temporary file: the arrays of a MAT or HDF5 file, or a container within an archive."""
MAX_LOADED_BYTES = 1 << 29
"""Of what is held in memory at once: a workbook, a MAT file, or an array that is not stored row by row."""
MAX_JSON_BYTES = 1 << 24
MAX_MEMBERS = 1000
"""Files of an archive, arrays, or tables; with those of the containers within."""
MAX_DEPTH = 3
"""Containers within each other, such as a workbook in a zip file in a zip file."""
MAX_CELLS = 50_000_000
MAX_SPARE_LINES = 1_000_000
"""Blank lines and comments in a text, beyond four for each of its rows."""

TIME_TAGGER = (
    "it seems to hold a time tagger's raw data. Time tags must first be made into rounds, by windows that the "
    "laboratory fixes beforehand; then give one row x,y,a,b a round."
)
_EXPORT, _UNPACK = "export its table as CSV", "unpack it, or pack it as zip"
_TEXT_MARKS = (b"%PDF-", b"<", b"version ")
_KINDS = {
    (b"\xd0\xcf\x11\xe0",): ("an old or password-protected Office file, such as .xls", "save it as plain .xlsx or CSV"),
    (b"%PDF",): ("a PDF document", "copy its table into a CSV file"),
    (b"\x89PNG", b"\xff\xd8\xff", b"GIF8"): ("a picture", "give the numbers behind it as CSV"),
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): (
        "a Python pickle, which could run code",
        "save it as CSV or .npz",
    ),
    (b"PAR1", b"ARROW1"): ("a Parquet or Arrow file", _EXPORT),
    (b"SQLite format",): ("an SQLite database", _EXPORT),
    (b"7z\xbc\xaf", b"Rar!", b"\x28\xb5\x2f\xfd"): ("a 7z, RAR or zstd archive", _UNPACK),
    (b"<!DOCTYPE html", b"<!doctype html", b"<html"): ("a web page", "download the raw file"),
    (b"<?xml",): ("an XML document", _EXPORT),
    (b"version https://git-lfs",): ("a Git LFS pointer", "fetch the file itself with git lfs pull"),
}


class NoTableError(InputError):
    """Of a kind that holds no table, and that an archive may well have beside its data."""


def too_large(limit: int) -> InputError:
    size = f"{limit >> 30} GiB" if limit >> 30 else f"{limit >> 20} MiB"
    return InputError(f"it unpacks to more than the limit of {size}; save the Bell test alone, as CSV or .npz.")


def too_many(things: str = "members") -> InputError:
    return InputError(
        f"it has more than the limit of {MAX_MEMBERS:,} {things}; give the file with the Bell test alone."
    )


def unreadable(head: bytes) -> str | None:
    if _is_text(head) and not head.startswith(_TEXT_MARKS):
        return None  # a title may begin with anything
    if head.startswith((b"PQTTTR", b"PicoHarp", b"HydraHarp", b"TimeHarp")):
        return TIME_TAGGER
    if head[257:262] == b"ustar":
        return f"it seems to be a tar archive; {_UNPACK}."
    return next(
        (f"it seems to be {kind}; {remedy}." for marks, (kind, remedy) in _KINDS.items() if head.startswith(marks)),
        None,
    )


def _is_text(head: bytes) -> bool:
    return head[:4].isascii() and not re.search(rb"[\0-\x08\x0e-\x19]", head)
