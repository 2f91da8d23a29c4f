"""`diqkd bell`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.basics.read_as import ReadAs
from sim.basics.rounding import down, up
from sim.cli.options import Json, Options, option, with_groups
from sim.cli.output import aligned, finish, printable, proof_text, rounds_text
from sim.planning.options import BellOptions
from sim.planning.pace import duration_text

if TYPE_CHECKING:
    from sim.lab.analysis import BellAnalysis

_NO_P_VALUE = {
    "post-selected": "counts are post-selected",
    "fractional-counts": "counts are not whole",
    "nonuniform-inputs": "inputs are not uniform",
}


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
    finish(as_json, lambda: {"format_version": 1} | result.to_dict(), lambda: _lines(result))
    for warning in result.warnings:
        print(f"Warning ({warning['code']}): {printable(warning['message'])}", file=sys.stderr)


def _lines(result: "BellAnalysis") -> Iterator[str]:
    yield from ReadAs(**result.read_as).lines(9)
    digits = 6 if result.chsh_error < 1e-3 else 4
    yield f"Rounds   {result.rounds:,}, of which {result.tests:,} are tests and {result.wins:,} wins"
    yield f"S        {result.chsh:.{digits}f} ± {result.chsh_error:.{digits}f} (measured, one sigma)"
    if (log_p := result.log10_p_value) is None:
        codes = {warning["code"] for warning in result.warnings}
        yield f"p-value  none is valid, as the {next(text for code, text in _NO_P_VALUE.items() if code in codes)}"
    else:
        p_value = up(10**log_p) if log_p > -300 else "10^" + up(log_p, ".1f")
        yield f"p-value  {p_value} against local models with memory"
    if result.qber is None:
        yield "QBER     no key rounds" + ("" if result.progress else "; give --qber to see how far a key is")
        yield from _progress_lines(result.progress)
        return
    bases = ", ".join(f"{rate:.3%} in basis {z}" for z, rate in enumerate(result.qber_by_basis) if rate is not None)
    yield f"QBER     {result.qber:.3%}" + (f" (measured: {bases})" if bases else "")
    if result.progress:
        yield from _progress_lines(result.progress)
        return
    yield ""
    limit = f"at S = {down(result.chsh_lower, '.4f')} (95% lower limit)"
    rows = [["rounds for a key", "attacks", "proof", "at this S", limit]]
    for row in result.rounds_needed + result.score_rounds_needed:
        needed = []
        for case in ("", "_at_lower"):
            seconds = row.get(f"min_seconds{case}")
            needed.append(rounds_text(row[f"min_rounds{case}"]) + (f" ({duration_text(seconds)})" if seconds else ""))
        rows.append([row["protocol"], row["security"], proof_text(row), *needed])
    yield from aligned(rows, "<<<>>")


def _progress_lines(progress: dict[str, Any] | None) -> Iterator[str]:
    if progress is None:
        return
    gain, wait, seconds = (
        progress[name] for name in ("predicted_net_key_length", "rounds_to_first_key", "seconds_to_first_key")
    )
    if progress["score"] is not None:
        yield f"Score    {progress['score']:,.0f} bits from {progress['rounds']:,} rounds (measured)"
    if (chance := progress["chance_of_passing"]) is not None:
        shown = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        yield f"Passing  {shown} likely, if the device stays as it is now (predicted)"
    elif gain > 0:
        yield f"Balance  {gain:,} net bits of key if the run stops now (predicted); `diqkd distill` proves the length"
    else:
        yield f"Balance  a debt of {-gain:,} bits, so no key yet (predicted)"
    if progress["pace"] is not None:
        yield f"Pace     {progress['pace']:.3g} bits a round, for the device as it is now (predicted)"
    if wait is None:
        yield "Key      none is to be expected at this pace"
    elif wait:
        yield f"Key      after {rounds_text(wait)} more rounds" + (f", in {duration_text(seconds)}" if seconds else "")
