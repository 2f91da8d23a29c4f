"""Choose the claim of a published theorem: climb over flips and lines, and search the continuous parameters at each."""

from collections.abc import Iterator, Sequence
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
from security.search.quick.renyi import FINEST
from security.search.rates import flips_for, lines_for
from security.search.work import note_step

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
        f, k = min(self.rates, key=sum) if self.hopeless else max(self.rates, key=lambda pair: self.rates[pair])
        return _Candidate(indices=(f, k, 0), coordinates=(0.0,) * self.family.dimensions, bits=0, efficiency=0)

    def refine(self, rounds: int, candidate: _Candidate, *, step: float, tolerance: float) -> _Candidate:
        note_step("choosing parameters")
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

    def climb(self, rounds: int, start: _Candidate, *, step: float = 0.7, tolerance: float = 1e-5) -> _Candidate:
        """Move to better flips and lines. They are ranked at the present point: cheap, and right to first order."""

        def score(candidate: _Candidate) -> float:
            return candidate.bits if candidate.bits > 0 else candidate.efficiency

        def moved(indices: _Indices) -> _Candidate:
            bits = self.family.estimate(
                replace(self.goal, rounds=rounds), self.entropy_bound(indices), best.coordinates
            )
            return replace(best, indices=indices, bits=bits, efficiency=bits / (rounds * self.rates[indices[:2]]))

        best = self.refine(rounds, start, step=step, tolerance=tolerance)
        visited = {best.indices}
        while rivals := [moved(indices) for indices in self.neighbours(best.indices) if indices not in visited]:
            rival = max(rivals, key=score)
            visited.add(rival.indices)
            rival = self.refine(rounds, rival, step=0.3, tolerance=tolerance)
            if score(rival) <= score(best):
                break
            best = rival
        return best

    def claim(self, rounds: int, start: _Candidate | None = None) -> CountingClaim:
        best = self.climb(rounds, start or self.start())
        best = self.refine(rounds, best, step=0.3, tolerance=1e-9 if best.bits > 0 else 1e-5)
        return self.settled(rounds, best)

    def settled(self, rounds: int, candidate: _Candidate) -> CountingClaim:
        goal = replace(self.goal, rounds=rounds)
        claim = self.family.settle(goal, self.entropy_bound(candidate.indices), candidate.coordinates)
        return claim if self.goal.ec_max is None else replace(claim, ec_max=self.goal.ec_max)


def best_claim(goal: Goal) -> CountingClaim:
    """The claim with the longest key; with no key, the one that comes closest.

    A cap set by hand replaces the computed one last. It would otherwise make noise look free.
    """
    return _Search(goal).claim(goal.rounds)


def net_keys(goal: Goal, rounds: Sequence[int]) -> Iterator[int]:
    """The net key for rising numbers of rounds, to about 0.1%. Each search starts where the last one ended."""
    search = _Search(goal)
    search.goal = replace(goal, rate_tolerance=max(FINEST, 1e-6 * max(search.rates.values())))
    candidate = search.start()
    for count in rounds:
        candidate = search.climb(count, candidate, step=0.4, tolerance=3e-4)
        claim = search.settled(count, candidate)
        yield max(0, claim.fixed_length - claim.secret_inputs * count)


def gains_a_bit(claim: CountingClaim) -> bool:
    return claim.fixed_length > claim.secret_inputs * claim.rounds


def fewest_rounds(goal: Goal) -> int | None:
    """The number of rounds from which on there is a key, rounded up to three digits, or None if there is none."""
    return next(fewest_rounds_in_turn([goal]))


def claim_near_first_key(goal: Goal) -> CountingClaim | None:
    """A claim with a key, from where `fewest_rounds` found one. So near to none, `best_claim` can miss it."""
    search = _Search(goal)
    found = None if search.hopeless else _near_the_first_key(search, None)
    if not found or goal.rounds < 0.9 * found[0]:
        return None
    claims = search.settled(goal.rounds, found[1]), search.claim(goal.rounds, found[1])
    return max(filter(gains_a_bit, claims), key=lambda claim: claim.fixed_length, default=None)


def fewest_rounds_in_turn(goals: Sequence[Goal]) -> Iterator[int | None]:
    """`fewest_rounds` for goals whose devices differ only a little. Each search starts where the last one ended."""
    found = None
    for search in map(_Search, goals):
        near = found if found and search.rates[found[1].indices[:2]] > 0 else None
        found = None if search.hopeless else _near_the_first_key(search, near)
        yield _first_with_key(search, round_up(found[0]), found[1]) if found else None


def _near_the_first_key(search: _Search, near: tuple[float, _Candidate] | None) -> tuple[float, _Candidate] | None:
    """The share of the entropy that finite size takes falls about as a power of the rounds. Find where it is 1."""
    rounds, candidate = near or (1e8, search.start())
    size, last = log(rounds), None
    power = -0.36  # a first guess, which each pair of points then replaces
    stride = 0.1 if near else 8.0
    for _ in range(25):
        # While the rounds still move far, a rough optimum will do.
        tolerance = min(max(1e-3 * stride, 1e-4), 3e-3)
        candidate = search.climb(round(exp(size)), candidate, step=0.7 if stride > 1 else 0.3, tolerance=tolerance)
        lost = log(max(1 - candidate.efficiency, 1e-9))
        if last and abs(size - last[0]) > 0.05:
            power = max(-1.0, min(-0.02, (lost - last[1]) / (size - last[0])))
        last, size = (size, lost), max(size + max(-4, min(8, -lost / power)), log(MIN_ROUNDS))
        if size > log(_COUNTLESS):
            return None
        stride = abs(size - last[0])
        if stride < 0.01 and tolerance <= 3e-4:
            break
    return exp(size), candidate


def _first_with_key(search: _Search, rounds: int, near: _Candidate) -> int:
    """Go up from an estimate until the exact claim has a key. Only a cap set by hand makes that take long."""

    def lacks_key(count: int) -> bool:
        if count > MAX_ROUNDS or gains_a_bit(search.settled(count, near)):
            return False
        return not gains_a_bit(search.claim(count, near))

    third_digit: int = 10 ** max(0, len(str(rounds)) - 3)
    nearby = range(rounds - third_digit, int(1.005 * rounds) + third_digit + 1, third_digit)
    for count in map(round_up, nearby):  # nearly always, no further search is needed
        if MIN_ROUNDS <= count <= MAX_ROUNDS and gains_a_bit(search.settled(count, near)):
            return count
    too_few, growth = rounds, 1.003
    while lacks_key(rounds):
        too_few, rounds, growth = rounds, round_up(rounds * growth), growth**3
    while rounds > 1.02 * too_few and (middle := round_up((rounds * too_few) ** 0.5)) < rounds:
        too_few, rounds = (middle, rounds) if lacks_key(middle) else (too_few, middle)
    return rounds
