"""`diqkd run` and `diqkd distill`."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import typer

from sim.basics.errors import InputError
from sim.basics.options import Option
from sim.basics.views import printable
from sim.cli.options import HasherName, Json, Options, PlanFile, ReconcilerName, chosen_plan, option, with_groups
from sim.cli.output import finish
from sim.planning.options import DeviationOptions, LogOptions, ScenarioOptions, SiteOptions

if TYPE_CHECKING:
    from sim.keys.folder import KeyFolder
    from sim.planning.plan import Plan
    from sim.protocol.outcome import Outcome

_OUT = option("out", "DIR", "Write the keys, a report and the public messages to this folder.")
_Preshared = Annotated[
    Path | None, option("preshared_key", "FILE", "An earlier run's key, from which the secret inputs are taken.")
]
_Threads = Annotated[str | None, option("threads", "N", "The number of threads.  [default: all cores]")]


class _KeyOptions(TypedDict, total=False):
    key_format: Annotated[str, Option("FORMAT", unset="raw")]
    """The format of the key files: raw, hex or etsi."""
    key_size: Annotated[str, Option("BITS", unset="256 for etsi, and one whole key for hex")]
    """Cut the key into keys of this size: the entries of an etsi file, or the lines of a hex file."""
    force: Annotated[bool, Option("")]
    """Replace keys that are already in --out; for run, also a file that --record names."""


@with_groups(options=ScenarioOptions, deviation=DeviationOptions, keys=_KeyOptions)
def run(
    options: Options,
    deviation: Options,
    keys: Options,
    plan_file: PlanFile = None,
    seed: Annotated[
        str | None, option("seed", "N", "The same seed gives the same keys.  [default: a fresh one]")
    ] = None,
    out: Annotated[Path | None, _OUT] = None,
    record: Annotated[Path | None, option("record", "FILE", "Write the rounds, as .csv, .csv.gz or .npz.")] = None,
    record_alice: Annotated[Path | None, option("record_alice", "FILE", "Write only Alice's columns, x and a.")] = None,
    record_bob: Annotated[Path | None, option("record_bob", "FILE", "Write only Bob's columns, y and b.")] = None,
    preshared_key: _Preshared = None,
    replay: Annotated[Path | None, option("replay", "STORE", "Run a trial of this campaign again.")] = None,
    trial: Annotated[str | None, option("trial", "N", "With --replay: the trial, from 0.")] = None,
    task: Annotated[str | None, option("task", "ID", "With --replay: the task, if the store has several.")] = None,
    reconciler: ReconcilerName = None,
    hasher: HasherName = "fast",
    threads: _Threads = None,
    as_json: Json = False,
) -> None:
    """Simulate one run, from Bell rounds to two keys."""
    from sim.planning.advice import warn_about_decoding

    if replay is None:
        if trial is not None or task is not None:
            raise InputError("--trial and --task go with --replay STORE.")
        plan = chosen_plan(options, plan_file)
    else:
        from sim.campaign.reporting import find_trial

        if options or deviation or plan_file or trial is None:
            raise InputError("--replay needs --trial N, and takes the plan and the device from the store.")
        plan, stored, number = find_trial(replay, trial, task, seed, reconciler)
        deviation, seed = vars(stored), str(number)
    force = keys.get("force", False)
    if out is None and (record or record_alice or record_bob):
        keys.pop("force", None)
    with _folder(plan, out, keys) as folder:
        if reconciler is None:
            warn_about_decoding(plan)
        from sim import simulation

        outcome = simulation.run(
            plan,
            seed,
            **deviation,
            reconciler=reconciler,
            preshared_key=preshared_key,
            record=record,
            record_alice=record_alice,
            record_bob=record_bob,
            force=force,
            hasher=hasher,
            threads=threads,
            progress=True,
        )
        if outcome.abort_reason == "no-key" and (record or record_alice or record_bob):
            print("The rounds are recorded, although they are too few for a key.", file=sys.stderr)
        _conclude(outcome, folder, as_json)


@with_groups(reading=LogOptions, site=SiteOptions, keys=_KeyOptions)
def distill(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE…", help="Round logs in order: x,y,a,b, or x,a and y,b; with --as, your own."),
    ],
    plan_file: Annotated[Path, option("plan", "FILE", "The plan that was fixed before the rounds.")],
    reading: Options,
    site: Options,
    keys: Options,
    out: Annotated[Path | None, _OUT] = None,
    preshared_key: _Preshared = None,
    reconciler: Annotated[str | None, typer.Option(hidden=True)] = None,
    hasher: HasherName = "fast",
    threads: _Threads = None,
    as_json: Json = False,
) -> None:
    """Make keys from a laboratory's logs, here or between two sites."""
    from sim.lab import distillation

    if out is None:
        raise InputError("distill needs --out DIR for the keys, which cannot be made a second time.")
    plan = chosen_plan({}, plan_file)
    with _folder(plan, out, keys, party=site.get("as_"), recorded=True) as folder:
        assert folder
        how: Options = {"preshared_key": preshared_key, "hasher": hasher, "threads": threads, "progress": True}
        options = reading | site | {"reconciler": reconciler}  # which is refused, with the reason
        outcome = distillation.distill_files(plan, tuple(files), options, make_room=folder.make_room, **how)
        if outcome.site and outcome.site.failure:
            print(f"Error: {printable(outcome.site.failure)}.", file=sys.stderr)
        broke_off_early = outcome.site and outcome.site.failure and not outcome.log_spent
        nothing_happened = broke_off_early or outcome.abort_reason == "no-key"
        _conclude(outcome, None if nothing_happened else folder, as_json)


def _folder(plan: "Plan", out: Path | None, keys: Options, **how: Any) -> AbstractContextManager["KeyFolder | None"]:
    from sim.basics.values import flag
    from sim.keys.folder import KeyFolder

    if out is None and keys:
        raise InputError(f"{flag(next(iter(keys)))} is about the key files, so it needs --out DIR.")
    return nullcontext() if out is None else KeyFolder.reserved(plan, out, **keys, **how)


def _conclude(outcome: "Outcome", folder: "KeyFolder | None", as_json: bool) -> None:
    def lines() -> Iterator[str]:
        yield from outcome.lines()
        if written and outcome.abort_reason != "no-key":
            names = [*(f"{party}.key" for party in outcome.keys), "report.json", "transcript.jsonl"]
            yield f"Written    {written.path}: {', '.join(names)}"
        elif outcome.accepted:
            yield "Keys       are not written; add --out DIR to keep them"

    written = folder and folder.write(outcome)
    finish(as_json, outcome.to_dict, lines, success=outcome.accepted and not outcome.refuted)
