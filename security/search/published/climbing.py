"""Choose the claim of a published theorem: climb over flips and lines, and search the continuous parameters at each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import asinh, exp, log

import numpy as np
from scipy.optimize import minimize

from security.forecast.asymptotic import key_bit_entropy
from security.proofs.claim_file import MAX_ROUNDS, MIN_ROUNDS
from security.proofs.collective import CollectiveClaim, CoordinatedClaim
from security.proofs.counting import KEY_SHARE, CountingClaim
from security.proofs.general import GeneralClaim
from security.proofs.renyi import RenyiClaim
from security.proofs.theorems import PUBLISHED
from security.search.goal import EVEN, Goal, round_up
from security.search.published.family import EntropyBound, Family
from security.search.published.renyi import Renyi
from security.search.published.with_lines import Collective, Coordinated, General
from security.search.rates import flips_for, lines_for

_FAMILIES: dict[type[CountingClaim], Family] = {
    GeneralClaim: General(),
    CollectiveClaim: Collective(),
    CoordinatedClaim: Coordinated(),
    RenyiClaim: Renyi(),
}
_COUNTLESS = 10**26
"""More rounds than this count as infinitely many."""

_Indices = tuple[int, int, int]
"""Indices of the flip, the key line and the test line."""


@dataclass(frozen=True, kw_only=True)
class _Candidate:
    indices: _Indices
    coordinates: tuple[float, ...]
    bits: float
    efficiency: float
    """The key over the most that as many rounds could give. Unlike `bits`, it still guides when it is negative."""


class _Search:
    def __init__(self, goal: Goal) -> None:
        self.goal, self.family = goal, _FAMILIES[PUBLISHED[goal.protocol, goal.security]]
        self.flips = flips_for(goal.protocol, goal.bounds) if goal.flip is None else (goal.flip,)
        self.test_lines = lines_for(goal.protocol, 0.0, goal.bounds)
        costs = [goal.ec_cost(1e20, 1e-12, flip, goal.completeness / 2, EVEN) / 1e20 for flip in self.flips]
        self.rates = {
            (f, k): KEY_SHARE[goal.protocol] * key_bit_entropy(goal.w_exp, flip, line) - costs[f]
            for f, flip in enumerate(self.flips)
            for k, line in enumerate(lines_for(goal.protocol, flip, goal.bounds))
        }
        """The asymptotic key a round, by the indices of the flip and the key line."""

    def entropy_bound(self, indices: _Indices) -> EntropyBound:
        flip = self.flips[indices[0]]
        key_line = lines_for(self.goal.protocol, flip, self.goal.bounds)[indices[1]]
        return EntropyBound(flip=flip, key_line=key_line, test_line=self.test_lines[indices[2]])

    @property
    def hopeless(self) -> bool:
        return max(self.rates.values()) <= 0

    def start(self) -> _Candidate:
        f, k = max(self.rates, key=lambda fk: -sum(fk) if self.hopeless else self.rates[fk])
        return _Candidate(indices=(f, k, 0), coordinates=(0.0,) * self.family.dimensions, bits=0, efficiency=0)

    def refine(self, rounds: int, candidate: _Candidate, *, step: float, tolerance: float) -> _Candidate:
        goal, entropy_bound = replace(self.goal, rounds=rounds), self.entropy_bound(candidate.indices)
        size = self.family.dimensions
        scale = rounds * max(abs(self.rates[candidate.indices[:2]]), 1e-12)

        def loss(coordinates: np.ndarray) -> float:
            return -asinh(self.family.estimate(goal, entropy_bound, coordinates.tolist()) / scale)

        start = np.clip(candidate.coordinates, -6, 6)
        simplex = start + step * np.vstack([np.zeros(size), np.eye(size)])
        options = {"initial_simplex": simplex, "fatol": tolerance, "xatol": np.inf, "maxfev": 120 * size}
        coordinates = tuple(minimize(loss, start, method="Nelder-Mead", options=options).x.tolist())
        bits = self.family.estimate(goal, entropy_bound, coordinates)
        return _Candidate(indices=candidate.indices, coordinates=coordinates, bits=bits, efficiency=bits / scale)

    def neighbours(self, indices: _Indices) -> Iterator[_Indices]:
        for axis, step in ((0, -2), (0, 2), (1, -2), (1, 2), (0, -1), (0, 1), (1, -1), (1, 1), (2, 1), (2, -1)):
            f, k, t = (index + step * (i == axis) for i, index in enumerate(indices))
            if self.rates.get((f, k), 0) > 0 and 0 <= t < len(self.test_lines):
                yield f, k, t

    def climb(self, rounds: int, start: _Candidate) -> _Candidate:
        """Neighbours are compared at the present point, which costs little and errs only to second order."""

        def score(candidate: _Candidate) -> float:
            return candidate.bits if candidate.bits > 0 else candidate.efficiency

        def moved(indices: _Indices) -> _Candidate:
            bits = self.family.estimate(
                replace(self.goal, rounds=rounds), self.entropy_bound(indices), best.coordinates
            )
            return replace(best, indices=indices, bits=bits, efficiency=bits / (rounds * self.rates[indices[:2]]))

        best = self.refine(rounds, start, step=0.7, tolerance=1e-5)
        visited = {best.indices}
        while rivals := [moved(indices) for indices in self.neighbours(best.indices) if indices not in visited]:
            rival = max(rivals, key=score)
            visited.add(rival.indices)
            rival = self.refine(rounds, rival, step=0.3, tolerance=1e-5)
            if score(rival) <= score(best):
                break
            best = rival
        return best

    def claim(self, rounds: int) -> CountingClaim:
        best = self.climb(rounds, self.start())
        best = self.refine(rounds, best, step=0.3, tolerance=1e-9 if best.bits > 0 else 1e-5)
        claim = self.family.settle(
            replace(self.goal, rounds=rounds), self.entropy_bound(best.indices), best.coordinates
        )
        return claim if self.goal.ec_max is None else replace(claim, ec_max=self.goal.ec_max)


def best_claim(goal: Goal) -> CountingClaim:
    """The claim with the longest key; with no key, the one that comes closest.

    A cap set by hand replaces the computed one last. It would otherwise make noise look free.
    """
    return _Search(goal).claim(goal.rounds)


def gains_a_bit(claim: CountingClaim) -> bool:
    return claim.fixed_length > claim.secret_inputs * claim.rounds


def fewest_rounds(goal: Goal) -> int | None:
    """The number of rounds from which on there is a key, rounded up to three digits, or None if there is none."""
    search = _Search(goal)
    if search.hopeless:
        return None
    # The share of the entropy that finite size takes falls about as a power of the rounds. Find where it is 1.
    candidate, size, power, last = search.start(), log(1e8), -0.36, None
    for _ in range(25):
        candidate = search.climb(round(exp(size)), candidate)
        lost = log(max(1 - candidate.efficiency, 1e-9))
        if last and abs(size - last[0]) > 0.05:
            power = max(-1.0, min(-0.02, (lost - last[1]) / (size - last[0])))
        last, size = (size, lost), max(size + max(-4, min(8, -lost / power)), log(MIN_ROUNDS))
        if size > log(_COUNTLESS):
            return None
        if abs(size - last[0]) < 0.01:
            break
    return _first_with_key(search, round_up(exp(size)))


def _first_with_key(search: _Search, rounds: int) -> int:
    """Go up from an estimate until the exact claim has a key. Only a cap set by hand makes that take long."""

    def lacks_key(count: int) -> bool:
        return count <= MAX_ROUNDS and not gains_a_bit(search.claim(count))

    too_few, growth = rounds, 1.003
    while lacks_key(rounds):
        too_few, rounds, growth = rounds, round_up(rounds * growth), growth**3
    while rounds > 1.02 * too_few and (middle := round_up((rounds * too_few) ** 0.5)) < rounds:
        too_few, rounds = (middle, rounds) if lacks_key(middle) else (too_few, middle)
    return rounds
