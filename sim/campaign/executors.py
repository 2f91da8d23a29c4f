"""Where batches run: in this process, in local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any, TypeVar

from sim.errors import InputError, WorkersLostError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_RESTARTS = 3
_CLUSTER_PATIENCE = 600
"""Seconds that a cluster may be without workers. A batch queue can take a while to start them."""
_log = logging.getLogger(__name__)


def _stream(
    submit: Callable[[_Job], "Future[_Result]"],
    jobs: Iterator[_Job],
    running: dict["Future[_Result]", _Job],
    width: Callable[[], int],
) -> Iterator[tuple[_Job, _Result]]:
    """Keep `width()` jobs under way. After a failure, `running` holds those that did not finish."""
    while True:
        for job in islice(jobs, max(0, width() - len(running))):
            placeholder: Future[_Result] = Future()
            running[placeholder] = job  # in case submitting fails
            running[submit(job)] = job
            del running[placeholder]
        if not running:
            return
        done, _ = wait(running, timeout=1, return_when=FIRST_COMPLETED)
        for future in sorted(done, key=lambda future: future.cancelled() or future.exception() is not None):
            yield running[future], future.result()
            del running[future]


def _become_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even by `kill -9`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    saved, others = {name: os.environ.get(name) for name in _THREAD_LIMITS}, set(multiprocessing.active_children())
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _become_worker)
    try:
        yield pool
    except BaseException:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        for name, value in saved.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})


def run_locally(
    function: Callable[[_Job], _Result], jobs: Iterator[_Job], workers: int
) -> Iterator[tuple[_Job, _Result]]:
    if workers == 1:
        yield from ((job, function(job)) for job in jobs)
        return
    failures = 0
    while True:
        running: dict[Future[_Result], _Job] = {}
        try:
            with _pool(workers) as pool:
                for finished in _stream(lambda job: pool.submit(function, job), jobs, running, lambda: 2 * workers):
                    failures = 0
                    yield finished
            return
        except BrokenProcessPool:
            jobs, failures = chain(list(running.values()), jobs), failures + 1
            if failures > _RESTARTS:
                raise WorkersLostError(
                    "worker processes keep dying; they may lack memory (lower --workers), or a script may lack "
                    'the guard `if __name__ == "__main__":`.'
                ) from None
            _log.warning("A worker died. Its trials will be run again.")


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; install it with pip install ".[cluster]".') from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); check the address.") from None


def run_on_cluster(
    function: Callable[[_Job], _Result], jobs: Iterator[_Job], client: Any
) -> Iterator[tuple[_Job, _Result]]:
    """Dask itself runs again what a dead worker held."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    last_seen, asked, threads = time.monotonic(), 0.0, 1

    def width() -> int:
        nonlocal last_seen, asked, threads
        if (now := time.monotonic()) > asked + 1:
            if client.status != "running":
                raise OSError("the scheduler is gone")
            before, asked, threads = threads, now, sum(client.nthreads().values())
            if before and not threads:
                _log.warning("The cluster has no workers. Waiting for some.")
            last_seen = now if threads else last_seen
        if now > last_seen + _CLUSTER_PATIENCE:
            raise OSError(f"it has had no workers for {_CLUSTER_PATIENCE} seconds")
        return max(2, 2 * threads)

    executor = client.get_executor(pure=False)
    try:
        yield from _stream(lambda job: executor.submit(function, job), jobs, {}, width)
    except (OSError, CancelledError, KilledWorker) as error:
        raise WorkersLostError(
            f"the Dask cluster failed: {str(error).splitlines()[0] if str(error) else 'its jobs were cancelled'}."
        ) from None
