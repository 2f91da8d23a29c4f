"""Search for the proof of an entropy line."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import floor, pi

import numpy as np
from scipy.special import entr

from security.forecast.asymptotic import last_positive
from security.forecast.closed_forms import flipped, werner_chsh
from security.proofs.arithmetic import Floats
from security.proofs.cover import GRID, Cells
from security.proofs.entropy import Line, LineBound, binary_entropy
from security.proofs.line_certificate import CHSH, MAX_COEFFICIENT, Attack, Certificate, Problem
from security.search.certifier.bisection import Bisection
from security.search.certifier.line_corners import Corners, entropy_scale
from security.search.quick.lines import margin
from security.search.quick.rounding import chord_flips
from security.search.work import UndecidedError, Work

MIN_TOLERANCE = 1e-8
MAX_STEPS = 50_000_000
"""For one call of `certify`; about ten minutes. A step improves the state at one corner."""
MAX_STEPS_TO_CHECK = 1_500_000
"""The limit for proving a line that a plan states. The planner's lines need a few percent of this."""


def _chord_loss(problem: Problem, slope: float, mirrored: bool, cells: Cells) -> Floats:
    """What F may lose from chord to arc, for Alice and for Bob."""
    (_, c01, c10, c11), flips = np.abs(problem.bell), chord_flips(cells)
    losses: Floats = 2 * slope * flips * [c10 + c11, c01 + c11]
    if mirrored:  # under CHSH, B₁ multiplies A₀ − A₁, whose norm is 2·sin(θ/2)
        losses[:, 1] *= np.sin(cells[:, 1] * (pi / GRID / 2))
    for weight, x, y in problem.terms:
        for party, (second_input, flip) in enumerate(((x == 1, problem.flips[1]), (y == 1, 0))):
            if second_input:
                noisy = flip + flips[:, party] * (1 - 2 * flip)
                losses[:, party] += weight * ((entr(noisy) + entr(1 - noisy)) / np.log(2) - binary_entropy(flip))
    return losses


def _search(problem: Problem, slope: float, gap: float, work: Work, claim: float | None = None) -> Certificate | None:
    """Prove the intercept `claim`, or else the best attack's less `gap`.

    A claim, which must be checked quickly, takes the half square. The line that touches the local strategies is nearly
    tight all along the edges θ_A = 0 and π. The mirror removes the second, and on the first Bob's angle hardly counts.
    """
    mirrored = claim is not None and problem.is_mirrored
    bisection = Bisection(
        solver_at=partial(Corners, problem, slope),
        chord_loss=partial(_chord_loss, problem, slope, mirrored),
        rounding=2e-10 + 2 * margin(problem, slope),
        gap=gap,
        work=work,
        claim=claim,
    )
    if (cover := bisection.run(mirrored=mirrored)) is None:
        return None
    angles, step, row = bisection.best
    return Certificate(
        problem=problem,
        slope=slope,
        intercept=floor((bisection.proved - bisection.rounding) * 1e10) / 1e10,
        feasible=bisection.feasible,
        attack=Attack(
            angles=(float(angles[0]), float(angles[1])),
            state=step.state[row],
            entropy=float(step.entropy[row]),
            bell_value=float(step.bell_value[row]),
        ),
        **vars(cover),
    )


def _certify(problem: Problem, slope: float, tolerance: float, work: Work) -> Certificate:
    # Flips shrink entropy differences and slopes alike, and the gap follows so that thresholds keep their digits.
    scale = max(entropy_scale(problem), 0.01)
    if 8 * margin(problem, slope) > max(tolerance * scale, MIN_TOLERANCE):
        raise ValueError("rounding errors exceed the tolerance at so steep a slope; raise it.")
    try:
        certificate = _search(problem, slope, max(0.95 * tolerance * scale, 0.9 * MIN_TOLERANCE), work)
    except UndecidedError as error:
        raise UndecidedError(f"{error}; raise the tolerance.") from None
    assert certificate
    return certificate


def certify(
    *,
    flip: float | Sequence[float] = 0.0,
    slope: float | None = None,
    tolerance: float = 1e-6,
    weights: Sequence[float] = (0.5, 0.5),
    bell: Sequence[float] = CHSH,
) -> Certificate:
    """Prove an entropy line, with an explicit attack within `tolerance` of it.

    `flip` is Alice's flip probability, or one for each basis. Two `weights` bound the mean of H(Â_x|E), and four that
    of H(Â_x B_y|E). `bell` has the coefficients of the four correlators.

    Without a slope, take the one with the best noise threshold, which is defined for Alice's entropy under CHSH.

    >>> certificate = certify(flip=0.2, slope=0.327, tolerance=1e-3)
    >>> certificate.intercept > 0.72063
    True
    """
    problem = Problem.of(flip=flip, weights=weights, bell=bell)
    if not MIN_TOLERANCE <= tolerance <= 1:
        raise ValueError(f"tolerance must be between {MIN_TOLERANCE:g} and 1, got {tolerance}.")
    if slope is None:
        return _best_line(problem, tolerance)
    if not 0 <= slope <= MAX_COEFFICIENT:
        raise ValueError(f"slope must be between 0 and {MAX_COEFFICIENT:g}, got {slope}.")
    return _certify(problem, slope, tolerance, Work(MAX_STEPS))


def line_certificate(bound: LineBound) -> Certificate | None:
    """Prove the bound. None if an attack refutes it; raises UndecidedError if it is too near an attack to tell."""
    line = bound.line
    if not (0 <= line.slope <= MAX_COEFFICIENT and 0 <= bound.flip <= 0.5):
        return None
    certificate = _search(Problem.of(flip=bound.flip), line.slope, 1e-9, Work(MAX_STEPS_TO_CHECK), line.intercept)
    return certificate and replace(certificate, intercept=line.intercept)


def _ec_entropy(problem: Problem, noise: float) -> float:
    return sum(weight * binary_entropy(flipped(noise, problem.flips[x])) for weight, x, _ in problem.terms)


def line_noise_threshold(problem: Problem, line: Line) -> float | None:
    """The Werner noise up to which a line gives a key. None unless it bounds Alice's entropy by CHSH."""
    if problem.two_party or problem.bell != CHSH:
        return None
    return last_positive(lambda noise: line.at_chsh(werner_chsh(noise)) - _ec_entropy(problem, noise))


def _best_line(problem: Problem, tolerance: float) -> Certificate:
    """Cutting planes: keep the two attacks whose mixture is best at the threshold, and look for one below it."""
    if problem.two_party or problem.bell != CHSH:
        raise ValueError("slope must be given for a two-party entropy or a Bell expression other than CHSH.")
    left, right = (2.0, _ec_entropy(problem, 0)), (werner_chsh(0), 1.0)
    work = Work(MAX_STEPS)
    for _ in range(40):
        slope = round(max(0.0, (right[1] - left[1]) / (right[0] - left[0])), 8)
        mixture = Line(slope=slope, intercept=left[1] - slope * (left[0] - 2))
        certificate = _certify(problem, slope, tolerance, work)
        if mixture.intercept - certificate.feasible <= (certificate.feasible - certificate.intercept) / 2 + 1e-8:
            break
        point = (certificate.attack.bell_value, certificate.attack.entropy)
        threshold_chsh = werner_chsh(line_noise_threshold(problem, mixture) or 0)
        left, right = (point, right) if point[0] < threshold_chsh else (left, point)
    else:
        logging.getLogger(__name__).warning("The line is proved, but the search for the best slope did not settle.")
    return certificate
