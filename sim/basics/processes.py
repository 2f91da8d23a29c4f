"""The one way to other processes on this machine: a loky pool."""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import Any, TypeVar

import loky
import numpy as np
import psutil

from security.search.work import note_step, on_step
from sim.basics.errors import WorkersLostError
from sim.basics.user_code import Parcel
from sim.basics.workers import progress_bar, usable_cores

_Result = TypeVar("_Result")
Job = Callable[[], _Result]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_RESTARTS = 3
_BATCHES_THAT_PAY_FOR_A_START = 16
_log = logging.getLogger(__name__)


def in_processes(jobs: Iterable[Job[_Result]], workers: int) -> Iterator[tuple[Job[_Result], _Result]]:
    """Each job with its result, as they finish. The jobs of a worker that dies are run again."""
    if workers == 1:
        yield from ((job, job()) for job in jobs)
        return
    waiting, failures = iter(jobs), 0
    while True:
        unfinished: list[Job[_Result]] = []
        try:
            with _pool(workers) as pool:
                for finished in stream(pool, waiting, unfinished, lambda: 2 * workers):
                    failures = 0
                    yield finished
            return
        except BrokenExecutor:
            waiting, failures = chain(unfinished, waiting), failures + 1
            if failures > _RESTARTS:
                raise WorkersLostError("worker processes keep dying; they may lack memory.") from None
            _log.warning("A worker died. Its work will be done again.")


def on_all_cores(jobs: Sequence[Job[_Result]]) -> list[_Result]:
    """The results of a second or two of work, in order. Without forks it stays here, as a new Python starts slowly."""
    results = {}
    for job, result in in_processes(jobs, max(1, min(usable_cores(), len(jobs))) if _may_fork() else 1):
        results[id(job)] = result
        note_step("planning")
    return [results[id(job)] for job in jobs]


def check_on_all_cores(jobs: Sequence[Job[bool]]) -> Iterator[bool]:
    """The verdicts on the batches of a certificate, as they come, with a progress bar."""
    workers = min(usable_cores(), len(jobs) if _may_fork() else 1 + len(jobs) // _BATCHES_THAT_PAY_FOR_A_START)
    with progress_bar("verify", len(jobs), "batches", show=True) as bar:
        for _, holds in in_processes(jobs, max(1, workers)):
            bar.update()
            yield holds


def stream(
    executor: Executor, jobs: Iterator[Job[_Result]], unfinished: list[Job[_Result]], width: Callable[[], int]
) -> Iterator[tuple[Job[_Result], _Result]]:
    """Keep `width()` jobs under way. After a failure, `unfinished` holds those that were begun."""
    running: dict[Future[bytes], tuple[Job[_Result], Parcel[_Result]]] = {}
    while True:
        for job in islice(jobs, max(0, width() - len(running))):
            unfinished.append(job)
            parcel = Parcel(job)
            running[executor.submit(pickle.loads, parcel.data)] = job, parcel
        if not running:
            return
        done, _ = wait(running, timeout=1, return_when=FIRST_COMPLETED)
        for future in sorted(done, key=_has_failed):
            job, parcel = running.pop(future)
            yield job, parcel.answer(future.result())
            unfinished.remove(job)


def _has_failed(future: Future[Any]) -> bool:
    return future.cancelled() or future.exception() is not None


def _may_fork() -> bool:
    """Whether forking, which saves a second of imports, is safe: on Linux, in a main process with one thread."""
    return sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.parent_process()


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("fork") if _may_fork() else None
    pool = loky.ProcessPoolExecutor(
        workers, context=context, initializer=_become_worker, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _become_worker(parent: int) -> None:
    """Leave Ctrl-C and progress bars to the parent, and end when it does, even by `kill -9`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    on_step.set(lambda stage: None)
    sys.stderr = sys.__stderr__  # loky needs a real file there, and a fork may have inherited a stand-in
    gc.freeze()  # looking for garbage among the parent's objects would copy all their pages
    np.random.seed()  # or forks would all draw the same from numpy's global generator

    def end_with_parent() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:  # which `wait` would not notice
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
