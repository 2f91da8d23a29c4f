"""Refuse a run that would not fit in memory."""

from sim.basics.errors import InputError
from sim.basics.memory import address_room, available_bytes
from sim.planning.plan import Plan

LONG_RUN = 200_000_000
"""From so many rounds on, a run gives up a little time for memory."""
KEPT_INPUTS = 1 / 2
"""Bytes a round for the inputs and the verification hash's seed, which only a simulated run can draw again."""
_FIXED_BYTES, _TRANSFORM_BYTES = 0.35e9, 0.45e9


def needed_bytes(plan: Plan) -> float:
    """The greater of two peaks, with a tenth to spare: when the rounds are sifted, and when the key is hashed."""
    planes = 6 if plan.device.table[..., 2:].any() else 5  # of inputs and outputs; one more for missed detections
    if plan.preshared_bits:
        planes += 1
    sifting = planes * plan.rounds + (planes - 4) * min(plan.hashed_bits, plan.rounds) + plan.rounds / 2
    key = plan.key_length + 6 * (plan.key_length_deviation or 0)
    hashing = 4 * plan.hashed_bits + 3 * key + plan.leak_bound
    if plan.definition.laboratories == 1:  # which keeps its rounds to the end
        hashing += 4 * plan.rounds
    transform = min(_TRANSFORM_BYTES, 2 * (plan.hashed_bits + key))
    return _FIXED_BYTES + 1.1 * max(sifting / 8, hashing / 8 + transform)


def runs_that_fit(plan: Plan, *, more_per_round: float = 0) -> int:
    """How many processes can each hold a run at once."""
    return int(available_bytes() // (needed_bytes(plan) + plan.rounds * more_per_round))


def check_fits(plan: Plan, *, runs: int = 1, more_per_round: float = 0) -> None:
    """Refuse `runs` that would not fit in memory together. Each has its own process and limit on the address space."""
    each = needed_bytes(plan) + plan.rounds * more_per_round
    if each > (free := address_room()):
        needed, where, remedy = each, " under ulimit -v", "--rounds"
    elif runs * each > (free := available_bytes()):
        needed, where, remedy = runs * each, "", "--workers or --rounds" if runs > 1 else "--rounds"
    else:
        return
    raise InputError(
        f"{plan.rounds:,} rounds need about {needed / 1e9:,.1f} GB of memory and {free / 1e9:.1f} GB is free{where}; "
        f"lower {remedy}, or use `diqkd plan` or `diqkd collect --engine counts`, which need next to none."
    )
