"""Rounds as time, at a number of rounds a second."""

DAY = 86_400
DERIVED = ("duration_seconds", "key_bits_per_day")
FIELDS = ("event_rate", *DERIVED)
"""The fields of a plan that are about time, and bear on no run."""
_UNITS = (("years", 365.25 * DAY), ("days", DAY), ("hours", 3600), ("minutes", 60))


def duration(rounds: int | None, event_rate: float | None) -> float | None:
    """The seconds that these rounds take; None if the rounds or the rate are not known."""
    return None if rounds is None or event_rate is None else rounds / event_rate


def pace_fields(rounds: int, net_bits: int, event_rate: float | None) -> dict[str, float]:
    """A run's duration and the key bits a day, if runs follow each other without a pause and are all accepted."""
    if event_rate is None:
        return {}
    return {"duration_seconds": rounds / event_rate, "key_bits_per_day": net_bits * DAY * event_rate / rounds}


def duration_text(seconds: float | None) -> str:
    """
    >>> duration_text(0.5), duration_text(30_000), duration_text(4e9), duration_text(None)
    ('0.5 seconds', '8.33 hours', '127 years', 'never')
    """
    if seconds is None:
        return "never"
    name, unit = next(((name, unit) for name, unit in _UNITS if seconds >= 2 * unit), ("seconds", 1))
    return f"{seconds / unit:.3g} {name}"
