"""What the text of a cell means. Nothing is guessed where two readings differ."""

import re
from collections.abc import Collection
from decimal import Decimal, InvalidOperation
from fractions import Fraction

from sim.containers.workbook import UNCALCULATED as UNCALCULATED

MAX_COUNT = 10**15
DECIMAL_MARKS = {"point": ".", "comma": ","}
NEVER_CALCULATED = (
    "formulas without stored values; open the workbook in a spreadsheet program, calculate it and save it again."
)
MAKE_ROUNDS = (
    "the laboratory must first turn them into rounds, by windows and offsets that were fixed before the data were seen"
)
NUMBER = re.compile(r"[+\-−]?[\d.,]+([eE][+\-]?\d+)?")
_UNIT = r"[°º\ufffd]|deg\w*\.?|grad|rad\w*"
"""A sign that was saved in a Windows code page reads as U+FFFD, here and between thousands."""
_ANGLE = re.compile(rf"(?:[^=]{{1,20}}=)?\s*([+\-−]?[\d.,]+(?:e[+\-]?\d+)?)\s*(?:{_UNIT})?", re.IGNORECASE)
SPREADSHEET_ERROR = re.compile(r"#[^\sa-z]*[A-Z][^\sa-z]*|#{3,}")
_NO_VALUE = re.compile(r"nan?|n/a|null|none|nil|inf|missing|error", re.IGNORECASE)
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = re.compile(
    r"(?P<whole>[1-9]\d{0,2}(?P<mark>[,. '’_\u00a0\u202f\u2009\ufffd])\d{3}((?P=mark)\d{3})*)"
    r"(?P<decimals>(?!(?P=mark))[.,]\d+)?"
)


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


def angle(token: str) -> float | None:
    """
    >>> angle("−22,5°"), angle("β = 45 deg"), angle("total")
    (-22.5, 45.0, None)
    """
    value = number(found[1]) if (found := _ANGLE.fullmatch(token)) else None
    return float(value) if value is not None and abs(value) <= 720 else None


def is_unit(token: str) -> bool:
    return re.fullmatch(rf"[(\[]?({_UNIT}|-)[)\]]?", token, re.IGNORECASE) is not None


def probability(token: str) -> float:
    top, slash, bottom = token.removesuffix("%").partition("/")
    value = number(top.strip())
    divisor = number(bottom.strip()) if slash else Decimal(100 if token.endswith("%") else 1)
    if value is None or not divisor or not 0 <= value / divisor <= 1:
        raise ValueError("is not a probability between 0 and 1")
    return float(Fraction(value) / Fraction(divisor))


def is_numeric(token: str) -> bool:
    return number(token) is not None or _GROUPED.fullmatch(token) is not None


class CountFormat:
    """Reads the counts of one column, with or without thousands separators.

    Whether 8.125 is about eight or about eight thousand is settled by `--decimal`, by the other cells, or by commas
    between the fields, which go with a decimal point. Otherwise it is refused.

    >>> CountFormat({"6.378", "43.897.356"}, ";").read("6.378"), CountFormat({"8.125"}, ",").read("8.125")
    (Decimal('6378'), Decimal('8.125'))
    """

    def __init__(self, column: Collection[str], delimiter: str, decimal: str | None = None) -> None:
        self._shown = {DECIMAL_MARKS[decimal]} if decimal else _decimal_marks_shown(column)
        self._marks = self._shown or ({"."} if delimiter == "," else set())
        self.notes: set[str] = set()
        self.other_reading = ""

    def read(self, token: str) -> Decimal:
        value, grouped = number(token), _GROUPED.fullmatch(token)
        if grouped:
            thousands = Decimal(re.sub(r"\D", "", grouped["whole"]) + (grouped["decimals"] or "").replace(",", "."))
            if value is not None and len(self._marks) != 1:
                raise ValueError(
                    f"could be {value.normalize():f} or {thousands}; say which mark is the decimal one with "
                    "--decimal point or --decimal comma, or write counts without separators"
                )
            if value is None or grouped["mark"] not in self._marks:
                value = thousands
                self.notes.add(f"{grouped['mark']!r} separates thousands")
            elif not self._shown:
                self.other_reading = f" If {token} means {thousands}, say --decimal comma."
        if value is None or not 0 <= value <= MAX_COUNT:
            raise ValueError(f"is not a number from 0 to {MAX_COUNT:.0e}")
        if re.search(r"[.,]\d+[eE]", token) and int(value.as_tuple().exponent) > 0:
            raise ValueError("has lost digits to scientific notation; save the counts in full")
        return value


def _decimal_marks_shown(column: Collection[str]) -> set[str]:
    """By the cells that have only one reading."""
    marks = set()
    for token in column:
        grouped = _GROUPED.fullmatch(token)
        if not grouped:
            marks |= set(token) & set(".,")
        elif grouped["decimals"]:
            marks.add(grouped["decimals"][0])
        elif number(token) is None and grouped["mark"] in _OTHER_MARK:
            marks.add(_OTHER_MARK[grouped["mark"]])
    return marks


def is_no_value(token: str) -> bool:
    """Whether a cell only says that its value is missing, as NaN, n/a and a spreadsheet's #REF! do."""
    return _NO_VALUE.fullmatch(token) is not None or SPREADSHEET_ERROR.fullmatch(token) is not None


def is_whole(token: str) -> bool:
    """Whether a cell could be a whole number, with or without thousands separators."""
    value = number(token)
    return _GROUPED.fullmatch(token) is not None or (value is not None and value == value.to_integral_value())
