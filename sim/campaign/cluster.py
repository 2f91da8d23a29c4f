"""Run batches on a Dask cluster whose workers have this very release."""

import inspect
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from sim.basics.errors import InputError, WorkersLostError
from sim.basics.release import release
from sim.campaign import on_worker
from sim.campaign.executors import stream

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_PATIENCE = 600
"""Seconds that a cluster may be without workers. A batch queue can take a while to start them."""
_CONNECTING = 10
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_log = logging.getLogger(__name__)


def _checked_call(pickled: bytes | None = None) -> tuple[Any, ...]:
    """A function and its arguments, with which a worker runs the text of `on_worker`. None of them is bytecode."""
    names = {"source": inspect.getsource(on_worker), "scope": {}, "python": _PYTHON, "release": release()}
    return eval, "exec(source, scope) or scope['call'](python, release, pickled)", names | {"pickled": pickled}


def _unfit(worker: str, fault: str) -> str:
    return f"{worker} {fault}; install the same Python and code on every worker, and start them again."


def _check_python(client: Any) -> None:
    """By Dask's own report, before any of our code is sent."""
    found = client.get_versions()
    machines = {"the Dask scheduler": found["scheduler"]}
    machines |= {f"the Dask worker at {address}": report for address, report in found["workers"].items()}
    for name, report in machines.items():
        if (python := ".".join(report["host"]["python"].split(".")[:2])) != _PYTHON:
            raise InputError(
                f"{name} runs Python {python}, and this is Python {_PYTHON}; start the scheduler, the workers and "
                "diqkd with one version of Python."
            )


def connect(address: str) -> Any:
    """A client, once the workers that are already there have been checked."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; install it with pip install ".[cluster]".') from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty; give an address such as tcp://HOST:8786.")
    try:
        with warnings.catch_warnings():  # the differences that matter are refused below, or recorded in the store
            warnings.filterwarnings("ignore", "Mismatched versions")
            client = Client(address, timeout=_CONNECTING, set_as_default=False)
    except Exception as error:  # a worker's port, a web page and a misspelt address each raise another kind
        reason = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(
            f"no Dask scheduler answers at {address} ({reason}); give the address that `dask scheduler` prints, "
            "such as tcp://HOST:8786, and not that of its dashboard or of a worker."
        ) from None
    try:
        _check_python(client)
        for worker, (fault, _) in client.run(*_checked_call()).items():
            if fault:
                raise InputError(_unfit(f"the Dask worker at {worker}", fault))
        if client.run_on_scheduler(*_checked_call())[0] == "lacks diqkd-sim":
            _log.info("The Dask scheduler lacks diqkd-sim. Only its workers need it.")
    except BaseException:
        client.close()
        raise
    return client


def run_on_cluster(
    function: Callable[[_Job], _Result], jobs: Iterator[_Job], client: Any
) -> Iterator[tuple[_Job, _Result]]:
    """Dask itself runs again what a dead worker held. Workers may join at any time, so each job checks its own."""
    import cloudpickle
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
        if now > last_seen + _PATIENCE:
            raise OSError(f"it has had no workers for {_PATIENCE} seconds")
        return max(2, 2 * threads)

    executor = client.get_executor(pure=False)
    finished = stream(lambda job: executor.submit(*_checked_call(cloudpickle.dumps((function, job)))), jobs, {}, width)
    try:
        for job, (fault, result) in finished:
            if fault:
                raise WorkersLostError(_unfit("a Dask worker", fault))
            yield job, result
    except (OSError, CancelledError, KilledWorker) as error:
        raise WorkersLostError(
            f"the Dask cluster failed: {str(error).splitlines()[0] if str(error) else 'its jobs were cancelled'}."
        ) from None
