"""The memory and the disk that a run takes. One that would fit in neither is refused."""

import shutil
from contextlib import AbstractContextManager, nullcontext
from math import ceil

from sim.basics.errors import InputError
from sim.basics.memory import address_room, available_bytes
from sim.basics.spill import WORKING_BYTES, memory_for_arrays, reserving, spill_folder
from sim.planning.plan import Plan

RECONCILER_BYTES = 12
"""For each round. A user's scheme is handed whole strings, unpacked, and Bob's likelihoods as floats."""
_MATRIX_BYTES = 6
"""For each round. The frames of a user's matrix are unpacked."""


def array_bytes(plan: Plan) -> float:
    """At most what the long arrays of a run take: its rounds, both parties' strings and seeds, and their hashes."""
    key = plan.key_length + 6 * (plan.key_length_deviation or 0)
    strings = (8 * plan.rounds + 9 * plan.hashed_bits + 3 * key) / 8
    points = min((plan.hashed_bits + key) / 16, 6 * key / 32, 2**32)
    return strings + plan.definition.laboratories * (20 * points + key / 4)


def working_bytes(plan: Plan, more_per_round: float = 0) -> float:
    """What must be in memory, beside the long arrays."""
    return WORKING_BYTES + plan.leak_bound / 8 + plan.rounds * (more_per_round + (_MATRIX_BYTES if plan.code else 0))


def needed_bytes(plan: Plan, more_per_round: float = 0) -> float:
    """The memory of a run that keeps nothing on disk."""
    return working_bytes(plan, more_per_round) + array_bytes(plan)


def runs_that_fit(plan: Plan, *, more_per_round: float = 0) -> int:
    """How many processes can each hold a whole run in memory at once."""
    return int(available_bytes() // needed_bytes(plan, more_per_round))


def disk_reserved(plan: Plan) -> AbstractContextManager[None]:
    """Hold the disk space of a run that may outgrow the memory, for a party that cannot begin again."""
    folder, arrays = spill_folder(), array_bytes(plan)
    return reserving(ceil(arrays), folder) if folder and arrays > memory_for_arrays() else nullcontext()


def check_fits(plan: Plan, *, runs: int = 1, more_per_round: float = 0) -> None:
    """Refuse `runs` that would not fit together. Each has its own process. Only a single run may use the disk."""
    folder, each = spill_folder() if runs == 1 else None, needed_bytes(plan, more_per_round)
    in_memory = working_bytes(plan, more_per_round) if folder else runs * each
    remedy = "lower --workers or --rounds" if runs > 1 else "lower --rounds"
    if each > (free := address_room()):
        lack = f"{each / 1e9:,.1f} GB of memory and {free / 1e9:.1f} GB is free under ulimit -v"
    elif in_memory > (free := available_bytes()):
        lack = f"{in_memory / 1e9:,.1f} GB of memory and {free / 1e9:.1f} GB is free"
    elif folder and (arrays := array_bytes(plan)) > memory_for_arrays():
        free = shutil.disk_usage(next(place for place in (folder, *folder.absolute().parents) if place.exists())).free
        if arrays <= free:
            return
        lack = f"{arrays / 1e9:,.1f} GB, which the memory cannot hold, and {folder} has {free / 1e9:,.1f} GB free"
        remedy = f"choose a larger disk (with TMPDIR, or for recorded rounds with --out), {remedy}"
    else:
        return
    raise InputError(
        f"{plan.rounds:,} rounds need about {lack}; {remedy}, or use `diqkd plan` or `diqkd collect --engine counts`, "
        "which need next to none."
    )
