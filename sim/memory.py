"""Refuse a run that would not fit in memory."""

import sys
from contextlib import suppress
from pathlib import Path

import psutil

from sim.errors import InputError
from sim.plans import Plan

_FIXED_BYTES = 0.4e9
_BYTES_PER_ROUND = 1.2
_BYTES_PER_HASHED_BIT = 2.5


def available_bytes() -> float:
    limits: list[float] = [psutil.virtual_memory().available]
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(name).read_text()))
    if sys.platform != "win32":
        import resource

        limits += [limit for limit in resource.getrlimit(resource.RLIMIT_AS)[:1] if limit > 0]
    return min(limits)


def check_fits(plan: Plan, *, runs: int = 1, more_per_round: float = 0) -> None:
    rounds, hashed = plan.rounds, plan.correction.corrected_share(plan.gamma) + plan.steps.secret_x
    needed = runs * (_FIXED_BYTES + rounds * (_BYTES_PER_ROUND + _BYTES_PER_HASHED_BIT * hashed + more_per_round))
    if needed > (available := available_bytes()):
        remedy = "--workers or --rounds" if runs > 1 else "--rounds"
        raise InputError(
            f"{rounds:,} rounds need about {needed / 1e9:,.1f} GB of memory and {available / 1e9:.1f} GB is free; "
            f"lower {remedy}, or use `diqkd plan` or `diqkd collect --engine counts`, which need next to none."
        )
