"""Run batches on a Dask cluster whose workers have this very release."""

import logging
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from sim.basics.errors import InputError, WorkersLostError
from sim.basics.release import release
from sim.campaign.executors import stream

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

_PATIENCE = 600
"""Seconds that a cluster may be without workers. A batch queue can take a while to start them."""
_CONNECTING = 10
_log = logging.getLogger(__name__)


def _checked_call() -> Callable[..., tuple[str | None, Any]]:
    """The function that workers run. It gives what is wrong with the worker, or else the result of a pickled call.

    Being nested, it travels as code and not by name, so it also runs where this package is missing or older. The call
    stays bytes until the check has passed, and the scheduler never looks inside.
    """
    ours, module = release(), release.__module__

    def call(pickled: bytes | None = None) -> tuple[str | None, Any]:
        import importlib
        import pickle

        try:
            theirs = importlib.import_module(module).release()
        except ImportError as error:
            lacks = error.name is None or not error.name.startswith("sim.")
            return ("lacks diqkd-sim" if lacks else "has another release of diqkd-sim"), None
        if theirs != ours:
            return f"has another release of diqkd-sim ({theirs}, and this is {ours})", None
        if pickled is None:
            return None, None
        try:
            function, job = pickle.loads(pickled)
        except (ImportError, AttributeError) as error:
            return f"lacks code that this campaign needs ({error})", None
        return None, function(job)

    return call


def _unfit(worker: str, fault: str) -> str:
    return f"{worker} {fault}; install the same code on every worker, and start them again."


def connect(address: str) -> Any:
    """A client, once the workers that are already there have been checked."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask; install it with pip install ".[cluster]".') from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty; give an address such as tcp://HOST:8786.")
    try:
        client = Client(address, timeout=_CONNECTING, set_as_default=False)
    except Exception as error:  # a worker's port, a web page and a misspelt address each raise another kind
        reason = (str(error).splitlines() or [type(error).__name__])[0][:200]
        raise InputError(
            f"no Dask scheduler answers at {address} ({reason}); give the address that `dask scheduler` prints, "
            "such as tcp://HOST:8786, and not that of its dashboard or of a worker."
        ) from None
    try:
        for worker, (fault, _) in client.run(_checked_call()).items():
            if fault:
                raise InputError(_unfit(f"the Dask worker at {worker}", fault))
        if client.run_on_scheduler(_checked_call())[0] == "lacks diqkd-sim":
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

    executor, call = client.get_executor(pure=False), _checked_call()
    finished = stream(lambda job: executor.submit(call, cloudpickle.dumps((function, job))), jobs, {}, width)
    try:
        for job, (fault, result) in finished:
            if fault:
                raise WorkersLostError(_unfit("a Dask worker", fault))
            yield job, result
    except (OSError, CancelledError, KilledWorker) as error:
        raise WorkersLostError(
            f"the Dask cluster failed: {str(error).splitlines()[0] if str(error) else 'its jobs were cancelled'}."
        ) from None
