"""A plan of variable length, restated for a run that ends after another number of rounds than was planned."""

from bisect import bisect_left
from dataclasses import replace
from math import ceil
from typing import TYPE_CHECKING

from security.forecast import lengths
from security.forecast.honest import forecast_of
from sim.basics.errors import InputError
from sim.planning.decoding_aborts import leak_of_our_decoder, with_chances, with_eps_ec_checked
from sim.planning.plan_file import EC_MODELS

if TYPE_CHECKING:
    from sim.planning.plan import Plan


def stopped_at(planned: "Plan", rounds: int) -> "Plan":
    """If so few rounds give no key, the result has the `min_rounds` that would."""
    if rounds == planned.rounds:
        return planned
    if not planned.claim.may_stop:
        raise InputError(
            f"this plan fixes --rounds at {planned.rounds:,}; only a plan with --length variable may stop at any time."
        )
    plan = _restated(planned, rounds)
    if plan.net_key_length or plan.cap_rules_out_a_key:
        return plan
    round_numbers = (digits * 10**power for power in range(14) for digits in range(10, 100))
    longer = [number for number in round_numbers if number > rounds]
    first = bisect_left(longer, True, key=lambda number: _restated(planned, number).net_key_length > 0)
    return replace(plan, min_rounds=longer[first] if first < len(longer) else None)


def _restated(plan: "Plan", rounds: int) -> "Plan":
    assert plan.forecast.lengths
    (claim, leak), eps_ec = lengths.stopped_at(plan.forecast.lengths, rounds), plan.parameters["eps_ec"]
    if EC_MODELS.get(plan.eps_ec_basis) == "ldpc":  # the cost model knows better than a scaling does
        leak = leak_of_our_decoder(plan, rounds)
    elif plan.code:
        bits = ceil(plan.correction.cost(plan.code, rounds, plan.gamma, plan.flip, eps_ec))
        leak = lengths.LeakForecast(mean=bits, deviation=0, high=bits)
    eps_pe = forecast_of(claim, plan.device.table, leak).stated_eps_pe()
    cleared_fields = dict.fromkeys(("length_limit", "min_rounds", "min_efficiency", "advice"))
    return with_eps_ec_checked(with_chances(plan, claim, eps_ec, eps_pe, leak=leak, **cleared_fields))
