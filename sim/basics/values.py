"""Read the values of options, whether they come as text from a shell or as numbers from Python or TOML."""

import logging
import re
from collections.abc import Collection, Mapping
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from sim.basics.errors import InputError
from sim.basics.rounding import down, up

MAX_SEED = 2**63 - 1
_SECONDS = {"ns": "1e-9", "us": "1e-6", "ms": "1e-3"} | {
    name: length
    for names, length in {
        "s sec second seconds": "1",
        "min minute minutes": "60",
        "h hour hours": "3600",
        "d day days": "86400",
        "y year years": "31557600",
    }.items()
    for name in names.split()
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
        most = (
            f"{high:.0e}".replace("+", "").replace("e0", "e") if str(high).rstrip("0") == "1" and high > 9999 else high
        )
        raise InputError(f"{flag(name)} must be a whole number between {low} and {most}, got {value}.")
    return int(number)


def real(name: str, value: object, low: float, high: float, *, hint: str = "") -> float:
    """
    >>> real("noise", "2%", 0, 0.5)
    0.02
    """
    number = float(_decimal(name, value)) + 0.0
    if not low <= number <= high:
        if not hint and high <= 1 and number >= 1 and low <= number / 100 <= high and "%" not in str(value):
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


def assignments(option: str, given: object) -> dict[str, Any]:
    """From a dict, or from texts NAME=VALUE. The names get `_` for `-`.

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


def seconds(name: str, value: object, low: float, high: float) -> float:
    """A time, in seconds unless it names its unit.

    >>> seconds("duration", "90min", 0, 1e9), seconds("duration", "8 h", 0, 1e9), seconds("wait", "12µs", 0, 1)
    (5400.0, 28800.0, 1.2e-05)
    """
    if isinstance(value, str) and (found := re.fullmatch(r"\s*(.*[\d.])\s*([^\W\d_]+)\s*", value)):
        unit = found[2].replace("μ", "u").replace("µ", "u")
        if unit not in _SECONDS:
            raise InputError(
                f"{flag(name)} has the unknown unit {quoted(found[2])}; use ns, us, ms, s, min, h, d or y."
            )
        value = str(_decimal(name, found[1]) * Decimal(_SECONDS[unit]))
    return real(name, value, low, high, hint="it is a time in seconds")
