"""`diqkd run` and `diqkd distill`."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

import typer

from sim.basics.errors import InputError
from sim.basics.options import Option
from sim.basics.rounding import down, up
from sim.cli.options import HasherName, Json, Options, PlanFile, chosen_plan, option, with_groups
from sim.cli.output import finish, labelled, printable, read_as_lines
from sim.cli.plan_text import hash_seed_line, heading, no_key_lines
from sim.planning.options import DeviationOptions, LogOptions, ScenarioOptions, SiteOptions

if TYPE_CHECKING:
    from sim.keys.folder import KeyFolder
    from sim.planning.plan import Plan
    from sim.protocol.outcome import Outcome

_OUT = option("out", "DIR", "Write the report, the transcript and the keys here.")
_Preshared = Annotated[Path | None, option("preshared_key", "FILE", "An earlier run's key, for the secret inputs.")]
_Threads = Annotated[str | None, option("threads", "N", "Threads to use.  [default: all cores]")]
_REASONS = {
    "authentication": "a tag was wrong",
    "connection": "the conversation with the other side broke off",
}


class _KeyOptions(TypedDict, total=False):
    key_format: Annotated[str, Option("FORMAT", "raw, hex or etsi.", unset="raw")]
    key_size: Annotated[str, Option("BITS", "Size of each key in an etsi container.", unset="256")]
    force: Annotated[bool, Option("", "Replace keys that are already in --out.")]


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
    record_alice: Annotated[Path | None, option("record_alice", "FILE", "The same for Alice's own x,a.")] = None,
    record_bob: Annotated[Path | None, option("record_bob", "FILE", "The same for Bob's own y,b.")] = None,
    preshared_key: _Preshared = None,
    replay: Annotated[Path | None, option("replay", "STORE", "Run a trial of this campaign again.")] = None,
    trial: Annotated[str | None, option("trial", "N", "With --replay: the trial, from 0.")] = None,
    task: Annotated[str | None, option("task", "ID", "With --replay: the task, if the store has several.")] = None,
    hasher: HasherName = "fast",
    threads: _Threads = None,
    as_json: Json = False,
) -> None:
    """Simulate one run, from Bell rounds to two keys."""
    from sim.planning.planner import warn_about_decoding
    from sim.scenarios import with_proof_for

    if replay is None:
        if trial is not None or task is not None:
            raise InputError("--trial and --task go with --replay STORE.")
        options = options if plan_file else with_proof_for(deviation.get("adversary"), options)
        plan = chosen_plan(options, plan_file)
    else:
        from sim.campaign.reporting import find_trial

        if options or deviation or plan_file or trial is None:
            raise InputError("--replay needs --trial N, and takes the plan and the device from the store.")
        plan, stored, number = find_trial(replay, trial, task, seed)
        deviation, seed = vars(stored), str(number)
    with _folder(plan, out, keys) as folder:
        warn_about_decoding(plan)
        from sim import simulation

        outcome = simulation.run(
            plan,
            seed,
            **deviation,
            preshared_key=preshared_key,
            record=record,
            record_alice=record_alice,
            record_bob=record_bob,
            hasher=hasher,
            threads=threads,
            progress=True,
        )
        _conclude(outcome, folder, as_json, None if plan_file or replay else options)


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
    hasher: HasherName = "fast",
    threads: _Threads = None,
    as_json: Json = False,
) -> None:
    """Make keys from a laboratory's recorded rounds, on one machine or between two sites."""
    from sim.lab import distillation
    from sim.planning.planner import warn_about_decoding

    if out is None:
        raise InputError("distill needs --out DIR for the keys, which cannot be made a second time.")
    plan = chosen_plan({}, plan_file)
    keep = (site["auth_key"],) if "auth_key" in site else ()
    with _folder(plan, out, keys, keep=keep, party=site.get("as_"), recorded=True) as folder:
        warn_about_decoding(plan)
        assert folder
        how: Options = {"preshared_key": preshared_key, "hasher": hasher, "threads": threads, "progress": True}
        outcome = distillation.distill_files(plan, tuple(files), reading | site, make_room=folder.make_room, **how)
        if outcome.site and outcome.site.failure:
            print(f"Error: {printable(outcome.site.failure)}.", file=sys.stderr)
        nothing_happened = outcome.site and outcome.site.failure and not outcome.site.log_spent
        _conclude(outcome, None if nothing_happened else folder, as_json, None)


def _folder(plan: "Plan", out: Path | None, keys: Options, **how: Any) -> AbstractContextManager["KeyFolder | None"]:
    from sim.basics.values import flag
    from sim.keys.folder import KeyFolder

    if out is None and keys:
        raise InputError(f"{flag(next(iter(keys)))} is about the key files, so it needs --out DIR.")
    return nullcontext() if out is None else KeyFolder.reserved(plan, out, **keys, **how)


def _conclude(outcome: "Outcome", folder: "KeyFolder | None", as_json: bool, options: Options | None) -> None:
    if folder:
        folder = folder.write(outcome)
    finish(as_json, outcome.to_dict, lambda: _lines(outcome, folder, options), success=outcome.accepted)


def _lines(outcome: "Outcome", folder: "KeyFolder | None", options: Options | None) -> Iterator[str]:
    from security.proofs.assumptions import AUTHENTICATION_KEY, FIRST_ROUNDS, SECRET_INPUTS
    from sim.protocol.aborts import limit_text

    plan = outcome.plan
    yield from heading(plan, outcome.security, with_file=not outcome.read_as)
    yield from read_as_lines(outcome.read_as)
    if outcome.abort_reason == "no-key":
        yield from no_key_lines(plan, options)
        return
    if plan.definition.corrected:
        yield (
            f"Leak       {outcome.ec_leak:,} bits of ec_max = {plan.ec_max:,}; "
            f"eps_ec = {up(plan.parameters['eps_ec'])} is {plan.eps_ec_basis}"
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
            f"length proved at soundness {up(outcome.total_soundness)}"
        )
        yield hash_seed_line(f"{outcome.transcript[-1].bits.length:,}")
    else:
        net = f" ({outcome.net_key_length:,} net)" if outcome.net_key_length != outcome.key_length else ""
        equal = "equal on both sides" if outcome.keys_equal else "NOT EQUAL"
        yield (
            f"Key        {outcome.key_length:,} bits{net}, {equal}; "
            f"length proved at soundness {up(outcome.total_soundness)}"
        )
    if site := outcome.site:
        log = "the log is spent" if site.log_spent else "the log is not spent, so this can be tried again"
        yield f"Site       {site.party}; {site.auth_bits:,} bits of the authentication key used; {log}"
        if outcome.accepted:
            yield f"Forgery    at most {up(site.forgery)} (proved), which the soundness includes"
    if outcome.unused_rounds:
        yield from labelled("Assumes", f"{FIRST_ROUNDS} Its last {outcome.unused_rounds:,} rounds were not used.")
    if outcome.accepted and plan.preshared_bits:
        yield from labelled("Assumes", SECRET_INPUTS)
    if outcome.accepted and outcome.site and outcome.chained:
        yield from labelled("Assumes", AUTHENTICATION_KEY)
    if outcome.eve_entropy is not None:
        before = "error correction" if plan.definition.corrected else "hashing"
        yield f"Eve        lacked {down(outcome.eve_entropy, ',.0f')} bits before {before}"
    if outcome.seed is not None:
        yield f"Seed       {outcome.seed}{', so this is a test key and not secret' if outcome.accepted else ''}"
    elif outcome.accepted and outcome.test_key:
        yield "Secrecy    none: a pre-shared key was a test key"
    elif outcome.accepted:
        yield "Secrecy    holds only if the log is private and from real devices, under the assumptions in report.json"
    if outcome.seed is None:
        yield f"Plan       has the fingerprint {plan.fingerprint}"
    if folder:
        names = [*(f"{party}.key" for party in outcome.keys), "report.json", "transcript.jsonl"]
        yield f"Written    {folder.path}: {', '.join(names)}"
    elif outcome.accepted:
        yield "Keys       are not written; add --out DIR to keep them"
