"""The threads, the clock and the progress bar of one run."""

import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from tqdm import tqdm

from security.search.work import on_step
from sim.basics import values

_In = TypeVar("_In")
_Out = TypeVar("_Out")


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and its container's CPU quota.

    NUMBA_NUM_THREADS or OMP_NUM_THREADS may ask for fewer.
    """
    from loky import cpu_count

    cores: int = cpu_count()
    limits = [os.environ.get(name, "") for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")]
    return min([cores, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])


class _Bar(tqdm):  # type: ignore[type-arg]
    monitor_interval = 0  # without its thread, so that a pool may fork


def progress_bar(description: str, total: int | None, unit: str, *, show: bool, initial: int = 0) -> "tqdm[Any]":
    """A bar on stderr that appears only once the work has taken a while."""
    return _Bar(
        desc=description,
        total=total,
        initial=initial,
        unit=f" {unit}",
        unit_scale=total is None or total > 9999,
        disable=not show,
        delay=2,
        leave=False,
        mininterval=0.2 if sys.stderr.isatty() else 10,
    )


@contextmanager
def planning_progress(*, show: bool = True) -> Iterator[None]:
    """Count the planner's steps, whose total nobody knows beforehand."""
    with progress_bar("plan", None, "steps", show=show) as bar:

        def step(stage: str) -> None:
            bar.set_description_str(stage, refresh=False)
            bar.update()

        before = on_step.set(step)
        try:
            yield
        finally:
            on_step.reset(before)


class Workers:
    def __init__(self, threads: int | str | None = 1, *, progress: bool = False) -> None:
        self.threads = usable_cores() if threads is None else values.whole("threads", threads, 1, 1024)
        self.seconds: dict[str, float] = {}
        self.progress = progress
        self._pool = ThreadPoolExecutor(self.threads) if self.threads > 1 else None

    def map(self, function: Callable[[_In], _Out], items: Iterable[_In]) -> Iterator[_Out]:
        return self._pool.map(function, items) if self._pool else map(function, items)

    @contextmanager
    def stage(self, name: str, total: int = 0, unit: str = "bits") -> Iterator[Callable[[int], object]]:
        """Time a stage. Yields the function that advances its progress bar."""
        start = time.perf_counter()
        if self.progress and total:
            with progress_bar(name, total, unit, show=True) as bar:
                yield bar.update
        else:
            yield lambda done: None
        self.seconds[name] = time.perf_counter() - start

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if self._pool:
            self._pool.shutdown(wait=failure is None, cancel_futures=True)
