"""What a plan's cap achieves: the chance ε_EC that error correction fails, and how that chance is known.

This bears on completeness alone. Soundness holds with any cap.
"""

from dataclasses import replace
from math import ceil, sqrt
from typing import TYPE_CHECKING, Any

from security.forecast.honest import forecast_of
from security.forecast.lengths import LeakForecast
from security.proofs.claim import Claim
from sim.basics.rounding import up
from sim.planning.plan_file import ASSUMED, EC_MODELS, EXTRAPOLATED, IDEAL, MEASURED, NOT_NEEDED

if TYPE_CHECKING:
    from sim.planning.plan import Plan

CAP_FOR_OUR_DECODER = "A plan with --ec ldpc and without --ec-max has a cap that our decoder keeps."
"""The remedy, wherever a cap was made for a better code."""


def leak_of_our_decoder(plan: "Plan", rounds: int) -> LeakForecast:
    """The cost model's prediction for the planned device in a run of so many rounds."""
    model = plan.correction.leak(rounds, plan.gamma, plan.flip)
    high = ceil(model.cap(min(plan.parameters["eps_ec"], 0.99)))
    return LeakForecast(mean=model.mean, deviation=sqrt(model.variance), high=high)


def with_our_decoder(plan: "Plan") -> tuple[float, float] | None:
    """ε_PE and ε_EC with our decoder, if the cap was made for another code and ours makes them greater."""
    if plan.eps_ec_basis not in (ASSUMED, IDEAL) or plan.code or not plan.net_key_length:
        return None
    model, planned = plan.correction.leak(plan.rounds, plan.gamma, plan.flip), plan.parameters
    ours = forecast_of(plan.claim, plan.device.table, leak_of_our_decoder(plan, plan.rounds))
    eps_pe = max(planned["eps_pe"], ours.eps_pe())
    eps_ec = max(planned["eps_ec"], model.failure_bound(plan.ec_max))
    return (eps_pe, eps_ec) if eps_pe + eps_ec > plan.planned_completeness * (1 + 1e-9) else None


def with_eps_ec_checked(plan: "Plan") -> "Plan":
    """The plan with the ε_EC and the `eps_ec_basis` that its cap achieves."""
    if plan.leak and plan.ec_max < plan.leak.high:
        eps_ec = float(up(1 - plan.leak.chance_within(plan.ec_max)))
        if eps_ec > plan.parameters["eps_ec"]:
            plan = with_chances(plan, plan.claim, eps_ec, plan.parameters["eps_pe"])
    basis = _basis_of_eps_ec(plan)
    return plan if basis == plan.eps_ec_basis else replace(plan, eps_ec_basis=basis)


def with_chances(plan: "Plan", claim: Claim, eps_ec: float, eps_pe: float, **changes: Any) -> "Plan":
    """The plan with this claim, these two chances of an abort, and the completeness that follows from them."""
    claim = replace(claim, parameters=plan.parameters | {"eps_ec": eps_ec, "eps_pe": eps_pe})
    completeness = min(1.0, float(up(eps_ec + eps_pe)))
    return replace(plan, claim=claim, completeness=completeness, assumed_completeness=None, **changes)


def _basis_of_eps_ec(plan: "Plan") -> str:
    if not plan.definition.corrected:
        return NOT_NEEDED
    model, eps_ec = EC_MODELS.get(plan.eps_ec_basis), plan.parameters["eps_ec"]
    size = plan.rounds, plan.gamma, plan.flip
    if plan.code or not model:
        return ASSUMED
    if plan.key_length and plan.leak_bound < plan.correction.least_cap(model, *size, eps_ec):
        return ASSUMED
    if model == "ideal":
        return IDEAL
    return MEASURED if eps_ec >= 0.99 * plan.correction.least_measured(*size) else EXTRAPOLATED
