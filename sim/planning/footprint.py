"""Refuse a run that would not fit in memory."""

from sim.basics.errors import InputError
from sim.basics.memory import available_bytes
from sim.planning.plan import Plan

_FIXED_BYTES = 0.4e9
_BYTES_PER_ROUND = 1.2
_BYTES_PER_HASHED_BIT = 2.5


def check_fits(plan: Plan, *, runs: int = 1, more_per_round: float = 0) -> None:
    rounds = plan.rounds
    needed = runs * (
        _FIXED_BYTES + rounds * (_BYTES_PER_ROUND + more_per_round) + _BYTES_PER_HASHED_BIT * plan.hashed_bits
    )
    if needed > (available := available_bytes()):
        remedy = "--workers or --rounds" if runs > 1 else "--rounds"
        raise InputError(
            f"{rounds:,} rounds need about {needed / 1e9:,.1f} GB of memory and {available / 1e9:.1f} GB is free; "
            f"lower {remedy}, or use `diqkd plan` or `diqkd collect --engine counts`, which need next to none."
        )
