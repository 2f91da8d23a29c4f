"""Spread a second or two of work over the cores. A new Python would take as long to start, so this forks."""

import gc
import multiprocessing
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from security.search.work import note_step, on_step
from sim.basics.workers import usable_cores

_Result = TypeVar("_Result")
_jobs: Sequence[Callable[[], Any]] = ()
"""In a fork: what it has inherited."""
is_command = False
"""Whether this process is the `diqkd` command, and so holds nothing of a user's program that a fork would copy."""


def is_safe() -> bool:
    """Other systems' libraries do not bear a fork, and nor do the locks of other threads."""
    return sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon


def in_forks(jobs: Sequence[Callable[[], _Result]], meanwhile: Callable[[], object] = lambda: None) -> list[_Result]:
    """The result of each job, which must be picklable. The jobs run in turn where forking is not safe.

    `meanwhile` runs in this process, which so keeps what that imports and compiles.
    """
    if not is_safe() or (count := min(usable_cores(), len(jobs))) < 2:
        meanwhile()
        return [job() for job in jobs]
    results = []
    with multiprocessing.get_context("fork").Pool(count, _become_fork, (jobs,)) as pool:
        coming = pool.imap(_run, range(len(jobs)))
        meanwhile()
        for result in coming:
            results.append(result)
            note_step("planning")
    return results


def _become_fork(jobs: Sequence[Callable[[], Any]]) -> None:
    global _jobs
    _jobs = jobs
    gc.freeze()  # looking for garbage among the parent's objects would copy all their pages
    leave_signals_and_progress()


def leave_signals_and_progress() -> None:
    """In a worker process. They are the parent's business."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    on_step.set(lambda stage: None)


def _run(number: int) -> Any:
    return _jobs[number]()
