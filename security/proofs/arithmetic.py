"""The kinds of number that the proofs use.

A ball is a midpoint with a radius, and holds the true value whatever was rounded on the way (Arb, by Johansson).
A comparison of balls is true only if it is true for all their points.
"""

import math
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
from flint import arb, ctx, fmpq
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Json: TypeAlias = "dict[str, Json] | list[Json] | str | int | float | bool | None"
Ball = Any
Real = Any
"""A float while the planner searches, and a ball when a key length is settled."""

ctx.prec = max(ctx.prec, 192)  # fewer bits would only widen the balls, so that a true claim might go unproved


class MalformedError(ValueError):
    """A file has not the shape of a plan, a proof or a run. The message completes "it is refused, as …"."""


def ball(number: Any) -> Ball:
    """A whole number, a float or a fraction, each with its exact value."""
    if isinstance(number, Fraction):
        return arb(fmpq(number.numerator, number.denominator))
    return arb(number.item() if isinstance(number, np.generic) else number)


def _log(number: Any, base: int | None = None) -> Ball:
    return ball(number).log_base(base) if base else ball(number).log()


FLOATS = SimpleNamespace(number=float, log=math.log, sqrt=math.sqrt, exp=math.exp, min=min, max=max)
BALLS = SimpleNamespace(
    number=ball, log=_log, sqrt=lambda x: ball(x).sqrt(), exp=lambda x: ball(x).exp(), min=arb.min, max=arb.max
)
"""A theorem's formula takes one of these as `math`, so the planner searches the very formula that is proved."""


def rounded_up(number: Ball) -> float:
    """The least float that is no less than any point of the ball."""
    if not number.is_finite():
        return math.inf
    nearest = float(number.upper())
    return nearest if ball(nearest) >= number else math.nextafter(nearest, math.inf)


def whole_part(number: Ball) -> int:
    """The greatest whole number that is no greater than any point of the ball."""
    return int(number.lower().floor().unique_fmpz())


def numbers(values: Any, shape: tuple[int, ...], *, whole: bool = False) -> Any:
    """An array of finite numbers from JSON, or a MalformedError. −1 in the shape stands for any length."""
    try:
        array = np.array(values) if values != [] else np.zeros((0, *shape[1:]), int)
    except ValueError:  # lists of unequal lengths
        array = np.array(None)
    fits = array.ndim == len(shape) and all(want in (-1, size) for want, size in zip(shape, array.shape, strict=True))
    if not fits or array.dtype.kind not in ("i" if whole else "if") or not np.isfinite(array).all():
        raise MalformedError("a field does not hold finite numbers in the right shape")
    return array.astype(np.int64 if whole else float)
