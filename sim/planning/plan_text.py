"""A plan, as lines for a person."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from math import floor

from security.proofs.assumptions import SECRET_INPUTS
from security.proofs.claim_file import theorem_fields
from security.search.lines import has_own_lines
from sim.basics.rounding import down, up
from sim.basics.views import aligned, labelled, read_as_lines, rounds_text
from sim.devices.sources import is_lossy, settings_lines
from sim.planning.pace import duration, duration_text
from sim.planning.plan_fields import PlanFields

Tolerance = Mapping[str, float | None] | None

_ARITHMETIC = {"float": "floating point", "ball": "ball arithmetic"}
_TERMS = {
    "entropy": "entropy of the raw key given Eve, for the planned device",
    "tolerance": "margin of the Bell check",
    "finite_size": "finite-size terms",
    "test_outputs": "Bob's test outputs",
    "error_correction": "error correction, at its cap (ec_max)",
    "hashing": "equality check and privacy amplification",
}
_VARIABLE_TERMS = {
    "error_correction": "error correction, on average",
    "hashing": "equality check, privacy amplification and the choice of a length",
}
_PRODUCTS = {1: ("random bits", "secret inputs"), 2: ("key bits", "pre-shared key")}
"""By the number of laboratories: what a run gives, and what it consumes."""


def heading(
    plan: PlanFields,
    security: str | None = None,
    *,
    with_file: bool = True,
    device: str = "Device",
    arithmetic: str = "float",
) -> Iterator[str]:
    """`security` is that of the whole chain of keys, which may be weaker than the plan's."""
    reason = "" if security in (None, plan.security) else " only, as a pre-shared key is no stronger"
    yield f"Protocol   {plan.protocol}, against {security or plan.security} attacks{reason}"
    yield f"Proof      {_proof_text(plan)}; checked in {_ARITHMETIC[arithmetic]}"
    qber = f", QBER {100 * plan.qber:.4g}%" if plan.definition.has_key_rounds else ""
    yield f"{device:<11}{plan.device.description}: S = {plan.device.chsh:.4f}{qber}"
    if plan.device.settings:
        yield from settings_lines(plan.device.settings, [y for y in range(4) if plan.inputs[:, y].any()])
    yield from read_as_lines(plan.read_as if with_file else None)
    if plan.minus_on != "11" or plan.negate:
        yield f"Logs       are labelled as for {plan.labelling}"
    if plan.inversions:
        yield f"Logs       are read with {' '.join(f'--invert {own}' for own in plan.invert)}"
    if not plan.definition.has_key_rounds:
        yield f"Rounds     {plan.rounds:,}, all of them tests, with inputs from {plan.preshared_bits:,} secret bits"
    else:
        yield f"Rounds     {plan.rounds:,}, test probability {plan.gamma:.4g}, flip probability {plan.flip:g}"
    if plan.definition.biased:
        alice, bob = theorem_fields(plan.claim)["biases"]
        yield f"Biases     Alice takes x = 0 with probability {alice:g}, and Bob the key basis 0 with {bob:g}"


def _proof_text(plan: PlanFields) -> str:
    if plan.proof == "score":
        return "the score theorem, which is not peer reviewed"
    if has_own_lines(plan.claim):
        return "the published theorem, with our own entropy bounds, which are not peer reviewed"
    return "the published theorem"


def plan_lines(plan: PlanFields, tolerance: Tolerance) -> Iterator[str]:
    yield from heading(plan)
    if not plan.net_key_length:
        yield from no_key_lines(plan)
        return
    yield f"Accept     {_accept_text(plan)}"
    yield from ["", *("  " + line for line in aligned(_budget_rows(plan) + _key_rows(plan), "<><")), ""]
    if plan.lengths:
        yield (
            f"Length     {plan.expected_key_length:,} bits on average, with a deviation of "
            f"{plan.key_length_deviation:,} (predicted); each run's is proved at soundness {up(plan.soundness)}"
        )
    same_score = " of this score" if plan.proof == "score" else ""
    yield (
        f"Rate       {down(plan.net_key_length / plan.rounds, '.4g')} net bits a round; "
        f"the asymptotic rate{same_score} is {down(plan.asymptotic_rate, '.4g')}"
    )
    if plan.event_rate:
        yield (
            f"Time       {duration_text(plan.duration_seconds)} at {plan.event_rate:g} rounds a second: "
            f"{down(plan.key_bits_per_day or 0, ',.0f')} net bits a day, if no run aborts"
        )

    share = "over a tenth" if tolerance and tolerance["chsh"] == plan.device.chsh else "a tenth"
    if tolerance:
        yield f"Tolerates  {tolerance_text(plan, tolerance)}; there {share} of the runs abort (predicted)"
    p, limit = plan.parameters, max(plan.rounds * plan.h_hon, 1)
    if plan.preshared_bits:
        yield from labelled("Assumes", SECRET_INPUTS)
    if not plan.definition.corrected:
        yield hash_seed_line(f"about {int(plan.hashed_bits) + plan.key_length:,}")
        yield f"Aborts     at most {up(plan.completeness, '.6g')} (proved)"
        return
    if plan.lengths:
        ratio = plan.budget["error_correction"] / limit
        yield f"Leak       {ratio:.3f} times the Shannon limit, under a cap of {plan.ec_max:,}"
    else:
        yield f"Leak cap   {up(plan.ec_max / limit, '.3f')} times the Shannon limit"
    planned = _aborts_text(plan.planned_completeness, p["eps_pe"], p["eps_ec"], plan.eps_ec_basis)
    if ours := plan.decoder_aborts:
        yield f"Aborts     {_aborts_text(plan.completeness, *ours, 'predicted for our decoder')}"
        yield f"           With the code that the plan assumes, {planned}"
    else:
        yield f"Aborts     {planned}"


def _aborts_text(completeness: float, eps_pe: float, eps_ec: float, basis: str) -> str:
    return f"at most {up(completeness, '.6g')}: Bell check {up(eps_pe)} (proved), decoding {up(eps_ec)} ({basis})"


def tolerance_text(plan: PlanFields, tolerance: Tolerance) -> str:
    worst = tolerance or {}
    if worst.get("chsh") == plan.device.chsh:
        return "nothing worse than planned"
    qber = [f"a QBER of up to {100 * figure:.8g}%"] if (figure := worst.get("qber")) is not None else []
    return " or ".join([*qber, f"S down to {worst.get('chsh') or 0:.8g}"])


def hash_seed_line(bits: str) -> str:
    return f"Hash seed  {bits} uniform bits; they are public, and must be independent of the devices"


def _key_rows(plan: PlanFields) -> list[list[str]]:
    bits, consumed = _PRODUCTS[plan.definition.laboratories]
    claim = " in a typical run that does not abort" if plan.lengths else f", proved at soundness {up(plan.soundness)}"
    rows = [["=", f"{plan.key_length:,}", bits + claim]]
    if plan.preshared_bits:
        rows += [["-", f"{plan.preshared_bits:,}", consumed], ["=", f"{plan.net_key_length:,}", f"net {bits}"]]
    return rows


def _accept_text(plan: PlanFields) -> str:
    fields = theorem_fields(plan.claim)
    if plan.lengths:
        run = "any run that gains a bit, whenever it stops" if plan.max_rounds else "any run that gains a bit"
        return f"{run}; the length follows its total score" + (" and its leak" if plan.definition.corrected else "")
    if plan.threshold is not None:
        return f"a total score of at least {up(plan.threshold, ',.1f')} bits"
    if "accept" not in fields:
        return f"at least {plan.min_wins:,} wins and at most {plan.max_losses:,} losses"
    limits = []
    for low, high, name in zip(*fields["accept"].values(), ("lost", "won", "untested"), strict=True):
        span = (
            f"at most {high:,}" if not low else f"at least {low:,}" if high == plan.rounds else f"{low:,} to {high:,}"
        )
        limits.append(f"{span} {name}")
    return ", ".join(limits)


def budget_terms(plan: PlanFields) -> dict[str, int]:
    """The entropy, and then each cost as a negative number. What is left after each term is rounded down."""
    costs = dict(plan.budget)
    left = Fraction(costs.pop("entropy"))
    names = (
        _TERMS
        | (_VARIABLE_TERMS if plan.lengths else {})
        | ({} if plan.tag_bits else {"hashing": "privacy amplification"})
    )
    terms = {names["entropy"]: floor(left)}
    for name, bits in costs.items():
        before, left = left, left - Fraction(bits)
        if bits or (name == "error_correction" and plan.definition.corrected):
            terms[names[name]] = floor(left) - floor(before)
    return terms


def _budget_rows(plan: PlanFields) -> list[list[str]]:
    (name, entropy), *costs = budget_terms(plan).items()
    return [["", f"{entropy:,}", name], *(["+" if bits > 0 else "-", f"{abs(bits):,}", name] for name, bits in costs)]


def no_key_lines(plan: PlanFields) -> Iterator[str]:
    if plan.cap_rules_out_a_key:
        yield (
            f"No key     under a cap of {plan.ec_max:,} bits, as error correction needs about "
            f"{plan.budget['error_correction']:,.0f}; raise --ec-max, or leave it out"
        )
        return
    if plan.event_rate:
        yield f"Time       {duration_text(plan.duration_seconds)} at {plan.event_rate:g} rounds a second"
    yield from _rounds_for_key(plan)
    if is_lossy(plan.device.settings):
        yield from _efficiency_for_key(plan)
    elif plan.advice and not plan.min_rounds:
        yield from plan.advice.on_noise()


def _rounds_for_key(plan: PlanFields) -> Iterator[str]:
    about = "about " if plan.proof == "score" else ""
    if not plan.min_rounds:
        local = ", and violates no Bell inequality" if plan.w_exp <= 0.75 else ""
        if plan.device.qubits and plan.device.qubits.is_separable:
            local += ", as its state is separable"
        tried = " up to 1e15" if plan.proof == "score" else ""
        fault = "loses too much or is too noisy" if "efficiency" in (plan.device.settings or ()) else "is too noisy"
        yield f"No key     from any number of rounds{tried}: the device {fault}{local}"
    elif plan.min_rounds < plan.rounds:  # those rounds are found from designs alone, which only the certifier can undo
        yield (
            f"No key     is proved: a design promises one from about {rounds_text(plan.min_rounds)} rounds, but the "
            "certifier's margin takes it all"
        )
    else:
        if plan.allowed_length > plan.preshared_bits:
            yield f"Aborts     up to {up(plan.completeness)} of the runs, which is more than --completeness allows"
        yield f"No key     from so few rounds; {about}{rounds_text(plan.min_rounds)} rounds would give one"
        if plan.event_rate:
            yield f"           Those take {duration_text(duration(plan.min_rounds, plan.event_rate))}."


def _efficiency_for_key(plan: PlanFields) -> Iterator[str]:
    if plan.min_efficiency is None:
        if not plan.advice:  # nobody has looked, for these rounds
            return
        yield "Efficiency even 100% would give no key from these rounds"
    else:
        about = "about " if plan.proof == "score" else ""
        yield f"Efficiency {about}{plan.min_efficiency:.1%} or more on both sides would give a key from these rounds"
    if plan.proof != "score" or plan.protocol not in ("single-basis", "randomness"):
        yield "           --protocol single-basis --proof score needs the least."
