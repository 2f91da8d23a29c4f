"""An outcome as lines for a person; and why it aborted, with what would have helped."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from security.forecast.honest import Limit
from security.proofs.assumptions import (
    AUTHENTICATION_KEY,
    FIRST_ROUNDS,
    SECRET_INPUTS,
    UNFORESEEN_INPUTS,
    allowed_flaws,
)
from sim.basics.rounding import down, up
from sim.basics.views import labelled, read_as_lines
from sim.planning.decoding_aborts import CAP_FOR_OUR_DECODER
from sim.planning.length_text import bounds_text, words_for
from sim.planning.plan import Plan
from sim.planning.plan_text import hash_seed_line, heading, no_key_lines

if TYPE_CHECKING:
    from sim.protocol.outcome import Outcome

_REASONS = {
    "authentication": "an authentication tag was wrong",
    "connection": "the conversation with the other side broke off",
}


def abort_text(outcome: "Outcome") -> str | None:
    plan = outcome.plan
    if outcome.abort_reason == "hash":
        remedy = words_for(plan).after_decoding_abort()
        if outcome.reconciler:
            remedy = f"If {outcome.reconciler} needs more bits than that cap, raise it with --ec or --ec-max."
        elif plan.code:
            remedy = "The matrix needs more rows, or the device fewer errors."
        elif plan.assumed_completeness:
            remedy = f"This plan assumes a better code. {CAP_FOR_OUR_DECODER}"
        return (
            f"error correction ended after {outcome.ec_leak:,} bits, under a cap of {plan.ec_max:,}, and Bob's bits "
            f"still differ from Alice's. {remedy}"
        )
    for check, fault in outcome.verdicts.items():
        if fault:
            return f"the outputs fail the check {check}. {fault}"
    if outcome.abort_reason != "bell-test":
        return None
    limits = [] if outcome.counts is None else plan.forecast.limits(outcome.counts, outcome.ec_leak)
    broken = [limit for limit in limits if limit.is_broken]
    cause = f"the run has {' and '.join(map(limit_text, broken))}" if broken else "Bob's Bell check failed"
    return f"{cause}. {words_for(plan).after_bell_abort(broken)}"


def limit_text(limit: Limit) -> str:
    """
    >>> limit_text(Limit("wins", 1200, 1250, None))
    '1,200 wins (needs at least 1,250)'
    """
    digits = ",.0f" if isinstance(limit.value, int) else ",.1f"
    return f"{down(limit.value, digits)} {limit.name} (needs {bounds_text(limit)})"


def outcome_lines(outcome: "Outcome") -> Iterator[str]:
    plan = outcome.plan
    label = "Planned" if outcome.real_device or outcome.read_as else "Device"
    yield from heading(
        plan, outcome.security, with_file=not outcome.read_as, device=label, arithmetic=outcome.arithmetic
    )
    if outcome.real_device:
        yield f"Real       {outcome.real_device}"
    yield from read_as_lines(outcome.read_as)
    if outcome.abort_reason == "no-key":
        yield from no_key_lines(plan)
        if outcome.seed is None:
            yield "Log        is not spent; the above is for the planned device, and `diqkd bell --plan` judges yours"
        return
    if outcome.read_as:
        passed = [name for name, verdict in outcome.checks.items() if verdict == "passed"]
        yield from labelled("Passed", ", ".join(passed))
    if outcome.reconciler:
        yield f"Leak       {outcome.ec_leak:,} bits by {outcome.reconciler}, both ways, under a cap of {plan.ec_max:,}"
    elif plan.definition.corrected:
        yield (
            f"Leak       {outcome.ec_leak:,} bits of error correction, under a cap of {plan.ec_max:,}; "
            f"decoding aborts at most {_decoding_aborts(plan)}"
            + (" for the planned device" if outcome.real_device else "")
        )
    if outcome.counts is not None and outcome.abort_reason != "hash":  # a wrong guess scores nothing meaningful
        yield f"Bell check {', '.join(map(limit_text, plan.forecast.limits(outcome.counts, outcome.ec_leak)))}"
    if outcome.abort_reason:
        yield from labelled(
            "Aborted", f"{outcome.abort_reason}: {outcome.abort_detail or _REASONS[outcome.abort_reason]}"
        )
    elif plan.definition.laboratories == 1:
        yield (
            f"Output     {outcome.key_length:,} random bits, a net gain of {outcome.net_key_length:,}; "
            f"{_claim(outcome)}"
        )
        yield hash_seed_line(f"{outcome.transcript[-1].bits.length:,}")
    else:
        net = f" ({outcome.net_key_length:,} net)" if outcome.net_key_length != outcome.key_length else ""
        equal = "equal on both sides" if outcome.keys_equal else "NOT EQUAL"
        yield (f"Key        {outcome.key_length:,} bits{net}, {equal}; {_claim(outcome)}")
    if site := outcome.site:
        log = "the log is spent" if outcome.log_spent else "the log is not spent, so this can be tried again"
        yield f"Site       {site.party}; {site.auth_bits:,} bits of the authentication key used; {log}"
        if outcome.accepted:
            yield f"Forgery    at most {up(site.forgery)} (proved), which the soundness includes"
    elif outcome.abort_reason and outcome.log_spent:
        yield "Log        is spent, so a key needs new rounds"
    if outcome.unused_rounds:
        yield from labelled("Assumes", f"{FIRST_ROUNDS} Its last {outcome.unused_rounds:,} rounds were not used.")
    for sentence in allowed_flaws(plan.claim.allow) if outcome.accepted else ():
        yield from labelled("Assumes", sentence)
    if outcome.accepted and outcome.withheld_bits:
        yield f"Inputs     do not count as secret; --preshared-key would add their {outcome.withheld_bits:,} bits"
        yield from labelled("Assumes", UNFORESEEN_INPUTS)
    elif outcome.accepted and plan.preshared_bits:
        yield from labelled("Assumes", SECRET_INPUTS)
    if outcome.accepted and outcome.site and outcome.chained:
        yield from labelled("Assumes", AUTHENTICATION_KEY)
    if outcome.eve_entropy is not None:
        before = "error correction" if plan.definition.corrected else "hashing"
        yield f"Eve        lacked {down(outcome.eve_entropy, ',.0f')} bits before {before}"
    if outcome.refuted:
        yield from labelled(
            "Refuted",
            f"The key and the leak need {outcome.entropy_claimed:,} bits that Eve lacks. So this device breaks an "
            "assumption of the theorem, or this is one of the rare runs that its soundness allows.",
        )
    if outcome.seed is not None:
        yield f"Seed       {outcome.seed}{', so this is a test key and not secret' if outcome.accepted else ''}"
    elif outcome.accepted and outcome.test_key:
        reason = "the rounds were simulated" if outcome.simulated else "a pre-shared key was a test key"
        yield f"Secrecy    none: {reason}"
    elif outcome.accepted:
        yield "Secrecy    holds only if the log is private and from real devices, under the assumptions in the report"
    if outcome.seed is None:
        yield f"Plan       has the fingerprint {plan.fingerprint}"


def _decoding_aborts(plan: Plan) -> str:
    planned = f"{up(plan.parameters['eps_ec'])} ({plan.eps_ec_basis})"
    if ours := plan.decoder_aborts:
        return f"{up(ours[1])} (predicted for our decoder), and not {planned}"
    return planned


def _claim(outcome: "Outcome") -> str:
    """What is proved of an accepted run. A chain's condition stands in the same line, as no test can check it."""
    if outcome.refuted:
        return "its secrecy is REFUTED"
    if outcome.reconciler:
        return f"the theorem's length, if {outcome.reconciler} leaks only the bits that it sends"
    claim = f"length proved at soundness {up(outcome.total_soundness)}"
    return f"{claim}, if the devices know nothing of the pre-shared key" if outcome.chained else claim
