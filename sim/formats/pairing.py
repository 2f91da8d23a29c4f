"""Find the column that numbers a file's rounds. It shows a round that stands twice, or that one party has lost."""

import re
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.formats import cells
from sim.formats.header import Header

_TRIAL_WORD = re.compile(r"trial|round|event|shot|pair|herald|seq|attempt|pulse|sync")
_NUMBER_WORD = re.compile(r"id|no|nr|n|i|num|number|sample")
_TIME_WORD = re.compile(r"time\w*|stamp|clock|date|t|ts|[munp]?s")

Trials = NDArray[Any]
"""Whole numbers, or else objects: each trial's number or text."""


def trial_places(headers: list[Header]) -> list[int | None]:
    """The column of each file that is most likely to number its rounds, if any does."""
    places = []
    for header in headers:
        others = [other.sample(place) for other in headers if other is not header for place in other.unused]
        ranks = {place: rank for place in header.unused if (rank := _rank(header, place, others))}
        places.append(header.places.get("trial", max(ranks, key=ranks.__getitem__, default=None)))
    return places


def _rank(header: Header, place: int, others: list[list[str]]) -> tuple[int, int] | None:
    """A column that only counts the rows of its own file comes last, as it cannot show that one was lost."""
    name, sample = header.names[place].casefold(), header.sample(place)
    words, trials = re.findall(r"[^\W_]+", name), as_trials(sample)
    distinct = len(set(sample))
    if any(map(_TIME_WORD.fullmatch, words)) or distinct < min(3, len(sample)):
        return None
    if _TRIAL_WORD.search(name):
        return 4, distinct
    counts_up = trials.dtype != object and len(trials) > 1 and np.mean(np.diff(trials) == 1) > 0.9
    is_row_index = name == "index" or name.startswith(("column ", "unnamed"))
    in_common = max((len(set(trials.tolist()) & set(as_trials(other).tolist())) for other in others), default=0)
    if in_common > 0.8 * len(sample) and not (is_row_index and counts_up):
        return 3, distinct
    if _NUMBER_WORD.fullmatch(name.rstrip(".")) and is_rising(sample):
        return 2, distinct
    return (1, distinct) if counts_up else None


def numbers_its_rounds(header: Header, place: int) -> bool:
    """Whether a column is named as the trial number, and begins to count up. An index of rows may start again."""
    name, trials = header.names[place].casefold(), as_trials(header.sample(place))
    is_named = _TRIAL_WORD.search(name) or _NUMBER_WORD.fullmatch(name.rstrip("."))
    is_time = any(map(_TIME_WORD.fullmatch, re.findall(r"[^\W_]+", name)))
    if not is_named or is_time or trials.dtype == object or len(trials) < 10:
        return False
    steps = np.diff(trials)
    return bool(np.mean(steps > 0) > 0.4 and steps.min() >= 0)  # even with every row twice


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
