"""Multilevel splitting, or subset simulation (Au and Beck 2001), for the chance of a rare abort.

Every run has a *figure* that grows as it nears an abort. Of a population of runs, those above a *level* are kept and
cloned. Each clone is moved by drawing a share of its rounds afresh, and keeps the move only if it stays above the
level. That gives a population of runs above the level, from which the next level is taken. The chance of being above
a level is the product of the shares that were kept on the way.

A pilot chooses the levels. Once they are fixed, a climb gives an unbiased estimate however badly the moves mix. Every
step of a clone's chain counts as a member, as in waste-free sequential Monte Carlo (Dau and Chopin 2022).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from security.proofs.arithmetic import Floats

Members = NDArray[Any]
"""One run in each place of the first axis."""

_KEPT = 0.15
"""The share of a population that the pilot puts above the next level."""
_ENOUGH = 0.04
"""The share of aborts in a population at which the pilot needs no further level."""
_DISTINCT = 12
"""The fewest distinct figures that the pilot leaves above a level. Copies of a few lucky runs would set it too high."""
_ACCEPTED = 0.2
"""The share of moves that the pilot wants to be accepted."""
_FIRST_SHARE, _MOST_LEVELS = 0.4, 60


class Runs(ABC):
    """The runs of one device under one plan."""

    chains: int
    steps: int
    """A population has so many chains of so many steps."""

    @abstractmethod
    def drawn(self, count: int, rng: np.random.Generator) -> Members:
        """Independent runs."""

    @abstractmethod
    def moved(self, members: Members, share: float, rng: np.random.Generator) -> Members:
        """The members, each with about this share of its rounds drawn afresh. Those rounds must be chosen blindly."""

    @abstractmethod
    def figures(self, members: Members) -> Floats:
        """Each member's figure: the higher, the nearer to an abort; infinite for an abort."""


class Level(NamedTuple):
    figure: float
    share: float
    """The share of the rounds that a move above this level draws afresh."""


class Stage(NamedTuple):
    """The members of one population that did not get above the next level. The last stage has all of its own."""

    weight: float
    """The probability that each member stands for. Over all stages of a climb these add up to 1."""
    members: Members


def climb(runs: Runs, levels: list[Level], rng: np.random.Generator) -> Iterator[Stage]:
    """The stages of one repeat. It ends early if no member gets above a level."""
    members, chance = runs.drawn(runs.chains * runs.steps, rng), 1.0
    for level in levels:
        above = runs.figures(members) > level.figure
        yield Stage(chance / len(members), members[~above])
        if not above.any():
            return
        members, chance = _cloned(runs, members[above], level, rng)[0], chance * float(above.mean())
    yield Stage(chance / len(members), members)


def pilot(runs: Runs, floor: float, rng: np.random.Generator, reached: Callable[[int, float], object]) -> list[Level]:
    """Levels that lead to the aborts, or to a chance below `floor`. `reached` is told each one's number and chance."""
    members, chance, share = runs.drawn(runs.chains * runs.steps, rng), 1.0, _FIRST_SHARE
    levels: list[Level] = []
    while chance > floor and len(levels) < _MOST_LEVELS:
        figures = runs.figures(members)
        candidates = np.unique(figures)
        candidates = candidates[: -min(_DISTINCT, (len(candidates) + 1) // 2)]
        if np.isinf(figures).mean() >= _ENOUGH or not len(candidates):
            break
        kept = (figures > candidates[:, None]).mean(axis=1)
        best = int(np.argmin(abs(np.log(kept / _KEPT))))
        levels.append(Level(float(candidates[best]), share))
        chance *= float(kept[best])
        reached(len(levels), chance)
        members, accepted = _cloned(runs, members[figures > candidates[best]], levels[-1], rng)
        share = min(1.0, share * float(np.clip(accepted / _ACCEPTED, 0.5, 1.5)) * len(levels) / (len(levels) + 1))
    return levels


def _cloned(runs: Runs, kept: Members, level: Level, rng: np.random.Generator) -> tuple[Members, float]:
    """A population above the level, and the share of moves that were accepted. A refused move is never tried again."""
    steps, accepted = [kept[np.resize(rng.permutation(len(kept)), runs.chains)]], []
    for _ in range(runs.steps - 1):
        proposed = runs.moved(steps[-1], level.share, rng)
        accepted.append(runs.figures(proposed) > level.figure)
        proposed[~accepted[-1]] = steps[-1][~accepted[-1]]
        steps.append(proposed)
    return np.concatenate(steps), float(np.mean(accepted))
