"""Match Alice's file with Bob's by their trial numbers. One lost line would pair every later round wrongly."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.lab import cells
from sim.lab.header import Header

_TRIAL_NAME = re.compile(
    r"(trial|round|event|shot|pair|seq|sequence|sample|attempt|pulse)s?[ _-]?(id|no|nr|num|number|index|idx|#)?\.?"
    r"|id|index|idx|no\.?|nr\.?|n|i|#|number"
)
_TIME_NAME = re.compile(r"time|stamp|clock|tag|date|^ts?$|^t[ _\[(]")

Trials = NDArray[Any]
"""Whole numbers, or else objects: each trial's number or text."""


def trial_places(alice: Header, bob: Header) -> list[int | None]:
    """The column of each file that numbers its rounds, if there is one. In this order, that is a column

    with a name like "trial"; one that begins with the same whole numbers in both files; or one that counts up by one.
    """
    hers, his = _numbered(alice), _numbered(bob)
    return [_trial_place(alice, hers, his), _trial_place(bob, his, hers)]


def _trial_place(header: Header, own: dict[int, list[int]], other: dict[int, list[int]]) -> int | None:
    named = [place for place in header.unused if _is_named_trial(header, place)]
    shared = [place for place, numbers in own.items() if any(numbers[:3] == its[:3] for its in other.values())]
    counting = [place for place, numbers in own.items() if np.mean(np.diff(numbers) == 1) > 0.9]
    return header.places.get("trial", next(iter(named + shared + counting), None))


def _is_named_trial(header: Header, place: int) -> bool:
    sample = header.sample(place)
    return bool(_TRIAL_NAME.fullmatch(header.names[place].casefold())) and len(set(sample)) > 0.8 * len(sample)


def _numbered(header: Header) -> dict[int, list[int]]:
    """The first entries of the unused columns that hold rising whole numbers and are not times."""
    columns = {place: as_trials(header.sample(place)) for place in header.unused}
    return {
        place: numbers.tolist()
        for place, numbers in columns.items()
        if numbers.dtype != object and is_rising(header.sample(place))
        if not _TIME_NAME.search(header.names[place].casefold())
    }


def is_rising(tokens: list[str]) -> bool:
    numbers = [cells.number(token) for token in tokens]
    return len(numbers) > 1 and all(a is not None and b is not None and a < b for a, b in pairwise(numbers))


def as_trials(tokens: list[str]) -> Trials:
    """So that 7, 007 and 7.0 are one trial."""
    numbers = [cells.number(token) for token in tokens]
    trials = [
        int(number) if number is not None and abs(number) < 2**63 and number % 1 == 0 else token
        for token, number in zip(tokens, numbers, strict=True)
    ]
    return np.array(trials, np.int64 if all(isinstance(trial, int) for trial in trials) else object)
