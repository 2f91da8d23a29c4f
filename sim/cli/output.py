"""Printing: one JSON object, or lines for a person."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import typer

from sim.basics.files import to_json
from sim.basics.read_as import ReadAs
from sim.basics.rounding import up


def printable(text: str) -> str:
    """Users' text without control characters, which a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


def write_out(text: str) -> None:
    """Print at once, so that a full disk is noticed while the exit status can still say so."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, "the standard output") from None


def finish(as_json: bool, data: Callable[[], Any], lines: Callable[[], Iterable[str]], *, success: bool = True) -> None:
    write_out(to_json(data()) if as_json else "".join(printable(line).rstrip() + "\n" for line in lines()))
    if not success:
        raise typer.Exit(3)


def read_as_lines(read_as: dict[str, Any] | None) -> Iterable[str]:
    return ReadAs(**read_as).lines(11) if read_as else ()


def labelled(label: str, text: str) -> list[str]:
    """A long text as lines of a report, beside its label."""
    return textwrap.wrap(text, 120, initial_indent=f"{label:<11}", subsequent_indent=" " * 11)


def proof_text(row: dict[str, Any]) -> str:
    return f"{row['proof']}, estimated" if row.get("estimated") else str(row["proof"])


def aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    """Rows as lines, each column flush to its side, "<" or ">"."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)) for row in rows
    ]


def rounds_text(rounds: int | None) -> str:
    """
    >>> rounds_text(123_000), rounds_text(4_560_000_000), rounds_text(None)
    ('123,000', '4.56e9', 'never')
    """
    if rounds is None:
        return "never"
    return f"{rounds:,}" if rounds < 1e7 else up(rounds).replace("e+0", "e").replace("e+", "e")
