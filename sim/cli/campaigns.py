"""`diqkd collect` and `diqkd report`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from sim.basics.errors import InputError
from sim.basics.views import read_as_lines
from sim.basics.writing import Batch, begins_with, check_output
from sim.cli.options import (
    HasherName,
    Json,
    MoreSweeps,
    Options,
    PlanFile,
    ReconcilerName,
    Sweeps,
    chosen_plan,
    option,
    with_groups,
)
from sim.cli.output import finish
from sim.cli.sweeping import parsed_sweeps
from sim.planning.options import DeviationOptions, ScenarioOptions


@with_groups(options=ScenarioOptions, deviation=DeviationOptions)
def collect(
    trials: Annotated[
        str,
        option("trials", "N", "How many trials to have in the end; under splitting, independent repeats."),
    ],
    store: Annotated[Path, option("store", "FILE", "The campaign's SQLite file, new or to resume.")],
    options: Options,
    deviation: Options,
    plan_file: PlanFile = None,
    engine: Annotated[
        str,
        option(
            "engine",
            "NAME",
            "full: the whole protocol. counts: the Bell check alone. splitting: rare aborts.  [default: full]",
        ),
    ] = "full",
    sweep: Sweeps = None,
    more_sweeps: MoreSweeps = None,
    seed: Annotated[str, option("seed", "N", "The campaign's seed.  [default: 0]")] = "0",
    workers: Annotated[
        str | None, option("workers", "N", "The number of local processes.  [default: all cores]")
    ] = None,
    scheduler: Annotated[str | None, option("scheduler", "ADDRESS", "Run on this Dask cluster instead.")] = None,
    label: Annotated[str | None, option("label", "TEXT", "A note that reports show beside these tasks.")] = None,
    reconciler: ReconcilerName = None,
    hasher: HasherName = "fast",
    as_json: Json = False,
) -> None:
    """Run many trials into a file, or resume doing so."""
    from sim.campaign import collection

    sweeps = parsed_sweeps(sweep, more_sweeps, "collect")
    scenario: Options = {"plan": chosen_plan(options, plan_file)} if plan_file else options
    done = collection.collect(
        store,
        trials,
        sweep=sweeps,
        engine=engine,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
        label=label,
        reconciler=reconciler,
        hasher=hasher,
        progress=True,
        **scenario,
        **deviation,
    )

    def lines() -> Iterator[str]:
        yield from read_as_lines(done.read_as)
        if done.tasks:
            count = len(done.tasks)
            yield (
                f"{done.new_trials:,} new trials in {count} task{'s' if count > 1 else ''}. Judge them with: "
                f"diqkd report {store}"
            )
            if done.note:
                yield done.note
        else:
            yield "No plan has a key, so there is nothing to run; `diqkd plan` says why."

    finish(
        as_json,
        lambda: {"format_version": 1, "store": str(store)} | vars(done),
        lines,
        success=bool(done.tasks),
    )


@with_groups()
def report(
    stores: Annotated[list[Path], typer.Argument(metavar="STORE…", help="Stores made by `collect`.")],
    html: Annotated[Path | None, option("html", "FILE", "Write one page with plots.")] = None,
    csv: Annotated[
        Path | None, option("csv", "FILE", "Write a table, with one row for each plan and real device.")
    ] = None,
    confidence: Annotated[
        str, option("confidence", "C", "The confidence of the intervals.  [default: 0.999]")
    ] = "0.999",
    as_json: Json = False,
) -> None:
    """Set the trials of `collect` against the promises of their plans."""
    from sim.campaign import reporting

    judged = reporting.report(*stores, confidence=confidence)
    if html:
        check_output(html, begins_with(rb"<!DOCTYPE html>.*<title>DIQKD campaign report</title>"))
    if csv:
        check_output(csv, begins_with(rb"task,label,"))
    if html and csv and html.resolve() == csv.resolve():
        raise InputError("--html and --csv name the same file; give each its own.")
    with Batch() as batch:
        for target, render in ((html, judged.to_html), (csv, judged.to_csv)):
            if target:
                batch.write(target, render())
    finish(as_json, judged.to_dict, judged.lines, success=judged.passed)
