"""What the text of a cell means. Nothing is guessed where two readings differ."""

import re
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from fractions import Fraction

MAX_COUNT = 10**15
_GROUPED = re.compile(r"[1-9]\d{0,2}([,. '’_\u00a0\u202f\u2009])\d{3}(\1\d{3})*(?P<decimals>(?!\1)[.,]0+)?")


def number(token: str) -> Decimal | None:
    """With a decimal point or comma; None if it is no finite number.

    >>> number("1,0"), number("−1"), number("n/a")
    (Decimal('1.0'), Decimal('-1'), None)
    """
    try:
        value = Decimal(token.replace(",", ".").replace("−", "-"))
    except InvalidOperation:
        return None
    return value if value.is_finite() and "_" not in token and (not value or abs(value.adjusted()) < 400) else None


def probability(token: str) -> float:
    top, slash, bottom = token.removesuffix("%").partition("/")
    value = number(top.strip())
    divisor = number(bottom.strip()) if slash else Decimal(100 if token.endswith("%") else 1)
    if value is None or not divisor or not 0 <= value / divisor <= 1:
        raise ValueError("is not a probability between 0 and 1")
    return float(Fraction(value) / Fraction(divisor))


def count(token: str, column: Sequence[str]) -> int:
    """A count, with or without thousands separators. The whole `column` settles whether 1.000 is 1 or 1000.

    >>> count("43.897.356", []), count("1,000", ["1,000", "6,378"]), count("12.0", [])
    (43897356, 1000, 12)
    """
    value = number(token)
    if grouped := _GROUPED.fullmatch(token):
        thousands = int(re.sub(r"\D", "", token.removesuffix(grouped["decimals"] or "")))
        if value is not None and value % 1 == 0:
            mark = grouped[1]
            as_decimal = any(re.fullmatch(rf"(0|\d{{4,}})\{mark}0+|\d+\{mark}(0|00|0000+)", other) for other in column)
            as_group = any(
                re.search(rf"\{mark}(?!000$)\d{{3}}", other) or re.fullmatch(r"\d{1,3}", other) for other in column
            )
            if as_decimal == as_group:
                raise ValueError(f"could be {int(value)} or {thousands}; write counts without separators")
            thousands = int(value) if as_decimal else thousands
        value = Decimal(thousands)
    if value is None or not 0 <= value <= MAX_COUNT or value % 1:
        raise ValueError(f"is not a whole number from 0 to {MAX_COUNT:.0e}")
    if re.search(r"[.,]\d+[eE]", token) and int(value.as_tuple().exponent) > 0:
        raise ValueError("has lost digits to scientific notation; save the counts in full")
    return int(value)
