"""`diqkd certify` and `diqkd verify`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import read_json, to_json
from sim.basics.rounding import down, exact, up
from sim.basics.writing import check_writable, write_file
from sim.cli.options import Json, option
from sim.cli.output import finish

if TYPE_CHECKING:
    from security.proofs.line_certificate import Certificate
    from security.proofs.score_certificate import ScoreCertificate

MAX_CERTIFICATE_BYTES = 1 << 29


def certify(
    flip: Annotated[str, option("flip", "P", "Flip probability, or one for each basis.  [default: 0]")] = "0",
    slope: Annotated[
        str | None, option("slope", "L", "Of the line.  [default: that with the best noise threshold]")
    ] = None,
    tolerance: Annotated[
        str, option("tolerance", "T", "Most distance from an explicit attack.  [default: 1e-6]")
    ] = "1e-6",
    weights: Annotated[
        str, option("weights", "W,W", "Of the key bases; four bound H(AB|E).  [default: 0.5,0.5]")
    ] = "0.5,0.5",
    bell: Annotated[
        str, option("bell", "C,C,C,C", "Coefficients of the correlators.  [default: 1,1,1,-1]")
    ] = "1,1,1,-1",
    plan_file: Annotated[Path | None, option("plan", "FILE", "Prove the score of this plan instead.")] = None,
    out: Annotated[Path | None, option("out", "FILE", "Write the certificate.")] = None,
    as_json: Json = False,
) -> None:
    """Prove an entropy line: H >= slope (S - 2) + intercept; or the score of a plan."""
    import security
    from security.proofs.line_certificate import MAX_COEFFICIENT as MOST
    from security.search.certifier.line_search import MIN_TOLERANCE

    def numbers(name: str, text: str, low: float, high: float) -> list[float]:
        return [values.real(name, part, low, high) for part in text.split(",")]

    if out:
        check_writable(out, inputs=(plan_file,) if plan_file else ())
    if plan_file:
        if (flip, slope, tolerance, weights, bell) != ("0", None, "1e-6", "0.5,0.5", "1,1,1,-1"):
            raise InputError("--plan says what is to be proved; leave out the options of a line.")
        _certify_score(plan_file, out, as_json)
        return
    flips = numbers("flip", flip, 0, 0.5)
    try:
        certificate = security.certify(
            flip=flips[0] if len(flips) == 1 else flips,
            slope=None if slope is None else values.real("slope", slope, 0, MOST),
            tolerance=values.real("tolerance", tolerance, MIN_TOLERANCE, 1),
            weights=numbers("weights", weights, 0, 1e300),
            bell=numbers("bell", bell, -MOST, MOST),
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    failure = security.verify(certificate)
    if out and not failure:
        write_file(out, to_json(certificate.to_dict(), indent=None))
    _conclude(certificate, failure, as_json)


def _certify_score(plan_file: Path, out: Path | None, as_json: bool) -> None:
    from security import ScoreCertificate
    from security.search.proving import certificate_for
    from sim.planning.plan import Plan

    score = Plan.load(plan_file).score  # which proves and verifies a score, or refuses it
    if not isinstance(certificate := score and certificate_for(score), ScoreCertificate):
        raise InputError(
            f"{plan_file} has no score; make it with --proof score, or certify lines by --flip and --slope."
        )
    if out:
        write_file(out, to_json(certificate.to_dict(), indent=None))
    _conclude_score(certificate, None, as_json)


def verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Made by `certify --out`.")], as_json: Json = False
) -> None:
    """Check a certificate, with code that is separate from the prover."""
    import security

    data = read_json(file, MAX_CERTIFICATE_BYTES)
    try:
        kind = security.ScoreCertificate if isinstance(data, dict) and "score" in data else security.Certificate
        certificate = kind.from_dict(data)
    except ValueError as error:
        raise InputError(
            f"{file} cannot be checked, as {str(error).rstrip('.')}; make it with `diqkd certify --out`."
        ) from None
    if isinstance(certificate, security.ScoreCertificate):
        _conclude_score(certificate, security.verify(certificate), as_json)
    else:
        _conclude(certificate, security.verify(certificate), as_json)


def _conclude_score(c: "ScoreCertificate", failure: str | None, as_json: bool) -> None:
    def lines() -> Iterator[str]:
        claim = f"T <= 1 for the score, its inputs, alpha = {exact(c.score.alpha)} and flip {exact(c.score.flip)}"
        claim += ", with both outputs hashed" if c.score.keeps_bobs_bit else ""
        if failure:
            yield from (f"NOT proved {claim}", f"Reason     {failure}")
        else:
            yield from (f"Proved     {claim}", f"Checked    {len(c.cells):,} cells and {len(c.corners):,} corners")

    verdict = {"cells": len(c.cells), "valid": not failure, "reason": failure}
    finish(as_json, lambda: c.claim() | verdict, lines, success=not failure)


def _conclude(c: "Certificate", failure: str | None, as_json: bool) -> None:
    from security.search.certifier.line_search import line_noise_threshold

    threshold = None if failure else line_noise_threshold(c.problem, c.line)

    def data() -> dict[str, Any]:
        claim = c.claim() | {"noise_threshold": threshold, "cells": len(c.cells)}
        return claim | {"valid": not failure, "reason": failure}

    def lines() -> Iterator[str]:
        entropy = "H(AB|E)" if c.problem.two_party else "H(A|E)"
        # The claim holds for exactly these coefficients, so they keep every digit.
        offset = down(c.intercept, ".10f")
        offset = f"- {offset[1:]}" if offset.startswith("-") else f"+ {offset}"
        claim = f"{entropy} >= {exact(c.slope)} (S - {exact(c.problem.local_bound)}) {offset}"
        if failure:
            yield from (f"NOT proved {claim}", f"Reason     {failure}")
            return
        yield f"Proved     {claim}"
        yield "For        " + "; ".join(
            f"{name} {', '.join(map(exact, listed))}" for name, listed in vars(c.problem).items()
        )
        yield f"Feasible   an explicit attack reaches the intercept {up(c.feasible, '.10f')}"
        if threshold is not None:
            yield f"Threshold  {down(threshold, '.4%')} Werner noise"
        yield f"Checked    {len(c.cells):,} cells and {len(c.corners):,} corners"

    finish(as_json, data, lines, success=not failure)
