"""How much memory this process may still take."""

import sys
from contextlib import suppress
from math import inf
from pathlib import Path

import psutil


def cgroup_room(memberships: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """What is left under each limit of this process's control groups. SLURM, for one, limits a group further up."""
    try:
        lines = [line.split(":", 2) for line in memberships.read_text().splitlines()]
    except OSError:
        return []
    free_bytes = []
    for _, controllers, group in lines:
        if not controllers:  # version 2
            root, limit_file, in_use = mount, "memory.max", "anon"
        elif "memory" in controllers.split(","):
            root, limit_file, in_use = mount / "memory", "memory.limit_in_bytes", "total_rss"
        else:
            continue
        group_path = Path(group.lstrip("/"))
        for folder in (root / part for part in (group_path, *group_path.parents)):
            with suppress(OSError, ValueError):  # no such file, or the limit is "max"
                free_bytes.append(int((folder / limit_file).read_text()) - _unreclaimable_bytes(folder, in_use))
    return free_bytes


def _unreclaimable_bytes(folder: Path, name: str) -> int:
    """Memory that cannot be reclaimed. A group's total would count cached files too."""
    with suppress(OSError, KeyError, ValueError):
        return int(dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())[name])
    return 0


def available_bytes() -> int:
    """What this process and its workers may take together. Mapped files do not count against it."""
    return int(min([psutil.virtual_memory().available, *cgroup_room(), _room_under("RLIMIT_DATA", "data")]))


def address_room() -> float:
    """What `ulimit -v` leaves to this process, beside all that it has mapped already."""
    return _room_under("RLIMIT_AS", "vms")


def _room_under(limit_name: str, in_use: str) -> float:
    if sys.platform == "win32":
        return inf
    import resource

    limit = resource.getrlimit(getattr(resource, limit_name))[0]
    if limit == resource.RLIM_INFINITY:
        return inf
    return float(max(0, limit - getattr(psutil.Process().memory_info(), in_use, 0)))
