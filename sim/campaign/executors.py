"""Where batches run: in this process, or in local processes."""

import logging
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from itertools import chain, islice
from typing import TypeVar

from sim.basics import forks
from sim.basics.errors import WorkersLostError

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_UNGUARDED = 78
"""The exit status of a worker that a script without a guard sent into `collect`."""
_RESTARTS = 3
_MOST_ON_WINDOWS = 61
"""Windows cannot wait on more processes."""
_log = logging.getLogger(__name__)


def stream(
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


def leave_if_importing_script() -> None:
    """A new worker imports the user's script. If that calls `collect` again, tell the parent so, and quietly."""
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        os._exit(_UNGUARDED)


def workers_for(count: int, *travelling: object) -> int:
    """One, if a class of these objects was defined in a notebook or at a prompt, where no worker can import it."""
    kinds = [own if isinstance(own, type) else type(own) for own in travelling]
    local = [own.__name__ for own in kinds if own.__module__ == "__main__"]
    if count == 1 or not local or hasattr(sys.modules["__main__"], "__file__"):
        return count
    _log.warning(f"Other processes cannot import {local[0]}, so only one core is used; define it in a module for more.")
    return 1


def _become_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even by `kill -9`."""
    forks.leave_signals_and_progress()
    parent = multiprocessing.parent_process()
    assert parent

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    saved = {name: os.environ.get(name) for name in _THREAD_LIMITS}
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    # A fork saves a second of imports. It would copy a user's own generator, and so repeat its numbers in each worker.
    start = "fork" if forks.is_command and forks.is_safe() else "spawn"
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context(start), _become_worker)
    processes = pool._processes  # filled as they start; it keeps those that have ended
    try:
        yield pool
    except BaseException:
        for process in list(processes.values()):
            process.kill()
        pool.shutdown(cancel_futures=True)
        if any(process.exitcode == _UNGUARDED for process in processes.values()):
            raise SystemExit(  # which a script prints without a traceback
                "Error: each worker imports this script, and so reached sim.collect or sim.sweep again; call it under "
                '`if __name__ == "__main__":`, or give workers=1.'
            ) from None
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
    if sys.platform == "win32" and workers > _MOST_ON_WINDOWS:
        _log.warning(f"Windows allows {_MOST_ON_WINDOWS} workers, so that many are used.")
        workers = _MOST_ON_WINDOWS
    failures = 0
    while True:
        running: dict[Future[_Result], _Job] = {}
        try:
            with _pool(workers) as pool:
                for finished in stream(lambda job: pool.submit(function, job), jobs, running, lambda: 2 * workers):
                    failures = 0
                    yield finished
            return
        except BrokenProcessPool:
            jobs, failures = chain(list(running.values()), jobs), failures + 1
            if failures > _RESTARTS:
                raise WorkersLostError("worker processes keep dying; they may lack memory (lower --workers).") from None
            _log.warning("A worker died. Its trials will be run again.")
