"""A user's own entropy lines, for `--bounds`. Each is certified here, whatever proof it came with."""

import os
from collections.abc import Iterable
from typing import Any

from security.proofs.arithmetic import MalformedError
from security.proofs.claim_file import number, shapes_checked
from security.proofs.entropy import Line, LineBound
from security.proofs.line_certificate import CHSH, MAX_COEFFICIENT, Certificate, Problem
from security.proofs.proof import MAX_BYTES
from security.search.certifier.line_search import certify
from security.search.proving import certificate_for
from security.search.work import UndecidedError
from sim.basics.errors import InputError
from sim.basics.files import read_json
from sim.basics.rounding import down
from sim.basics.values import quoted


def own_bounds(given: Iterable[Any], flip: float) -> tuple[LineBound, ...]:
    """From files, certificates and lines. `flip` is for a line that names none."""
    bounds = dict.fromkeys(_certified(_bound_of(each, flip)) for each in given)
    return tuple(sorted(bounds, key=lambda bound: (bound.flip, bound.line.slope)))


def _bound_of(given: Any, flip: float) -> LineBound:
    name = "a line"
    if isinstance(given, str | os.PathLike):
        name, fields = str(given), read_json(given, MAX_BYTES)
    elif isinstance(given, Certificate):
        fields = given.claim()
    elif isinstance(given, Line):
        fields = vars(given)
    else:
        raise InputError(f"--bounds takes certified, paper, or files, certificates and lines; got {quoted(given)}.")
    try:
        with shapes_checked():
            line = Line(slope=number(fields["slope"], "slope"), intercept=number(fields["intercept"], "intercept"))
            if unknown := [key for key in fields if key != key.lower()]:
                raise MalformedError(f"its field {quoted(unknown[0])} must be written in small letters")
            flips = fields.get("flip", flip)
            flips = flips if isinstance(flips, list) else number(flips, "flip")
            problem = Problem.of(flip=flips, weights=fields.get("weights", (1, 1)), bell=fields.get("bell", CHSH))
    except MalformedError as error:
        raise InputError(
            f"--bounds: {name} is no entropy line, as {error}; give the output of `diqkd certify --out`, or a file "
            'such as {"flip": 0.2, "slope": 0.327, "intercept": 0.72}.'
        ) from None
    if problem != Problem.of(flip=problem.flips[0]):
        raise InputError(
            f"--bounds: {name} bounds another entropy than the theorems need, which is Alice's, with equal weights and "
            "one flip for both bases, against CHSH."
        )
    if not 0 < line.slope <= MAX_COEFFICIENT:
        raise InputError(f"--bounds: the slope of {name} must be above 0 and at most {MAX_COEFFICIENT:g}.")
    return LineBound(line, problem.flips[0])


def _certified(bound: LineBound) -> LineBound:
    line = bound.line
    try:
        if certificate_for(bound):
            return bound
        verdict = "is false"
    except UndecidedError:
        verdict = "lies too near the best attack to be proved"
    best = certify(flip=bound.flip, slope=line.slope)
    attack = best.attack
    raise InputError(
        f"--bounds: the line {line.slope:g}·(S − 2) + {line.intercept:.9g} for the flip {bound.flip:g} {verdict}. Two "
        f"qubits measured at the angles {attack.angles[0]:.4f} and {attack.angles[1]:.4f} reach S = "
        f"{attack.bell_value:.6f} and leave Eve {max(0.0, attack.entropy):.7f} bits, where the line claims "
        f"{line.at_chsh(attack.bell_value):.7f}. With this slope the intercept {down(best.intercept, '.6f')} holds; "
        f"`diqkd certify --flip {bound.flip:g} --slope {line.slope:g} --out FILE` writes the attack's state."
    )
