"""What the published theorems share: a Bell check that counts won and lost tests, and for most two entropy lines.

Labels such as eq:keylength are those of Tan et al., "Improved DIQKD protocols with finite-size analysis".
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arithmetic import BALLS, Real, ball
from .claim import Claim, KeyBudget
from .entropy import Line, LineBound
from .outcomes import Counts, tests_and_wins

KEY_SHARE = {"sifted": 0.5, "preshared": 1, "coordinated": 1, "single-basis": 1}
"""By protocol: the share of the untested rounds that give a key bit."""


@dataclass(frozen=True, kw_only=True)
class AcceptanceRegion:
    """A run passes if each of its counts (lost, won, untested) lies between `low` and `high`, both included."""

    low: tuple[int, int, int]
    high: tuple[int, int, int]

    @classmethod
    def from_limits(cls, *, min_wins: int, max_losses: int, rounds: int) -> Self:
        return cls(low=(0, max(min_wins, 0), 0), high=(min(max_losses, rounds), rounds, rounds))

    @property
    def min_wins(self) -> int:
        return self.low[1]

    @property
    def max_losses(self) -> int:
        return self.high[0]

    def accepts(self, losses: ArrayLike, wins: ArrayLike, rounds: int) -> NDArray[np.bool_]:
        counts = (np.asarray(losses), np.asarray(wins), rounds - np.add(losses, wins))
        passed = np.array(True)
        for count, low, high in zip(counts, self.low, self.high, strict=True):
            passed = passed & (low <= count) & (count <= high)
        return passed


@dataclass(frozen=True, kw_only=True, eq=False)
class CountingClaim(Claim):
    w_exp: float
    """The expected probability of winning a test."""
    delta_tol: float
    """How far below `w_exp` the Bell check lets a run fall."""

    @property
    @abstractmethod
    def region(self) -> AcceptanceRegion: ...

    @property
    def min_wins(self) -> int:
        return self.region.min_wins

    @property
    def max_losses(self) -> int:
        return self.region.max_losses

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"min_wins": self.min_wins, "max_losses": self.max_losses}

    def test_trials(self) -> tuple[int, float]:
        """The number of rounds that may be tests, and the chance that each is one."""
        return self.rounds, self.gamma

    def accepts(self, counts: Counts) -> bool:
        tests, wins = tests_and_wins(counts)
        return bool(self.region.accepts(tests - wins, wins, self.rounds))

    def conditions(self) -> dict[str, bool]:
        epsilons = {f"0 < {name} ≤ 1": 0 < value <= 1 for name, value in self.parameters.items() if "eps" in name}
        return epsilons | {
            "0 < gamma < 1": 0 < self.gamma < 1,
            "0 ≤ flip ≤ 0.5": 0 <= self.flip <= 0.5,
            "0 < w_exp < 1": 0 < self.w_exp < 1,
        }


@dataclass(frozen=True, kw_only=True, eq=False)
class LineClaim(CountingClaim):
    key_line: Line
    """r_p, which bounds the entropy of a key round, with its flip."""
    test_line: Line
    """r_0, which bounds that of a test."""

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        lines = {kind: asdict(data.pop(f"{kind}_line")) for kind in ("key", "test")}
        return data | {"bounds": lines}

    @abstractmethod
    def formula(self, math: Any) -> KeyBudget:
        """The key length, with the functions of `FLOATS` or of `BALLS`."""

    def budget(self) -> KeyBudget:
        return self.in_balls().formula(BALLS)

    def in_balls(self) -> Self:
        key, test = (
            Line(slope=ball(own.slope), intercept=ball(own.intercept)) for own in (self.key_line, self.test_line)
        )
        return replace(
            self,
            gamma=ball(self.exact_gamma()),
            w_exp=ball(self.w_exp),
            delta_tol=ball(self.delta_tol),
            key_line=key,
            test_line=test,
            parameters={name: ball(value) for name, value in self.parameters.items()},
        )

    def exact_gamma(self) -> Fraction:
        return Fraction(self.gamma)

    def hashed_rounds(self) -> Real:
        return self.rounds

    def round_entropy(self, win: Real) -> Real:
        """g(w) of eq:keylength: the entropy that one round accumulates, with any secret input."""
        key, test = self.key_line.at_win(win), self.test_line.at_win(win)
        return self.secret_inputs + (1 - self.gamma) * KEY_SHARE[self.protocol] * key + self.gamma * test

    def hashing(self, math: Any) -> Real:
        """The tag, and 2·log(1/ε_PA) − 2 from the leftover hashing lemma, eq:LHL."""
        return self.tag_bits - 2 * math.log(self.parameters["eps_pa"], 2) - 2

    def limits(self) -> tuple[Fraction, Fraction]:
        """The least wins, (w_exp − δ_tol)·γn, and the most losses, (1 − w_exp + δ_tol)·γn."""
        tests = self.exact_gamma() * self.rounds
        wins = (Fraction(self.w_exp) - Fraction(self.delta_tol)) * tests
        return wins, tests - wins

    @property
    def region(self) -> AcceptanceRegion:
        wins, losses = self.limits()
        return AcceptanceRegion.from_limits(min_wins=math.ceil(wins), max_losses=math.floor(losses), rounds=self.rounds)

    def bounds(self) -> Mapping[str, LineBound]:
        return {"key line": LineBound(self.key_line, self.flip), "test line": LineBound(self.test_line, 0.0)}

    def conditions(self) -> dict[str, bool]:
        return super().conditions() | {"no line falls": self.key_line.slope >= 0 and self.test_line.slope >= 0}
