"""The entropy of one round, in bits."""

from dataclasses import dataclass
from math import log2, sqrt
from typing import TypeVar

from .arithmetic import Floats

_Number = TypeVar("_Number", float, Floats)
"""Or a ball."""

MAX_WIN = (2 + sqrt(2)) / 4
"""Tsirelson's bound on the probability of winning the CHSH game."""


def binary_entropy(p: float) -> float:
    """h(p), the entropy of a bit that is 1 with probability p.

    >>> binary_entropy(0.5), binary_entropy(0)
    (1.0, 0.0)
    """
    return -p * log2(p) - (1 - p) * log2(1 - p) if 0 < p < 1 else 0.0


def chsh_of_win(win: _Number) -> _Number:
    return 8 * win - 4


@dataclass(frozen=True, kw_only=True)
class Line:
    """The lower bound slope·(S − 2) + intercept on Eve's uncertainty about Alice's bit."""

    slope: float
    intercept: float

    def at_chsh(self, chsh: _Number) -> _Number:
        return self.slope * (chsh - 2) + self.intercept

    def at_win(self, win: _Number) -> _Number:
        return self.at_chsh(chsh_of_win(win))


@dataclass(frozen=True)
class LineBound:
    """The statement ½H(Â₀|E) + ½H(Â₁|E) ≥ line(S), where Âₓ is Alice's output for the input x after her flip."""

    line: Line
    flip: float
