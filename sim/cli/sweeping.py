"""`diqkd plan --sweep`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sim.basics.errors import InputError
from sim.basics.rounding import down
from sim.basics.values import number_text
from sim.basics.writing import Batch, check_plot_name, check_writable
from sim.cli.options import Options
from sim.cli.output import aligned, finish, read_as_lines, rounds_text
from sim.planning.pace import duration_text

if TYPE_CHECKING:
    from sim.campaign.sweep import Sweep


def parsed_sweeps(first: list[str] | None, more: list[str] | None, command: str) -> dict[str, list[str]]:
    """From the values of --sweep, and the words that follow one."""
    if more and not first:
        raise InputError(f"{more[0]!r} belongs to no option; see `diqkd {command} --help`.")
    sweeps: dict[str, list[str]] = {}
    for text in (first or []) + (more or []):
        name, equals, settings = text.partition("=")
        name = name.strip(" -").replace("-", "_")
        if not equals or name in sweeps:
            raise InputError(f"--sweep takes each option once, as in noise=0.01,0.02; got {text!r}.")
        sweeps[name] = settings.split(",")
    return sweeps


def plan_sweep(
    over: dict[str, list[str]], options: Options, csv: Path | None, plot: Path | None, as_json: bool
) -> None:
    from sim.campaign.sweep import sweep

    if csv:
        check_writable(csv, inputs=tuple(options[name] for name in ("device", "scenario") if name in options))
    if plot:
        check_plot_name(plot)
    if csv and plot and csv.resolve() == plot.resolve():
        raise InputError("--csv and --plot name the same file; give each its own.")
    done = sweep(over, progress=True, **options)
    with Batch() as batch:
        if csv:
            batch.write(csv, done.to_csv())
        if plot:
            batch.write(plot, done.picture(plot.suffix[1:].lower()))

    def data() -> dict[str, Any]:
        return {
            "format_version": 1,
            "settings": done.settings,
            "seconds_to_key": done.seconds_to_key,
            "plans": [plan.to_dict() for plan in done.plans],
        }

    finish(as_json, data, lambda: _lines(done))


def _lines(done: "Sweep") -> Iterator[str]:
    first = done.plans[0]
    yield from dict.fromkeys(
        f"{own.protocol}, against {own.security} attacks, {own.proof} proof, {own.length} length" for own in done.plans
    )
    yield from read_as_lines(first.read_as)
    rows = [[*(name.replace("_", "-") for name in done.settings[0]), "net key", "a round", "no key below"]]
    rows[0] += ["a run takes", "bits a day", "time to a key"] if first.event_rate else []
    for swept, plan, seconds in zip(done.settings, done.plans, done.seconds_to_key, strict=True):
        fewest = (
            "" if plan.net_key_length else f"{rounds_text(plan.min_rounds)} rounds" if plan.min_rounds else "any rounds"
        )
        row = [
            *map(number_text, swept.values()),
            f"{plan.net_key_length:,}",
            down(plan.net_key_length / plan.rounds, ".4g"),
            fewest,
        ]
        rows.append(
            row
            + (
                [duration_text(plan.duration_seconds), down(plan.key_bits_per_day or 0, ",.0f"), duration_text(seconds)]
                if plan.event_rate
                else []
            )
        )
    yield from ["", *aligned(rows, ">" * len(rows[0])), ""]
    yield "Key lengths are those of a typical run." if first.lengths else "Key lengths are proved."
    if first.event_rate:
        yield "The time to a key is that for --key-bits; or else about that until a first key, at the run's settings."
