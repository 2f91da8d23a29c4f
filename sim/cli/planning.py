"""`diqkd plan` and `diqkd compare`."""

from collections.abc import Iterator
from fractions import Fraction
from math import floor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from sim.basics.errors import InputError
from sim.basics.rounding import down, up
from sim.cli.options import SCENARIO, Json, Options, PlanFile, chosen_plan, option, with_groups
from sim.cli.output import aligned, finish, read_as_lines, rounds_text

if TYPE_CHECKING:
    from sim.planning.plan import Plan

_TERMS = {
    "entropy": "what Eve lacks at the expected score",
    "tolerance": "margin of the Bell check",
    "finite_size": "finite-size terms",
    "test_outputs": "Bob's test outputs",
    "error_correction": "error correction (ec_max)",
    "hashing": "tag and privacy amplification",
}


@with_groups(options=SCENARIO)
def plan(options: Options, plan_file: PlanFile = None, as_json: Json = False) -> None:
    """Find the longest key, and show where the bits go."""
    from sim.planning.plan_file import EC_BASES
    from sim.planning.planner import warn_about_decoding

    chosen = chosen_plan(options, plan_file)
    if chosen.eps_ec_basis != EC_BASES["ideal"]:
        warn_about_decoding(chosen)
    finish(as_json, chosen.to_dict, lambda: _plan_lines(chosen, None if plan_file else options))


def heading(plan: "Plan", security: str | None = None) -> Iterator[str]:
    """`security` is that of the whole chain of keys, which may be weaker than the plan's."""
    reason = "" if security in (None, plan.security) else " only, as a pre-shared key is no stronger"
    yield f"Protocol   {plan.protocol}, against {security or plan.security} attacks{reason}"
    yield f"Device     {plan.device.description}: S = {plan.device.chsh:.4f}, QBER {100 * plan.qber:.4g}%"
    yield from read_as_lines(plan.read_as)
    if plan.minus_on != "11" or plan.negate:
        yield f"Logs       are labelled as for {plan.labelling}"
    yield f"Rounds     {plan.rounds:,}, test probability {plan.gamma:.4g}, flip probability {plan.flip:g}"


def _plan_lines(plan: "Plan", options: Options | None) -> Iterator[str]:
    yield from heading(plan)
    if not plan.net_key_length:
        yield from no_key_lines(plan, options)
        return
    box = plan.design.accept
    if plan.theorem.uses_lines:
        yield f"Accept     at least {plan.min_wins:,} wins and at most {plan.max_losses:,} losses"
    else:
        counts = zip(box.low, box.high, ("lost", "won", "untested"), strict=True)
        yield "Accept     " + ", ".join(f"{low:,} to {high:,} {name}" for low, high, name in counts)
    rows = _budget_rows(plan)
    rows.append(["=", f"{plan.key_length:,}", f"key bits, proved at soundness {up(plan.soundness)}"])
    if plan.definition.secret_x:
        rows += [["-", f"{plan.rounds:,}", "pre-shared key"], ["=", f"{plan.net_key_length:,}", "net key bits"]]
    yield from ["", *("  " + line for line in aligned(rows, "<><")), ""]
    yield (
        f"Rate       {down(plan.net_key_length / plan.rounds, '.4g')} net bits a round, "
        f"of {down(plan.asymptotic_rate, '.4g')} with infinitely many"
    )
    yield f"Leak cap   {up(plan.ec_max / max(plan.rounds * plan.h_hon, 1), '.3f')} times the Shannon limit"
    p = plan.parameters
    yield (
        f"Aborts     at most {up(plan.completeness, '.6g')}: Bell check {up(p['eps_pe'])} (proved), "
        f"decoding {up(p['eps_ec'])} ({plan.eps_ec_basis})"
    )


def _budget_rows(plan: "Plan") -> list[list[str]]:
    """Whole numbers, such that what is left after each row is rounded down."""
    costs = dict(plan.budget)
    left = Fraction(costs.pop("entropy"))
    rows = [["", f"{floor(left):,}", _TERMS["entropy"]]]
    for name, bits in costs.items():
        before, left = left, left - Fraction(bits)
        if bits or name == "error_correction":
            rows.append(["-", f"{floor(before) - floor(left):,}", _TERMS[name]])
    return rows


def no_key_lines(plan: "Plan", options: Options | None) -> Iterator[str]:
    """`options` are the plan's, if known."""
    from sim.planning.planner import Planner
    from sim.planning.scenario import Scenario, merged_options

    if plan.min_rounds:
        yield f"No key     from so few rounds; {rounds_text(plan.min_rounds)} rounds would give one"
        return
    local = ", and violates no Bell inequality" if plan.w_exp <= 0.75 else ""
    yield f"No key     from any number of rounds: the device is too noisy{local}"
    if options is not None:
        given = merged_options(options)
        own, ideal = (Planner(Scenario.of(**given | ec), plan.device).noise_threshold() for ec in ({}, {"ec": "ideal"}))
        better = f" with this error correction, {down(ideal, '.2%')} with an ideal one" if own < ideal - 1e-6 else ""
        yield f"Threshold  {down(own, '.2%')} Werner noise{better}"
        if fixed := [f"--{name}" for name in ("gamma", "flip") if name in given]:
            yield f"           Leaving {' and '.join(fixed)} to the planner may help."


@with_groups(options=SCENARIO)
def compare(
    options: Options,
    plot: Annotated[Path | None, option("plot", "FILE", "Draw rate against rounds, as .png, .svg or .pdf.")] = None,
    as_json: Json = False,
) -> None:
    """Set all protocols side by side for one device."""
    from sim import scenarios

    if "ec_max" in options:
        raise InputError("--ec-max cannot suit every protocol at once; use --ec with a factor instead.")
    candidates = scenarios.compare(plot=plot, **options)
    rows, first = [candidate.to_dict() for candidate in candidates], candidates[0].plan

    def lines() -> Iterator[str]:
        yield f"{first.device.description}, {first.rounds:,} rounds, soundness {up(first.soundness)}"
        yield from read_as_lines(first.read_as)
        yield ""
        table = [["protocol", "attacks", "net key", "fewest rounds", "noise limit", "assumes"]]
        for row in rows:
            figures = [
                f"{row['net_key_length']:,}",
                rounds_text(row["min_rounds"]),
                down(row["noise_threshold"], ".2%"),
            ]
            table.append([row["protocol"], row["security"], *figures, row["assumes"]])
        yield from aligned(table, "<<>>><")
        yield ""
        yield (
            "Key lengths are proved. The noise limit is for Werner states, "
            "infinitely many rounds and ideal error correction."
        )

    finish(
        as_json,
        lambda: {"format_version": 1, "rounds": first.rounds, "read_as": first.read_as, "protocols": rows},
        lines,
    )
