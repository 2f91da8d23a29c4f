"""`diqkd certify` and `diqkd verify`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import MAX_PLAN_BYTES, decoding, read_json, reading, to_json
from sim.basics.rounding import down, exact, up
from sim.basics.views import labelled
from sim.basics.writing import begins_with, check_output, write_file
from sim.cli.options import Json, chosen_plan, option, with_groups
from sim.cli.output import finish

if TYPE_CHECKING:
    from security.proofs.line_certificate import Certificate
    from security.proofs.proof import Proof
    from security.proofs.run_check import Run
    from security.proofs.score_certificate import ScoreCertificate

_CHECKS = {"ball": "in ball arithmetic", "float": "in floating point; `diqkd verify` checks a file in ball arithmetic"}


@with_groups()
def certify(
    flip: Annotated[str, option("flip", "P", "Flip probability, or one for each basis.  [default: 0]")] = "0",
    slope: Annotated[
        str | None, option("slope", "L", "The slope of the line.  [default: the one with the best noise threshold]")
    ] = None,
    tolerance: Annotated[
        str, option("tolerance", "T", "How far the line may lie below an explicit attack.  [default: 1e-6]")
    ] = "1e-6",
    weights: Annotated[
        str, option("weights", "W,W", "The weights of the key bases; four weights bound H(AB|E).  [default: 0.5,0.5]")
    ] = "0.5,0.5",
    bell: Annotated[
        str, option("bell", "C,C,C,C", "Coefficients of the correlators.  [default: 1,1,1,-1]")
    ] = "1,1,1,-1",
    plan_file: Annotated[Path | None, option("plan", "FILE", "Prove this plan's key length instead.")] = None,
    out: Annotated[Path | None, option("out", "FILE", "Write the certificate or proof.")] = None,
    as_json: Json = False,
) -> None:
    """Write the proof of a plan, or prove an entropy bound.

    Such a bound on one round is a line: H >= slope (S - 2) + intercept.
    """
    import security
    from security.proofs.line_certificate import MAX_COEFFICIENT as MOST
    from security.search.certifier.line_search import MIN_TOLERANCE
    from sim.basics.workers import planning_progress

    def numbers(name: str, text: str, low: float, high: float) -> list[float]:
        return [values.real(name, part, low, high) for part in text.split(",")]

    if out:
        check_output(out, begins_with(rb'\{"format_version": \d+, "(plan|flip|inputs)":'))
    if plan_file:
        if (flip, slope, tolerance, weights, bell) != ("0", None, "1e-6", "0.5,0.5", "1,1,1,-1"):
            raise InputError("--plan says what is to be proved; leave out the options of a line.")
        _certify_plan(plan_file, out, as_json)
        return
    flips = numbers("flip", flip, 0, 0.5)
    try:
        with planning_progress():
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
    _conclude_line(certificate, failure, "float", as_json)


def _certify_plan(plan_file: Path, out: Path | None, as_json: bool) -> None:
    from security.proofs.proof import Proof
    from sim.planning.proof_file import proof_of, prove

    plan = chosen_plan({}, plan_file)
    prove(plan)
    data = proof_of(plan)
    if out:
        write_file(out, to_json(data, indent=None))
    _conclude_plan(Proof.from_dict(data), None, None, as_json)


@with_groups()
def verify(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Made by `certify --out`.")],
    run_folder: Annotated[
        Path | None, option("run", "DIR", "Also check the key length of the run whose report and transcript are here.")
    ] = None,
    methods: Annotated[
        bool, typer.Option("--methods", help="With --run: print a paragraph on that run for a paper, with references.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Check a proof in rigorous arithmetic."""
    from security.proofs.line_certificate import Certificate
    from security.proofs.proof import MAX_BYTES, Proof
    from security.proofs.run_check import Run
    from security.proofs.score_certificate import ScoreCertificate
    from security.proofs.theorems import fault_in_balls
    from security.search.quick.lines import attack_fault
    from sim.basics.processes import check_on_all_cores

    if methods and not run_folder:
        raise InputError(
            "--methods describes a run, so give --run; for a plan, use `diqkd plan --plan FILE --methods`."
        )
    with reading(file) as opened:
        head = decoding(opened).read(4096) if file.is_file() else "{"
    if head.lstrip()[:1] not in ("{", ""):  # before a huge file is parsed
        raise InputError(f"{file} cannot be checked, as it is no JSON object; make it with `diqkd certify --out`.")
    data = read_json(file, MAX_BYTES)
    fields = data if isinstance(data, dict) else {}
    read: Proof | ScoreCertificate | Certificate
    with _checkable(file, "make it with `diqkd certify --out`"):
        if "plan" in fields:
            read = Proof.from_dict(data)
        elif "score" in fields:
            read = ScoreCertificate.from_dict(data)
        else:
            read = Certificate.from_dict(data)
    if isinstance(read, Proof):
        with _checkable(run_folder, "give a folder that `run --out` or `distill --out` wrote"):
            run = Run.read(run_folder) if run_folder else None
        fault = (run.fault(read.promise) if run else None) or read.fault(check_on_all_cores)
        paragraph = _methods(read, run, run_folder) if methods and run and run_folder and not fault else None
        _conclude_plan(read, run, fault, as_json, paragraph)
    elif run_folder:
        raise InputError(f"{file} holds no plan, which --run needs; make it with `diqkd certify --plan`.")
    elif isinstance(read, ScoreCertificate):
        _conclude_score(read, fault_in_balls(read, check_on_all_cores), as_json)
    else:
        _conclude_line(read, attack_fault(read) or fault_in_balls(read, check_on_all_cores), "ball", as_json)


@contextmanager
def _checkable(path: Path | None, advice: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read: {error.strerror}; {advice}.") from None
    except ValueError as error:
        raise InputError(f"{path} cannot be checked, as {str(error).rstrip('.')[:300]}; {advice}.") from None


def _methods(proof: "Proof", run: "Run", folder: Path) -> str:
    from sim.planning.methods import run_methods_text

    report = read_json(folder / "report.json", MAX_PLAN_BYTES)
    try:
        paragraph = run_methods_text(run, report, proof.soundness)
    except (ValueError, TypeError) as error:
        raise InputError(f"the report in {folder} cannot be described: {str(error).rstrip('.')[:300]}.") from None
    if run.key_length and not report.get("test_key"):
        logging.getLogger(__name__).warning(
            "Warning: no theorem here covers publishing the measured S and QBER; do so only for a key that is not used."
        )
    return paragraph


def _conclude_plan(
    proof: "Proof", run: "Run | None", fault: str | None, as_json: bool, methods: str | None = None
) -> None:
    promise, score = proof.promise, proof.certificates.get("score")
    cells = sum(len(certificate.cells) for certificate in proof.certificates.values())
    assumptions = (run or proof).assumptions

    def data() -> dict[str, Any]:
        head = score.claim() if score else {"format_version": 1}
        return head | {
            "valid": not fault,
            "reason": fault,
            "key_length": 0 if fault else (run or proof).key_length,
            "length": promise.claim.length,
            "predicted": proof.key_length is None and not run,
            "soundness": None if fault else proof.soundness,
            "security": promise.claim.security,
            "arithmetic": "ball",
            "fingerprint": promise.fingerprint,
            "assumptions": assumptions,
            "cells": cells,
        }

    def lines() -> Iterator[str]:
        if fault:
            yield from (f"NOT proved the plan with the fingerprint {promise.fingerprint}", f"Reason     {fault}")
            return
        yield from labelled("Proved", proof.statement())
        if run and not run.key_length:
            yield "Run        gave no key, so there is no length to check"
        elif run:
            yield f"Run        has earned its {run.key_length:,} bits, by its counts and a leak of {run.leak:,}"
        yield f"Checked    {_CHECKS['ball']}"
        yield f"Plan       has the fingerprint {promise.fingerprint}"
        for number, sentence in enumerate(assumptions):
            yield from labelled("" if number else "Assumes", sentence)

    if methods:
        finish(as_json, lambda: data() | {"methods": methods}, methods.splitlines)
    else:
        finish(as_json, data, lines, success=not fault)


def _conclude_score(c: "ScoreCertificate", failure: str | None, as_json: bool) -> None:
    def lines() -> Iterator[str]:
        claim = f"T <= 1 for the score, its inputs, alpha = {exact(c.score.alpha)} and flip {exact(c.score.flip)}"
        claim += ", with both outputs hashed" if c.score.keeps_bobs_bit else ""
        if failure:
            yield from (f"NOT proved {claim}", f"Reason     {failure}")
        else:
            yield from (
                f"Proved     {claim}",
                f"Checked    {len(c.cells):,} cells and {len(c.corners):,} corners, {_CHECKS['ball']}",
            )

    verdict = {"arithmetic": "ball", "cells": len(c.cells), "valid": not failure, "reason": failure}
    finish(as_json, lambda: c.claim() | verdict, lines, success=not failure)


def _conclude_line(c: "Certificate", failure: str | None, arithmetic: str, as_json: bool) -> None:
    from security.search.certifier.line_search import line_noise_threshold

    threshold = None if failure else line_noise_threshold(c.problem, c.line)

    def data() -> dict[str, Any]:
        claim = c.claim() | {"noise_threshold": threshold, "cells": len(c.cells), "arithmetic": arithmetic}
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
        yield f"Checked    {len(c.cells):,} cells and {len(c.corners):,} corners, {_CHECKS[arithmetic]}"

    finish(as_json, data, lines, success=not failure)
