"""Why a run aborted, and what would have helped, as sentences."""

from security.forecast.honest import Limit
from security.proofs.outcomes import Counts
from sim.basics.rounding import down, up
from sim.planning.plan import Plan
from sim.planning.plan_text import tolerance_text


def limit_text(limit: Limit) -> str:
    """
    >>> limit_text(Limit("wins", 1200, 1250, None))
    '1,200 wins (needs at least 1,250)'
    """
    digits = ",.0f" if isinstance(limit.value, int) else ",.1f"
    least = [] if limit.least is None else [f"at least {up(limit.least, digits)}"]
    most = [] if limit.most is None else [f"at most {down(limit.most, digits)}"]
    return f"{down(limit.value, digits)} {limit.name} (needs {' and '.join(least + most)})"


def decoding_abort_text(plan: Plan, leak: int) -> tuple[str, str]:
    """The cause, and the advice."""
    sent = f"error correction ended after {leak:,} bits, under a cap of {plan.ec_max:,}"
    cause = f"{sent}, and Bob's bits still differ from Alice's"
    if plan.lengths:
        return cause, "The cap of a variable length is met only where no key would be left, unless --ec-max has set it."
    return cause, f"{_tolerated(plan)}{_variable_or('plan for a higher error rate', plan)}"


def bell_abort_text(plan: Plan, counts: Counts | None, leak: int) -> tuple[str, str]:
    """The cause, and the advice. Alice's site has no counts."""
    broken = [] if counts is None else [own for own in plan.forecast.limits(counts, leak) if own.is_broken]
    cause = f"the run has {' and '.join(map(limit_text, broken))}" if broken else "Bob's Bell check failed"
    if plan.lengths:
        return (
            cause,
            "The run has not earned a bit. It needs more rounds or a better device; "
            "`diqkd bell --plan` shows the balance.",
        )
    if broken and all(own.name == "untested rounds" for own in broken):
        return (
            cause,
            "That is chance in drawing the tests, and no fault of the device. A lower --completeness makes it rarer.",
        )
    too_few = {own.name: own.value < (own.least or 0) for own in broken}
    if too_few.get("losses") is True or too_few.get("wins") is False:
        return cause, "The device is better than this stored plan allows. A new plan has no limit on that side."
    return cause, f"{_tolerated(plan)}{_variable_or('plan for a lower S', plan)}"


def _tolerated(plan: Plan) -> str:
    return f"The plan tolerates {tolerance_text(plan, plan.tolerance)}. "


def _variable_or(remedy: str, plan: Plan) -> str:
    if "score" not in plan.definition.proofs:
        return f"For the next run, {remedy}."
    return f"With --length variable a worse device gives a shorter key instead; or {remedy}."
