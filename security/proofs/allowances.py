"""What the score theorem can allow for in a real laboratory: biased inputs, crosstalk, and a leak to Eve.

docs/score-theorem.md has the models and the proofs. The key length stands if

    (1 − δ)·sup T + δ·T_open ≤ 1,

with each term at its worst corner of the input distributions, and if κ bits a round are taken off for the leak.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from .arithmetic import BALLS, Ball, Real, ball, rounded_up
from .score import Score
from .score_check import Condition, Inputs

MAX_LEAK_STATES = 2**64


@dataclass(frozen=True, kw_only=True)
class Allowances:
    bias: float = 0.0
    """b. A coin whose planned chance is p has a real one within p ± 2b·min(p, 1 − p)."""
    crosstalk: float = 0.0
    """δ, the greatest chance that a round is open: the devices then act as one, and see both inputs."""
    leakage: float = 0.0
    """δ, the greatest chance that what the laboratories send Eve after a round is found not to be blank."""
    leak_states: int = 0
    """d, the dimensions of that system beside its blank state."""

    def __bool__(self) -> bool:
        return bool(self.to_dict())

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value}

    def conditions(self) -> dict[str, bool]:
        return {
            "0 ≤ bias ≤ 0.5": 0 <= self.bias <= 0.5,
            "0 ≤ crosstalk < 1": 0 <= self.crosstalk < 1,
            "0 ≤ leakage ≤ 0.5": 0 <= self.leakage <= 0.5,
            "a leak has at least one state": self.leak_states >= 1 or not self.leakage,
        }

    def kappa(self, alpha: Real, math: Any = BALLS) -> Real:
        """κ = (α/β)·log[(1 − δ)^((1−β)/α) + δ^((1−β)/α)·d^(2β/α)], the bits that the leak costs in each round."""
        if not self.leakage:
            return 0
        beta, delta = alpha - 1, math.number(self.leakage)
        power = (1 - beta) / alpha
        states = math.number(self.leak_states) ** (2 * beta / alpha)
        return alpha / beta * math.log((1 - delta) ** power + delta**power * states, 2)


def inputs_of(protocol: str, test: Any, x0: Any, key_basis0: Any, test_basis0: Any) -> list[list[Any]]:
    """μ as [x][y], from four coins' chances: of a test, of x = 0, and of Bob's basis 0 in each kind of round."""
    alice, in_key_rounds, in_tests = ((first, 1 - first) for first in (x0, key_basis0, test_basis0))
    key = {
        "preshared": [[alice[0], 0], [0, alice[1]]],
        "single-basis": [[1, 0], [0, 0]],
    }.get(protocol, [[hers * his for his in in_key_rounds] for hers in alice])
    return [[(1 - test) * each for each in key[x]] + [test * alice[x] * his for his in in_tests] for x in (0, 1)]


def planned_coins(protocol: str, gamma: Any, biases: Sequence[Any]) -> list[Any]:
    half = type(gamma)(1) / 2
    return [gamma, *(biases if protocol == "biased" else (half, half)), half]


def corners(protocol: str, coins: Sequence[Any], bias: Any) -> list[list[list[Any]]]:
    """The distinct input distributions with each coin at one end of its range. A pre-shared x has no range."""
    ranges = [[p + sign * 2 * bias * min(p, 1 - p) for sign in (1, -1)] for p in coins]
    if protocol == "preshared":
        ranges[1] = [coins[1]]
    found = [inputs_of(protocol, *ends) for ends in product(*ranges)]
    return [inputs for number, inputs in enumerate(found) if inputs not in found[:number]]


def open_factor(score: Score, inputs: Inputs) -> Ball:
    """T_open = Σ_z max over c of Σ_c′ w_c′z·P(c′ | c)^α, where P is Alice's flip in a key round."""
    w, flip = Condition(score, inputs), ball(score.flip)
    kept, turned = (1 - flip) ** w.alpha, flip**w.alpha if score.flip else 0
    total = w.sifted
    for x in (0, 1):
        total += (kept * w.keys[x, 0] + turned * w.keys[x, 1]).max(kept * w.keys[x, 1] + turned * w.keys[x, 0])
        for y in (0, 1):
            total += w.tests[x, y, 0, 0].max(w.tests[x, y, 0, 1]).max(w.tests[x, y, 1, 0]).max(w.tests[x, y, 1, 1])
    return total


def closed_limit(score: Score, all_inputs: Sequence[Inputs], crosstalk: float) -> Ball:
    """(1 − δ·T_open)/(1 − δ), which T must not exceed in the rounds that are not open."""
    worst = reduce(BALLS.max, (open_factor(score, inputs) for inputs in all_inputs))
    return (1 - ball(crosstalk) * worst) / (1 - ball(crosstalk))


def corner_scores(score: Score, all_inputs: Sequence[Inputs], crosstalk: float) -> list[Score]:
    """For each corner, a score whose T ≤ 1 shows that this score has T ≤ `closed_limit` there.

    Raising every score by m multiplies T by 2^(βm). So each is raised by log(1/limit)/β, and rounded up.
    """
    values = score.values
    if crosstalk:
        rise = -BALLS.log(closed_limit(score, all_inputs, crosstalk), 2) / (ball(score.alpha) - 1)
        values = np.array([rounded_up(ball(value) + rise) for value in values])
    return [replace(score, inputs=np.array(inputs, float), values=values) for inputs in all_inputs]


def exact_corners(protocol: str, gamma: float, biases: Sequence[float], bias: float) -> list[list[list[Fraction]]]:
    return corners(protocol, planned_coins(protocol, Fraction(gamma), list(map(Fraction, biases))), Fraction(bias))
