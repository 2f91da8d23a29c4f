"""`diqkd plan --sweep`."""

from pathlib import Path

from sim.basics.errors import InputError
from sim.basics.writing import Batch, begins_with, check_output, check_plot_name
from sim.cli.options import Options
from sim.cli.output import finish


def parsed_sweeps(first: list[str] | None, more: list[str] | None, command: str) -> dict[str, list[str]]:
    """Each swept option with its values, from the arguments of --sweep and the words that follow one."""
    if more and not first:
        raise InputError(f"{more[0]!r} belongs to no option; see `diqkd {command} --help-all`.")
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
    from sim.scenarios import sweep

    if csv:
        check_output(csv, begins_with(rb"[^\n]*,net_key_length,key_length,"))
    if plot:
        check_plot_name(plot)
    if csv and plot and csv.resolve() == plot.resolve():
        raise InputError("--csv and --plot name the same file; give each its own.")
    done = sweep(over, progress=True, **options)
    if plot:
        check_plot_name(plot)  # now that the inputs are read
    with Batch() as batch:
        if csv:
            batch.write(csv, done.to_csv())
        if plot:
            from sim.basics.plotting import file_bytes

            batch.write(plot, file_bytes(done.plot(), plot))
    finish(as_json, done.to_dict, done.lines)
