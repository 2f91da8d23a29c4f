"""Printing: one JSON object, or lines for a person."""

from collections.abc import Callable, Iterable
from typing import Any

import typer

from sim.basics.files import to_json
from sim.basics.views import text_of


def write_out(text: str) -> None:
    """Print at once, so that a full disk is noticed while the exit status can still say so."""
    try:
        print(text, end="", flush=True)
    except OSError as error:
        raise OSError(error.errno, error.strerror, "the standard output") from None


def finish(as_json: bool, data: Callable[[], Any], lines: Callable[[], Iterable[str]], *, success: bool = True) -> None:
    write_out(to_json(data()) if as_json else text_of(lines()))
    if not success:
        raise typer.Exit(3)
