"""Alice beside Bob in one process: in a thread of her own, or on one core taking turns with him."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from greenlet import getcurrent, greenlet

_Hers = TypeVar("_Hers")
_His = TypeVar("_His")


def side_by_side(alice: Callable[[], _Hers], bob: Callable[[], _His]) -> tuple[_Hers, _His]:
    thread = ThreadPoolExecutor(1)
    try:
        hers, his = thread.submit(alice), bob()
        return hers.result(), his
    finally:
        thread.shutdown(wait=False)


class Turns(threading.Condition):
    """A condition for both mailboxes, on which a party that waits hands the thread over to the other.

    Waking a second thread instead, twenty times in a short trial, would take a quarter of its time.
    """

    def play(self, alice: Callable[[], _Hers], bob: Callable[[], _His]) -> tuple[_Hers, _His]:
        hers: list[_Hers] = []
        self._alice: Any = greenlet(lambda: hers.append(alice()))
        try:
            his = bob()
            while not hers:
                self.wait()
        finally:
            self._alice.throw()  # the garbage collector never frees a suspended greenlet, nor the strings that it holds
        return hers[0], his

    def wait(self, timeout: float | None = None) -> bool:
        if self._alice.dead:
            raise RuntimeError("Bob waits for a message, and Alice has finished")
        (self._alice.parent if getcurrent() is self._alice else self._alice).switch()
        return True
