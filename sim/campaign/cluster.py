"""Run jobs on a Dask cluster whose workers have this very release."""

import logging
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from sim.basics.errors import InputError, WorkersLostError
from sim.basics.processes import Job, stream
from sim.basics.release import release

_Result = TypeVar("_Result")

SAME_CODE = "install the same Python and code on every worker, and start them again."
_PATIENCE = 600
"""Seconds that a cluster may be without workers. A batch queue can take a while to start them."""
_CONNECTING = 10
_log = logging.getLogger(__name__)


def check_versions(client: Any) -> None:
    """Every machine must run our Python, by Dask's own report. Only then are the workers asked for their release."""

    def python_of(report: dict[str, Any]) -> str:
        return ".".join(report["host"]["python"].split(".")[:2])

    found = client.get_versions()
    machines = {"the Dask scheduler": found["scheduler"]}
    machines |= {f"the Dask worker at {address}": report for address, report in found["workers"].items()}
    for name, report in machines.items():
        if (theirs := python_of(report)) != (ours := python_of(found["client"])):
            raise InputError(f"{name} runs Python {theirs}, and this is Python {ours}; {SAME_CODE}")
    for address, answer in client.run(release, on_error="return").items():
        if answer != release():
            raise InputError(f"the Dask worker at {address} lacks diqkd-sim, or has another release; {SAME_CODE}")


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
        check_versions(client)
    except BaseException:
        client.close()
        raise
    return client


def on_cluster(jobs: Iterator[Job[_Result]], client: Any) -> Iterator[tuple[Job[_Result], _Result]]:
    """Dask itself runs again what a dead worker held. Workers that join later are checked too."""
    from distributed import KilledWorker

    last_seen, asked = time.monotonic(), 0.0
    threads: dict[str, int] = {}

    def width() -> int:
        nonlocal last_seen, asked, threads
        if (now := time.monotonic()) > asked + 1:
            if client.status != "running":
                raise OSError("the scheduler is gone")
            before, threads = threads, client.nthreads()
            if threads.keys() - before.keys():
                check_versions(client)
            if not threads and (before or not asked):
                _log.warning("The cluster has no workers. Waiting for some.")
            asked = now
            if threads:
                last_seen = now
        if now > last_seen + _PATIENCE:
            raise OSError(f"it has had no workers for {_PATIENCE} seconds")
        return max(2, 2 * sum(threads.values()))

    try:
        yield from stream(client.get_executor(pure=False), jobs, [], width)
    except (ImportError, AttributeError):  # as from a worker that has just joined
        check_versions(client)
        raise
    except (OSError, CancelledError, KilledWorker) as error:
        raise WorkersLostError(
            f"the Dask cluster failed: {str(error).splitlines()[0] if str(error) else 'its jobs were cancelled'}."
        ) from None
