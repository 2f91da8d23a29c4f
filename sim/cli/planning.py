"""`diqkd plan` and `diqkd compare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from sim.basics.errors import InputError
from sim.basics.rounding import down, up
from sim.cli.options import Json, MoreSweeps, Options, PlanFile, Sweeps, chosen_plan, option, with_groups
from sim.cli.output import aligned, finish, proof_text, read_as_lines, rounds_text
from sim.cli.plan_text import plan_lines, score_lines
from sim.cli.sweeping import parsed_sweeps, plan_sweep
from sim.planning.options import ScenarioOptions
from sim.planning.pace import duration_text


@with_groups(options=ScenarioOptions)
def plan(
    options: Options,
    plan_file: PlanFile = None,
    sweep: Sweeps = None,
    more_sweeps: MoreSweeps = None,
    csv: Annotated[Path | None, option("csv", "FILE", "With --sweep: write one row a plan.")] = None,
    plot: Annotated[Path | None, option("plot", "FILE", "With --sweep: draw the key, as .png, .svg or .pdf.")] = None,
    workers: Annotated[
        str | None, option("workers", "N", "With --sweep: processes.  [default: one for each core]")
    ] = None,
    methods: Annotated[bool, typer.Option("--methods", help="Print a paragraph for a paper, with references.")] = False,
    as_json: Json = False,
) -> None:
    """Find the longest key, and show where the bits go."""
    if over := parsed_sweeps(sweep, more_sweeps, "plan"):
        if plan_file:
            raise InputError("--plan fixes every option, so there is nothing to sweep; give scenario options instead.")
        if methods:
            raise InputError("--methods describes one plan; leave out --sweep.")
        plan_sweep(over, options | {"workers": workers}, csv, plot, as_json)
    elif csv or plot or workers:
        raise InputError("--csv, --plot and --workers go with --sweep NAME=A,B.")
    else:
        _one_plan(options, plan_file, methods, as_json)


def _one_plan(options: Options, plan_file: Path | None, methods: bool, as_json: bool) -> None:
    from sim.planning.plan_file import IDEAL
    from sim.planning.planner import warn_about_decoding

    chosen = chosen_plan(options, plan_file)
    if chosen.eps_ec_basis != IDEAL:
        warn_about_decoding(chosen)

    def lines() -> Iterator[str]:
        yield from plan_lines(chosen, None if plan_file else options)
        if not plan_file:
            yield from score_lines(chosen, options)
        if chosen.net_key_length:
            yield f"Plan       has the fingerprint {chosen.fingerprint}"

    if methods:
        from sim.planning.methods import methods_text

        text = methods_text(chosen)
        finish(as_json, lambda: chosen.to_dict() | {"methods": text}, text.splitlines)
    else:
        finish(as_json, chosen.to_dict, lines)


@with_groups(options=ScenarioOptions)
def compare(
    options: Options,
    plot: Annotated[Path | None, option("plot", "FILE", "Draw rate against rounds, as .png, .svg or .pdf.")] = None,
    as_json: Json = False,
) -> None:
    """Set all protocols side by side for one device."""
    from sim import scenarios
    from sim.basics.workers import planning_progress

    if "ec_max" in options:
        raise InputError("--ec-max cannot suit every protocol at once; use --ec with a factor instead.")
    with planning_progress():
        published, scores = scenarios.compare_all(options, plot)
    rows, score_rows = [each.to_dict() for each in published], [each.to_dict() for each in scores]
    first = (published or scores)[0].planner
    read_as = getattr(first.scenario.device, "read_as", None)

    def lines() -> Iterator[str]:
        yield f"{first.device.description}, {first.goal.rounds:,} rounds, soundness {up(first.scenario.soundness)}"
        yield from read_as_lines(read_as)
        yield ""
        times = ["bits a day", "least time"] if first.event_rate else []
        table = [["protocol", "attacks", "proof", "net key", "fewest rounds", "noise limit", *times, "assumes"]]
        for row in rows + score_rows:
            figures = [
                f"{row['net_key_length']:,}",
                rounds_text(row["min_rounds"]),
                down(row["noise_threshold"], ".2%"),
            ]
            if times:
                figures += [down(row["key_bits_per_day"], ",.0f"), duration_text(row["min_seconds"])]
            table.append([row["protocol"], row["security"], proof_text(row), *figures, row["assumes"]])
        yield from aligned(table, "<<<>>>" + ">" * len(times) + "<")
        yield ""
        yield "Key lengths are proved, unless they are estimated from S alone; `diqkd plan --proof score` proves those."
        if first.scenario.source:
            yield "It tunes a source on the whole table, which gives far more than these estimates."
        yield "The noise limit is for Werner states, infinitely many rounds and ideal error correction."

    head = {"format_version": 1, "rounds": first.goal.rounds, "read_as": read_as}
    finish(as_json, lambda: head | {"protocols": rows, "score_protocols": score_rows}, lines)
