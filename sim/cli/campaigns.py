"""`diqkd collect` and `diqkd report`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sim.basics.errors import InputError
from sim.basics.rounding import interval, up
from sim.basics.writing import Batch, check_writable
from sim.cli.options import HasherName, Json, MoreSweeps, Options, PlanFile, Sweeps, chosen_plan, option, with_groups
from sim.cli.output import finish, printable, read_as_lines, rounds_text
from sim.cli.sweeping import parsed_sweeps
from sim.planning.options import DeviationOptions, ScenarioOptions

if TYPE_CHECKING:
    from sim.campaign.reporting import Report
    from sim.campaign.task_report import TaskReport


@with_groups(options=ScenarioOptions, deviation=DeviationOptions)
def collect(
    trials: Annotated[
        str,
        option("trials", "N", "Trials that each task should have in the end; under splitting, independent repeats."),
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
    workers: Annotated[str | None, option("workers", "N", "Local processes.  [default: all cores]")] = None,
    scheduler: Annotated[str | None, option("scheduler", "ADDRESS", "Run on this Dask cluster instead.")] = None,
    label: Annotated[str | None, option("label", "TEXT", "A note that reports show beside these tasks.")] = None,
    hasher: HasherName = "fast",
    as_json: Json = False,
) -> None:
    """Run many trials into a store, or resume doing so."""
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


def report(
    stores: Annotated[list[Path], typer.Argument(metavar="STORE...", help="Stores made by `collect`.")],
    html: Annotated[Path | None, option("html", "FILE", "Write one page with plots.")] = None,
    csv: Annotated[Path | None, option("csv", "FILE", "Write one row a task.")] = None,
    confidence: Annotated[str, option("confidence", "C", "Of the intervals.  [default: 0.999]")] = "0.999",
    as_json: Json = False,
) -> None:
    """Judge campaigns against the theorems."""
    from sim.campaign import reporting

    for path in filter(None, (html, csv)):
        check_writable(path, inputs=tuple(stores))
    if html and csv and html.resolve() == csv.resolve():
        raise InputError("--html and --csv name the same file; give each its own.")
    judged = reporting.report(*stores, confidence=confidence)
    with Batch() as batch:
        for target, render in ((html, judged.to_html), (csv, judged.to_csv)):
            if target:
                batch.write(target, render())
    finish(as_json, judged.to_dict, lambda: _report_lines(judged), success=judged.passed)


def _results(task: "TaskReport") -> dict[str, str]:
    def chance(value: float | None) -> str:
        return "-" if value is None else f"{value:.3g}"

    trials, rate, tally = {"trials": f"{task.tally.trials:,}"}, interval(*task.abort_interval), task.tally
    exact = {"Bell aborts, exact chance": chance(task.predicted_bell_abort)}
    if task.plan.lengths:  # its aborts have no exact probability
        exact = {"mean key": f"{tally.lengths.mean:,.0f}" if tally.lengths else "-"}
    if found := task.rates:
        kinds = {"decoding aborts": found.decoding, "Bell aborts": found.bell, "all aborts": found.either}
        columns = {name: f"{own.rate:.2g} ({interval(own.low, own.high, '.2g')})" for name, own in kinds.items()}
        return {"repeats": trials["trials"]} | columns | ({} if task.plan.lengths else exact)
    if task.engine == "counts":
        return (
            trials
            | {"Bell aborts": rate}
            | exact
            | {"decoding aborts, predicted chance": chance(task.predicted_decoding_abort)}
        )
    return (
        trials
        | {
            "decoding aborts": f"{tally.aborts_hash:,}",
            "Bell aborts": f"{tally.aborts_bell_test:,}",
            "abort rate": rate,
        }
        | exact
    )


def _report_lines(judged: "Report") -> Iterator[str]:
    import pandas as pd

    from sim.campaign.task import engine_note

    if not judged.tasks:
        yield "The stores hold no tasks."
        return
    rows = pd.DataFrame(
        {
            "task": task.task[:6],
            "label": printable(task.label)[:30],
            "engine": task.engine,
            "protocol": task.plan.protocol,
            "attacks": task.plan.security,
            "proof": task.plan.proof,
            "length": task.plan.length,
            "rounds": rounds_text(task.plan.rounds),
            "S": f"{task.plan.device.chsh:.4f}",
            "QBER": f"{task.plan.qber:.4g}",
            **{name: up(getattr(task.plan, name), ".4g") for name in ("soundness", "completeness")},
            **{name: f"{getattr(task.plan, name):.4g}" for name in ("gamma", "flip")},
            "ec_max": f"{task.plan.ec_max:,}",
            "tag": task.plan.tag_bits,
            "device": task.real_device,
        }
        for task in judged.tasks
    )
    # Of the scenario, show the columns that it takes to tell the tasks apart.
    shown = ["device"]
    for name in rows.columns.drop(["task", "device"]):
        telling = len(rows[[*shown, name]].drop_duplicates()) > len(rows[shown].drop_duplicates())
        if (
            telling
            or (name == "engine" and rows[name].nunique() > 1)
            or (name == "proof" and (rows[name] == "score").any())
            or (name in ("label", "protocol", "rounds") and rows[name].any())
        ):
            shown.append(name)
    for engine in rows["engine"].unique():  # each measures other things, and so has a table of its own
        own = rows.loc[rows["engine"] == engine, ["task", *shown[1:], "device"]]
        results = pd.DataFrame([_results(judged.tasks[row]) for row in own.index], own.index).fillna("-")
        yield from [*own.join(results).to_string(index=False).splitlines(), ""]
    for task in judged.tasks:
        for check in task.checks:
            if len(judged.tasks) == 1 or check.verdict == "fails":
                yield f"{task.task[:6]}  {check.name:<22}{check.verdict:<11}{check.detail}"
    yield judged.summary
    yield judged.method
    if note := engine_note((task.engine, task.plan) for task in judged.tasks):
        yield note
