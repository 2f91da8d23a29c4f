"""`diqkd plan` and `diqkd compare`."""

from pathlib import Path
from typing import Annotated

import typer

from sim.basics.errors import InputError
from sim.basics.writing import check_plot_name, write_file
from sim.cli.options import Json, MoreSweeps, Options, PlanFile, Sweeps, chosen_plan, option, with_groups
from sim.cli.output import finish
from sim.cli.sweeping import parsed_sweeps, plan_sweep
from sim.planning.options import ScenarioOptions


@with_groups(options=ScenarioOptions)
def plan(
    options: Options,
    plan_file: PlanFile = None,
    sweep: Sweeps = None,
    more_sweeps: MoreSweeps = None,
    csv: Annotated[Path | None, option("csv", "FILE", "With --sweep: write one row a plan.")] = None,
    plot: Annotated[
        Path | None, option("plot", "FILE", "Draw where the bits go, or with --sweep the key; as .png, .svg or .pdf.")
    ] = None,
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
    elif csv or workers:
        raise InputError("--csv and --workers go with --sweep NAME=A,B.")
    else:
        _one_plan(options, plan_file, plot, methods, as_json)


def _one_plan(options: Options, plan_file: Path | None, plot: Path | None, methods: bool, as_json: bool) -> None:
    from sim.planning.advice import warn_about_decoding
    from sim.planning.plan_file import IDEAL

    if plot:
        check_plot_name(plot)
    chosen = chosen_plan(options, plan_file)
    if chosen.eps_ec_basis != IDEAL:
        warn_about_decoding(chosen)
    if plot:
        from sim.basics.plotting import file_bytes

        check_plot_name(plot)  # now that the inputs are read
        write_file(plot, file_bytes(chosen.plot(), plot))
    if methods:
        from sim.planning.methods import methods_text

        text = methods_text(chosen)
        finish(as_json, lambda: chosen.to_dict() | {"methods": text}, text.splitlines)
    else:
        finish(as_json, chosen.to_dict, chosen.lines)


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
        compared = scenarios.compare(plot=plot, **options)
    finish(as_json, compared.to_dict, compared.lines)
