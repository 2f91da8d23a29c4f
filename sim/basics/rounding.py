"""Print bounds so that they still hold: upper bounds rounded up, and lower bounds down.

A float stands for its shortest decimal, so 1e-06 prints as it was given. `spec` is as for `format`: .3g, .4f or .2%.
"""

from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from math import inf, nextafter

_WIDE = Context(prec=400)


def up(value: float, spec: str = ".3g") -> str:
    """
    >>> up(1.2349e-6), up(1e-6), up(-1294.86, ".1f")
    ('1.24e-06', '1e-06', '-1294.8')
    """
    return _rounded(value, spec, ROUND_CEILING)


def down(value: float, spec: str = ".3g") -> str:
    """
    >>> down(0.09476, ".2%"), down(1999.9, ",.0f"), down(-0.12341, ".4f")
    ('9.47%', '1,999', '-0.1235')
    """
    return _rounded(value, spec, ROUND_FLOOR)


def interval(low: float, high: float, spec: str = ".3g") -> str:
    return f"{down(low, spec)} to {up(high, spec)}"


def exact(value: float) -> str:
    """Every digit.

    >>> exact(2.0), exact(2.29289322)
    ('2', '2.29289322')
    """
    return repr(float(value) + 0.0).removesuffix(".0")


def decimal_sum(values: Iterable[float]) -> float:
    """The sum of the numbers as they are written, rounded up: no binary remainder is added, and no small term is lost.

    >>> decimal_sum([0.1, 0.2]), decimal_sum([1e-6, 1e-25]) > 1e-6
    (0.3, True)
    """
    total = sum(Fraction(repr(float(value))) for value in values)
    nearest = float(total)
    return nearest if Fraction(repr(nearest)) >= total else nextafter(nearest, inf)


def _rounded(value: float, spec: str, direction: str) -> str:
    number, digits, kind = Decimal(repr(float(value))), int(spec[:-1].rpartition(".")[2]), spec[-1]
    last_place = {"g": number.adjusted() + 1 - digits, "f": -digits, "%": -digits - 2}[kind]
    rounded = number.quantize(Decimal(1).scaleb(last_place), direction, _WIDE) + 0
    return format(float(rounded) if kind == "g" else rounded, spec)
