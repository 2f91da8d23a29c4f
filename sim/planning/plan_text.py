"""A plan, as lines for a person."""

from collections.abc import Iterator
from fractions import Fraction
from math import floor
from typing import TYPE_CHECKING

from security.proofs.assumptions import SECRET_INPUTS, allowed_flaws
from security.search.lines import has_own_lines
from sim.basics.rounding import down, up
from sim.basics.views import aligned, labelled, read_as_lines, rounds_text
from sim.devices.sources import is_lossy, settings_lines
from sim.planning.length_text import tolerance_text, words_for
from sim.planning.pace import duration, duration_text

if TYPE_CHECKING:
    from sim.planning.plan import Plan

_ARITHMETIC = {"float": "floating point", "ball": "ball arithmetic"}
_SCORE_COSTS = {
    "bias": "the allowed bias, which lowers the score (share estimated)",
    "crosstalk": "the allowed crosstalk, which lowers the score (share estimated)",
}
_PRODUCTS = {1: ("random bits", "secret inputs"), 2: ("key bits", "pre-shared key")}
"""By the number of laboratories: what a run gives, and what it consumes."""


def heading(
    plan: "Plan",
    security: str | None = None,
    *,
    with_file: bool = True,
    device: str = "Device",
    arithmetic: str = "float",
) -> Iterator[str]:
    """The first lines of a report. `security` is that of the whole chain of keys, and may be weaker than the plan's."""
    reason = "" if security in (None, plan.security) else " only, as a pre-shared key is no stronger"
    yield f"Protocol   {plan.protocol}, against {security or plan.security} attacks{reason}"
    bounds = ", with our own entropy bounds, which are not peer reviewed" if has_own_lines(plan.claim) else ""
    yield f"Proof      {plan.claim.title}{bounds}; checked in {_ARITHMETIC[arithmetic]}"
    if plan.allow:
        yield "Allows for " + ", ".join(f"{name.replace('_', '-')} {value:g}" for name, value in plan.allow.items())
    qber = f", QBER {100 * plan.qber:.4g}%" if plan.definition.has_key_rounds else ""
    yield f"{device:<11}{plan.device.description}: S = {plan.device.chsh:.4f}{qber}"
    if plan.device.settings:
        yield from settings_lines(plan.device.settings, [y for y in range(4) if plan.inputs[:, y].any()])
    yield from read_as_lines(plan.read_as if with_file else None)
    if plan.minus_on != "11" or plan.negate:
        yield f"Logs       are labelled as for {plan.labelling}"
    labels = {"--values": plan.values, "--no-click": plan.no_click, "--key-input": plan.key_input}
    options = [f"{option} {value}" for option, value in labels.items() if value is not None]
    options += [f"--invert {rule}" for rule in plan.invert]
    if options:
        yield f"Logs       are read with {' '.join(options)}"
    if not plan.definition.has_key_rounds:
        inputs = f"inputs from {plan.preshared_bits:,} secret bits" if plan.preshared_bits else "public inputs"
        yield f"Rounds     {plan.rounds:,}, all of them tests, with {inputs}"
    else:
        yield f"Rounds     {plan.rounds:,}, test probability {plan.gamma:.4g}, flip probability {plan.flip:g}"
    if plan.code:
        frames = plan.correction.frames(plan.code, plan.rounds, plan.gamma)
        yield f"Code       {plan.code}, in {frames:,} frame{'s' * (frames > 1)}"
    if plan.definition.biased:
        alice, bob = plan.claim.input_biases
        yield f"Biases     Alice takes x = 0 with probability {alice:g}, and Bob the key basis 0 with {bob:g}"


def plan_lines(plan: "Plan") -> Iterator[str]:
    yield from heading(plan)
    yield from _key_lines(plan) if plan.net_key_length else no_key_lines(plan)
    if plan.advice:
        yield from plan.advice.on_best_choice(plan)
    if plan.net_key_length:
        yield f"Plan       has the fingerprint {plan.fingerprint}"


def _key_lines(plan: "Plan") -> Iterator[str]:
    words = words_for(plan)
    yield f"Accept     {words.acceptance()}"
    yield from ["", *("  " + line for line in aligned(_budget_rows(plan) + _key_rows(plan), "<><")), ""]
    yield from words.length_lines()
    same_score = " of this score" if plan.score else ""
    yield (
        f"Rate       {down(plan.net_key_length / plan.rounds, '.4g')} net bits a round; "
        f"the asymptotic rate{same_score} is {down(plan.asymptotic_rate, '.4g')}"
    )
    if plan.event_rate:
        yield (
            f"Time       {duration_text(plan.duration_seconds)} at {plan.event_rate:g} rounds a second: "
            f"{down(plan.key_bits_per_day or 0, ',.0f')} net bits a day, if no run aborts"
        )
    if plan.tolerance:
        share = "over a tenth" if plan.tolerance["chsh"] == plan.device.chsh else "a tenth"
        yield f"Tolerates  {tolerance_text(plan)}; there {share} of the runs abort (predicted)"
    for sentence in allowed_flaws(plan.claim.allow):
        yield from labelled("Assumes", sentence)
    if plan.preshared_bits:
        yield from labelled("Assumes", SECRET_INPUTS)
    if not plan.definition.corrected:
        yield hash_seed_line(f"about {int(plan.hashed_bits) + plan.key_length:,}")
        yield f"Aborts     at most {up(plan.completeness, '.6g')} (proved)"
        return
    yield words.leak_line(max(plan.rounds * plan.h_hon, 1))
    p = plan.parameters
    planned = _aborts_text(plan.planned_completeness, p["eps_pe"], p["eps_ec"], plan.eps_ec_basis)
    if ours := plan.decoder_aborts:
        yield f"Aborts     {_aborts_text(plan.completeness, *ours, 'predicted for our decoder')}"
        yield f"           With the code that the plan assumes, {planned}"
    else:
        yield f"Aborts     {planned}"


def _aborts_text(completeness: float, eps_pe: float, eps_ec: float, basis: str) -> str:
    return f"at most {up(completeness, '.6g')}: Bell check {up(eps_pe)} (proved), decoding {up(eps_ec)} ({basis})"


def hash_seed_line(bits: str) -> str:
    return f"Hash seed  {bits} uniform bits; they are public, and must be independent of the devices"


def _key_rows(plan: "Plan") -> list[list[str]]:
    bits, consumed = _PRODUCTS[plan.definition.laboratories]
    rows = [["=", f"{plan.key_length:,}", bits + words_for(plan).key_claim()]]
    if plan.preshared_bits:
        rows += [["-", f"{plan.preshared_bits:,}", consumed], ["=", f"{plan.net_key_length:,}", f"net {bits}"]]
    return rows


def budget_terms(plan: "Plan") -> dict[str, int]:
    """The entropy, and then each cost as a negative number. What is left after each term is rounded down."""
    costs = dict(plan.budget)
    left = Fraction(costs.pop("entropy"))
    names = plan.forecast.meanings() | _SCORE_COSTS
    terms = {names["entropy"]: floor(left)}
    for name, bits in costs.items():
        before, left = left, left - Fraction(bits)
        if bits or name in _SCORE_COSTS or (name == "error_correction" and plan.definition.corrected):
            terms[names[name]] = floor(left) - floor(before)
    return terms


def _budget_rows(plan: "Plan") -> list[list[str]]:
    (name, entropy), *costs = budget_terms(plan).items()
    return [["", f"{entropy:,}", name], *(["+" if bits > 0 else "-", f"{abs(bits):,}", name] for name, bits in costs)]


def no_key_lines(plan: "Plan") -> Iterator[str]:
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


def _rounds_for_key(plan: "Plan") -> Iterator[str]:
    if not plan.min_rounds:
        local = ", and violates no Bell inequality" if plan.w_exp <= 0.75 else ""
        if plan.device.qubits and plan.device.qubits.is_separable:
            local += ", as its state is separable"
        fault = "loses too much or is too noisy" if "efficiency" in (plan.device.settings or ()) else "is too noisy"
        yield f"No key     from any number of rounds up to 1e15: the device {fault}{local}"
    elif plan.min_rounds < plan.rounds:  # those rounds are found from designs alone, which only the certifier can undo
        yield (
            f"No key     is proved: a design promises one from about {rounds_text(plan.min_rounds)} rounds, but the "
            "certifier's margin takes it all"
        )
    else:
        if plan.allowed_length > plan.preshared_bits:
            yield f"Aborts     up to {up(plan.completeness)} of the runs, which is more than --completeness allows"
        yield f"No key     from so few rounds; about {rounds_text(plan.min_rounds)} rounds would give one"
        if plan.event_rate:
            yield f"           Those take {duration_text(duration(plan.min_rounds, plan.event_rate))}."


def _efficiency_for_key(plan: "Plan") -> Iterator[str]:
    if plan.min_efficiency is None:
        if not plan.advice:  # nobody has looked, for these rounds
            return
        yield "Efficiency even 100% would give no key from these rounds"
    else:
        yield f"Efficiency about {plan.min_efficiency:.1%} or more on both sides would give a key from these rounds"
    if not plan.score or plan.protocol not in ("single-basis", "randomness"):
        yield "           --protocol single-basis --proof score needs the least."
