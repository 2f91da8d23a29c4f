"""`diqkd bell`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sim.basics.views import text_of
from sim.cli.options import Json, Options, option, with_groups
from sim.cli.output import finish
from sim.planning.options import BellOptions


@with_groups(reading=BellOptions)
def bell(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE…", help="A table of counts; or round logs in order: x,y,a,b, or x,a and y,b."),
    ],
    reading: Options,
    plan_file: Annotated[Path | None, option("plan", "FILE", "Show how the run is going under this plan.")] = None,
    qber: Annotated[str | None, option("qber", "Q", "Error rate of key rounds, to say how far a key is.")] = None,
    plot: Annotated[
        Path | None,
        option("plot", "FILE", "Draw the correlators, and S and the QBER over time, as .png, .svg or .pdf."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Analyse a laboratory's Bell test, or watch a run under its plan."""
    from sim.lab import analysis

    result = analysis.bell(files, plan=plan_file, qber=qber, plot=plot, progress=True, **reading)
    finish(as_json, lambda: {"format_version": 1} | result.to_dict(), result.result_lines)
    print(text_of(result.warning_lines()), end="", file=sys.stderr)
