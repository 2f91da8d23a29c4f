"""The published theorems by protocol and class of attacks, and the check of any certificate in ball arithmetic."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from itertools import takewhile

import numpy as np

from . import line_check
from .arithmetic import Floats, rounded_up
from .collective import CollectiveClaim, CoordinatedClaim
from .counting import CountingClaim
from .cover import Cells
from .entropy import LineBound
from .general import GeneralClaim
from .line_certificate import Certificate, Problem
from .renyi import RenyiClaim
from .score import Score
from .score_certificate import ScoreCertificate
from .score_check import Condition, Inputs

PUBLISHED: dict[tuple[str, str], type[CountingClaim]] = {
    ("sifted", "general"): GeneralClaim,
    ("sifted", "collective"): CollectiveClaim,
    ("preshared", "general"): GeneralClaim,
    ("coordinated", "collective"): CoordinatedClaim,
    ("single-basis", "general"): RenyiClaim,
}


Job = Callable[[], bool]
Runner = Callable[[Sequence[Job]], Iterable[bool]]
"""Calls every job, in any order and perhaps in other processes, and yields their results."""
CORNERS_A_JOB = 200


def in_turn(jobs: Sequence[Job]) -> Iterator[bool]:
    return (job() for job in jobs)


def is_about(certificate: Certificate | ScoreCertificate, bound: LineBound | Score) -> bool:
    if isinstance(certificate, Certificate):
        return isinstance(bound, LineBound) and (certificate.line, certificate.problem) == (
            bound.line,
            Problem.of(flip=bound.flip),
        )
    return isinstance(bound, Score) and all(
        np.array_equal(own, vars(bound)[name]) for name, own in vars(certificate.score).items()
    )


def fault_in_balls(
    c: Certificate | ScoreCertificate, run: Runner = in_turn, inputs: Inputs | None = None
) -> str | None:
    """None if the certificate proves its entropy line or its score; otherwise the reason why it does not.

    A score is checked for these exact `inputs`, or else for its own, scaled to sum to 1.
    """
    if isinstance(c, ScoreCertificate) and (broken := c.score.violations()):
        return f"the score breaks the condition that {broken[0]}"
    if fault := c.cover_fault(mirrored=isinstance(c, Certificate) and c.problem.is_mirrored):
        return fault
    if isinstance(c, Certificate):
        loss, check = (
            partial(line_check.chord_loss, c.problem, c.slope),
            partial(_line_holds, c.problem, c.slope, c.intercept),
        )
    else:
        stated = [list(map(Fraction, row)) for row in c.score.inputs.tolist()]
        inputs = inputs or [[own / sum(map(sum, stated)) for own in row] for row in stated]
        loss, check = partial(Condition(c.score, inputs).chord_loss), partial(_score_holds, c.score, inputs)
    losses = c.most_at_corners(np.array([rounded_up(loss(cell)) for cell in c.cells.tolist()]))
    used = np.unique(c.corners_of_cells())
    parts = [used[start : start + CORNERS_A_JOB] for start in range(0, len(used), CORNERS_A_JOB)]
    jobs = [partial(check, c.corners[part], c.states[part], losses[part]) for part in parts]
    return None if sum(1 for _ in takewhile(bool, run(jobs))) == len(jobs) else "a corner falls short of the claim"


def _line_holds(
    problem: Problem, slope: float, intercept: float, corners: Cells, states: Floats, losses: Floats
) -> bool:
    holds = partial(line_check.corner_holds, problem, slope, intercept)
    return all(map(holds, corners.tolist(), states, losses.tolist()))


def _score_holds(score: Score, inputs: Inputs, corners: Cells, states: Floats, losses: Floats) -> bool:
    return all(map(Condition(score, inputs).corner_holds, corners.tolist(), states, losses.tolist()))
