"""A limit on the work of a proof. It counts steps and not seconds, so that every machine reaches the same verdict."""

from collections.abc import Callable
from contextvars import ContextVar


class UndecidedError(ValueError):
    """A claim was neither proved nor refuted, as the work or the precision that is allowed ran out."""


class Work:
    def __init__(self, limit: int) -> None:
        self.limit, self.done = limit, 0

    def spend(self, steps: int) -> None:
        self.done += steps
        if self.done > self.limit:
            raise UndecidedError(f"the proof was stopped at its limit of {self.limit:,} steps")
        note_step("proving")


on_step: ContextVar[Callable[[str], object]] = ContextVar("on_step", default=lambda stage: None)
"""Told what the search is doing, many times a second, so that a caller can show progress."""


def note_step(stage: str) -> None:
    on_step.get()(stage)
