"""The entropy lines that the planner chooses from: ours, and the paper's five. A plan proves its two again."""

import json
import logging
import os
import tempfile
from functools import cache
from importlib.resources import files
from pathlib import Path

from security.proofs.claim import Claim
from security.proofs.entropy import Line, LineBound
from security.search.quick.lines import verify_line

BOUNDS = ("certified", "paper")
Bounds = str | tuple[LineBound, ...]
"""One of `BOUNDS`, or a user's own lines by rising slope."""
PAPER_LINES = {
    0.0: Line(slope=1.190, intercept=-0.00454),
    0.2: Line(slope=0.327, intercept=0.72063),
    0.3: Line(slope=0.139, intercept=0.88051),
    0.4: Line(slope=0.0341, intercept=0.97055),
    0.45: Line(slope=0.00855, intercept=0.992487),
}
"""Tan, Sekatski, Bancal, Schwonnek, Renner, Sangouard and Lim, by flip probability."""
_STEEPER = (1.03, 1.07, 1.12, 1.2, 1.3, 1.45, 1.65, 1.9, 2.2, 2.6)
"""Multiples of the first slope. They beat it above S ≈ 2.75."""


@cache
def _shipped() -> dict[float, tuple[Line, ...]]:
    rows = json.loads((files("security") / "data" / "lines.json").read_text())["rows"]
    return {row["flip"]: _parse(row["lines"]) for row in rows}


def _parse(pairs: list[list[float]]) -> tuple[Line, ...]:
    return tuple(Line(slope=float(slope), intercept=float(intercept)) for slope, intercept in pairs)


def has_own_lines(claim: Claim) -> bool:
    """Whether the claim rests on an entropy line that is not one of the paper's."""
    lines = [bound for bound in claim.bounds().values() if isinstance(bound, LineBound)]
    return any(PAPER_LINES.get(bound.flip) != bound.line for bound in lines)


def tabulated_flips(bounds: Bounds) -> tuple[float, ...]:
    if isinstance(bounds, tuple):
        return tuple(sorted({bound.flip for bound in bounds}))
    return tuple(PAPER_LINES if bounds == "paper" else _shipped())


@cache
def entropy_lines(flip: float, bounds: Bounds = "certified") -> tuple[Line, ...]:
    """Lower bounds on the mean of H(Â₀|E) and H(Â₁|E), by rising slope. The first has the best noise threshold.

    A flip probability outside the shipped table is certified now, which takes seconds, and cached on disk.

    >>> entropy_lines(0.2, "paper")
    (Line(slope=0.327, intercept=0.72063),)
    """
    if isinstance(bounds, tuple):  # tests are not flipped, so they need a line for 0, which the user may have left out
        return tuple(bound.line for bound in bounds if bound.flip == flip) or entropy_lines(flip)
    if bounds not in BOUNDS:
        raise ValueError(f"bounds must be one of {', '.join(BOUNDS)}, got {bounds!r}.")
    if bounds == "paper":
        if flip not in PAPER_LINES:
            raise ValueError(f"the paper has lines for the flips {', '.join(map(str, PAPER_LINES))} only, got {flip}.")
        return (PAPER_LINES[flip],)
    return _shipped().get(flip) or _cached(flip) or _store(flip, certify_lines(flip))


def certify_lines(flip: float) -> tuple[Line, ...]:
    """Certify one row of the table. The separate verifier checks each line."""
    from security.search.certifier.line_search import certify

    logging.getLogger(__name__).info("Certifying entropy lines for the flip probability %g.", flip)
    first = certify(flip=flip)
    certificates = [first, *(certify(flip=flip, slope=round(first.slope * k, 8), tolerance=1e-5) for k in _STEEPER)]
    for certificate in certificates:
        if failure := verify_line(certificate):
            raise ArithmeticError(f"a fresh certificate failed its check: {failure}")
    return tuple(certificate.line for certificate in certificates)


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "diqkd-sim"


def _cache_file(flip: float) -> Path:
    return cache_folder() / f"lines-v1-{float(flip)!r}.json"


def _cached(flip: float) -> tuple[Line, ...]:
    try:
        return _parse(json.loads(_cache_file(flip).read_text()))
    except (OSError, ValueError, TypeError):
        return ()


def _store(flip: float, lines: tuple[Line, ...]) -> tuple[Line, ...]:
    path = _cache_file(flip)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as file:
            json.dump([[line.slope, line.intercept] for line in lines], file)
        Path(file.name).replace(path)
    except OSError as error:
        logging.getLogger(__name__).warning("The lines could not be cached in %s: %s.", path.parent, error.strerror)
    return lines
