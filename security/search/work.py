"""A limit on the work of a proof. It counts steps and not seconds, so that every machine reaches the same verdict."""

import logging
import time

_SECONDS_BETWEEN_NOTES = 30


class UndecidedError(ValueError):
    """A claim was neither proved nor refuted, as the work or the precision that is allowed ran out."""


class Work:
    def __init__(self, limit: int) -> None:
        self.limit, self.done = limit, 0
        self._last_note = time.monotonic()

    def spend(self, steps: int) -> None:
        self.done += steps
        if self.done > self.limit:
            raise UndecidedError(f"the proof was stopped at its limit of {self.limit:,} steps")
        if time.monotonic() > self._last_note + _SECONDS_BETWEEN_NOTES:
            self._last_note = time.monotonic()
            logging.getLogger(__name__).info(f"Still proving: {self.done:,} of at most {self.limit:,} steps.")
