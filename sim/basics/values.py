"""Read the values of options, whether they come as text from a shell or as numbers from Python or TOML."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from math import pi
from numbers import Integral, Real
from typing import Any

from sim.basics.errors import InputError
from sim.basics.rounding import down, up

MAX_SEED = 2**63 - 1
_UNITS: dict[str, dict[str, float | str]] = {
    "s": {"ns": "1e-9", "us": "1e-6", "ms": "1e-3", "s": 1, "min": 60, "h": 3600, "d": 86400, "y": 31557600},
    "km": {"m": "1e-3", "km": 1},
    "rad": {"mrad": "1e-3", "rad": 1, "deg": pi / 180},
    "Hz": {"mHz": "1e-3", "Hz": 1, "kHz": "1e3", "MHz": "1e6", "GHz": "1e9"},
}
"""For each unit in which we compute, those that may be written in its place, with their sizes."""
_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "us": ("µs", "μs"),
        "s": ("sec", "second", "seconds"),
        "min": ("minute", "minutes"),
        "h": ("hour", "hours"),
        "d": ("day", "days"),
        "y": ("year", "years"),
        "deg": ("°", "degree", "degrees"),
        "Hz": ("hz", "/s"),
        "kHz": ("khz", "KHz"),
    }.items()
    for spelling in spellings
}


def flag(name: str) -> str:
    """The option of a keyword. A name that begins with "set " is a parameter of a source."""
    return "--" + name.rstrip("_").replace("_", "-")


def warn_of_no_effect(name: str, reason: str) -> None:
    logging.getLogger(__name__).warning(f"Warning: {flag(name)} has no effect here, as {reason}.")


def quoted(value: object) -> str:
    """Users' text for a message: short, and on one line."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _decimal(name: str, value: object) -> Decimal:
    if isinstance(value, str):
        text = value.strip()
    elif isinstance(value, Real) and not isinstance(value, bool):
        if isinstance(value, Integral) and int(value).bit_length() > 1024:  # Python refuses to print the longest
            raise InputError(f"{flag(name)} must be a number of at most 300 digits.")
        text = str(int(value)) if isinstance(value, Integral) else repr(float(value))
    else:
        text = ""
    try:
        number = Decimal(text.removesuffix("%").strip())
    except InvalidOperation:
        hint = "; write a decimal point, and no separators but _" if "," in text else ""
        raise InputError(f"{flag(name)} must be a number, got {quoted(value)}{hint}.") from None
    if not number.is_finite() or abs(number.adjusted()) > 400:
        raise InputError(f"{flag(name)} must be a finite number, got {quoted(value)}.")
    return number / 100 if text.endswith("%") else number


def whole(name: str, value: object, low: int, high: int) -> int:
    """
    >>> whole("rounds", "1e7", 1, 10**15), whole("rounds", "10_000", 1, 10**15)
    (10000000, 10000)
    """
    number = _decimal(name, value)
    if not low <= number <= high or number != int(number):
        is_large_power_of_ten = high > 9999 and str(high).rstrip("0") == "1"
        most = f"{high:.0e}".replace("+", "").replace("e0", "e") if is_large_power_of_ten else high
        raise InputError(f"{flag(name)} must be a whole number between {low} and {most}, got {value}.")
    return int(number)


def real(name: str, value: object, low: float, high: float, *, hint: str = "") -> float:
    """
    >>> real("noise", "2%", 0, 0.5)
    0.02
    """
    number = float(_decimal(name, value)) + 0.0
    if not low <= number <= high:
        looks_like_percent = high <= 1 and number >= 1 and low <= number / 100 <= high
        if not hint and looks_like_percent and "%" not in str(value):
            hint = f"for {number:g} percent write {number / 100:g} or {number:g}%"
        raise InputError(
            f"{flag(name)} must be between {up(low, '.6g')} and {down(high, '.6g')}, "
            f"got {value}{'; ' + hint if hint else ''}."
        )
    return number


def suggestion(word: str, known: Collection[str]) -> str:
    close = get_close_matches(word, known, n=1)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(known)}."


def one_of(name: str, value: object, known: Collection[str]) -> str:
    word = str(value).strip().lower()
    if word not in known:
        raise InputError(f"{flag(name)} must be one of {', '.join(known)}, got {quoted(value)}.")
    return word


def number_text(value: object) -> str:
    """
    >>> number_text(1e6), number_text((0.9, 0.95)), number_text("ldpc")
    ('1,000,000', '0.9 and 0.95', 'ldpc')
    """
    if isinstance(value, tuple | list):
        return " and ".join(map(number_text, value))
    return f"{value:,.12g}" if isinstance(value, Real) else str(value)


def split(value: object, separator: str) -> Sequence[Any]:
    """The parts of a text, or the items of a list or tuple. Any other value is a single part."""
    if isinstance(value, str):
        return value.split(separator)
    return value if isinstance(value, list | tuple) else [value]


def assignments(option: str, given: object) -> dict[str, Any]:
    """Values by name, from a dict or from texts NAME=VALUE. The names get `_` for `-`.

    >>> assignments("set", ["fibre-loss = 0.3"])
    {'fibre_loss': '0.3'}
    """
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        texts = list(map(str, given if isinstance(given, list | tuple) else [given]))
        if bad := [text for text in texts if "=" not in text]:
            raise InputError(f"{flag(option)} takes NAME=VALUE, got {quoted(bad[0])}.")
        pairs = [(name, value.strip()) for name, _, value in (text.partition("=") for text in texts)]
    names = [str(name).strip().replace("-", "_") for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{flag(option)} gives {quoted(twice[0].replace('_', '-'))} twice; remove one.")
    return {name: value for name, (_, value) in zip(names, pairs, strict=True) if value is not None}


def quantity(name: str, value: object, unit: str, low: float, high: float, *, hint: str = "") -> float:
    """A number in this `unit`, which may be empty. The value may name that unit, or another of its kind.

    >>> quantity("duration", "90min", "s", 0, 1e9), quantity("distance", "500 m", "km", 0, 10)
    (5400.0, 0.5)
    """
    if unit and isinstance(value, str) and (found := re.fullmatch(r"\s*(.*?[\d.])\s*([^\d\s.%]+)\s*", value)):
        sizes, written = _UNITS.get(unit, {unit: 1}), _SPELLINGS.get(found[2], found[2])
        if written not in sizes:
            raise InputError(f"{flag(name)} has the unknown unit {quoted(found[2])}; use {', '.join(sizes)}.")
        value = str(_decimal(name, found[1]) * Decimal(sizes[written]))
    return real(name, value, low, high, hint=hint or (unit and f"its unit is {unit}"))


def in_base_unit(name: str, text: str) -> float:
    """A number that may name any unit, in the unit of that kind in which we compute.

    >>> in_base_unit("duration", "2h"), in_base_unit("noise", "2%")
    (7200.0, 0.02)
    """
    written = re.split(r"[\d.]", text)[-1].strip()
    unit = next((unit for unit, sizes in _UNITS.items() if _SPELLINGS.get(written, written) in sizes), "")
    return quantity(name, text, unit, -1e300, 1e300)
