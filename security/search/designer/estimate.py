"""A quick estimate of what the score theorem gives, from the CHSH value alone. It proves nothing.

A score that is a tangent of the entropy, with the slope λ in the win probability, has about the variance
V = λ²·w(1 − w)/γ. To second order in β the key is then

    n·(tangent at the honest w) − (√(2 ln 2 · log(1/ε)) + z)·√(nV) − (error correction),

which is maximised on a grid. A score on the whole table can do better, and for a lossy device much better.
"""

from dataclasses import dataclass, replace
from functools import cache
from math import log, log2, sqrt

import numpy as np
from scipy.special import entr

from security.proofs.arithmetic import Floats
from security.proofs.claim_file import MAX_ROUNDS, MIN_ROUNDS
from security.proofs.entropy import MAX_WIN, binary_entropy
from security.proofs.score import MIN_BETA
from security.search.designer.program import Parameters
from security.search.goal import Biases, Goal, round_up
from security.search.lines import entropy_lines, tabulated_flips
from security.search.quick.renyi import one_basis_renyi_entropy

_WINS = 0.75 + (MAX_WIN - 0.75) * np.sin(np.linspace(0.05, 1.5, 40)) ** 2
_BOTH_BASES: list[Biases] = [(bias, bias) for bias in (0.5, 0.6, 0.7)]
_ONE_BASIS: list[Biases] = [(round(1 - rare, 4), 1.0) for rare in np.geomspace(0.45, 0.002, 16).tolist()]
_AROUND, _NEARBY = np.geomspace(0.01, 8, 48), np.geomspace(0.8, 1.25, 48)
"""Multiples of a guess of γ."""
_TEST_ENTROPY_RATIO = 1.6
"""The entropy of both outputs of a test, over that of Alice's alone. It is exact for local and for ideal devices."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    parameters: Parameters
    bits: float
    """The length of the net key; negative if there is none."""
    slope: float
    """The derivative of the mean score by the win probability."""

    @property
    def merit(self) -> float:
        return merit(self.bits, self.parameters.flip)


def entropy_left_by(flip: float) -> float:
    """1 − h(flip), the factor by which flips shrink a key; with 0.001 added, so that one may divide by it at 1/2."""
    return 1.001 - binary_entropy(flip)


def merit(bits: float, flip: float) -> float:
    """The figure that ranks designs: the key, or else its deficit, rescaled since flips shrink a deficit too."""
    return bits if bits > 0 else bits / entropy_left_by(flip)


def estimate(goal: Goal, biases: list[Biases] | None = None) -> Estimate:
    return _Grid(goal, biases).best(goal.rounds)


def quick_estimate(goal: Goal) -> Estimate:
    """As `estimate`, but climbing over the flips from the least. That may miss the best by a little."""
    return _Grid(goal).climbed(goal.rounds)


def starting_points(goal: Goal) -> list[Estimate]:
    """Biased inputs have two optima: with nearly even bases, and with Bob always in one."""
    return [estimate(goal, biases) for biases in (_ONE_BASIS, _BOTH_BASES)] if goal.biased else [estimate(goal)]


def estimated_fewest_rounds(goal: Goal) -> int | None:
    """About the fewest rounds that give a key; None if `MAX_ROUNDS` give none."""
    low, high, grid = float(MIN_ROUNDS), float(MAX_ROUNDS), _Grid(goal)
    far = grid.climbed(MAX_ROUNDS)
    if far.bits <= 0:
        far = grid.best(MAX_ROUNDS)
    if far.bits <= 0:
        return None
    flip = far.parameters.flip
    for _ in range(3):  # the best flip falls with the rounds
        while high > 1.004 * low:
            middle = sqrt(low * high)
            low, high = (low, middle) if grid.at_flip(round(middle), flip).bits > 0 else (middle, high)
        before, flip = flip, grid.best(round(high)).parameters.flip
        if flip == before:
            break
        low = max(MIN_ROUNDS, high / 1000)
    return round_up(high)


class _Grid:
    """The choices for one goal, at any number of rounds. Arrays are by [γ, biases, point of the tangent]."""

    def __init__(self, goal: Goal, biases: list[Biases] | None = None) -> None:
        self._goal = goal
        self._flips = tabulated_flips("certified") if goal.flip is None else (goal.flip,)
        self._biases = biases or (_BOTH_BASES + _ONE_BASIS if goal.biased else [goal.biases])
        self._inputs = np.array([[goal.inputs(gamma, pair) for pair in self._biases] for gamma in (0, 1)])
        """By [key round or test, biases, x, y]."""
        key = self._inputs[0].diagonal(axis1=1, axis2=2)
        self._sifted = key.sum(axis=1, keepdims=True)
        self._balance = 2 * key.min(axis=1, keepdims=True) / (self._sifted + 1e-300)
        self._unevenness = np.mean(0.25 / self._inputs[1, :, :, 2:], axis=(1, 2))[:, None]
        dropping = 0 if goal.keeps_bobs_bit else _entropy_b_given_a(goal.table)
        self._test_tangents = self._tangents(_TEST_ENTROPY_RATIO * _two_bases(0.0) - dropping)
        self._cached_for_flip = cache(self._for_flip)

    def best(self, rounds: int) -> Estimate:
        best = max((self.at_flip(rounds, flip) for flip in self._flips), key=lambda found: found.merit)
        return self.at_flip(rounds, best.parameters.flip, best.parameters)

    def climbed(self, rounds: int) -> Estimate:
        flips = self._flips
        at = cache(lambda place: self.at_flip(rounds, flips[place]))
        place = 0
        for stride in (4, 1):
            while True:
                rivals = (other for other in (place, place - stride, place + stride) if 0 <= other < len(flips))
                best = max(rivals, key=lambda other: at(other).merit)
                if best == place:
                    break
                place = best
        return self.at_flip(rounds, flips[place], at(place).parameters)

    def at_flip(self, n: int, flip: float, near: Parameters | None = None) -> Estimate:
        """The best estimate at one flip. The leak is a multiple of its Shannon limit, taken `near` the result."""
        goal, w = replace(self._goal, rounds=n), self._goal.w_exp
        guess = goal.gamma or (near.gamma if near else min(0.3, 8 * n ** (-1 / 3)))
        gammas = np.array([guess]) if goal.gamma else np.minimum(guess * (_NEARBY if near else _AROUND), 0.999)
        gamma: Floats = gammas[:, None, None]

        (key_entropy, key_slope), a_given_b = self._cached_for_flip(flip)
        test_entropy, test_slope = self._test_tangents
        pair = near.biases if near else goal.biases
        overhead = goal.leak(guess, flip, pair) / max(n * float((goal.inputs(guess, pair) * a_given_b).sum()), 1e-9)
        key_leak, test_leak = overhead * (self._inputs * a_given_b).sum(axis=(2, 3))[:, :, None]

        def mean(of_key_rounds: Floats, of_tests: Floats) -> Floats:
            return of_key_rounds + gamma * (of_tests - of_key_rounds)

        slope, share = mean(key_slope, test_slope), (1 - gamma) * self._sifted
        variance = slope**2 * (w * (1 - w) * self._unevenness / gamma) + share * (1 - 2 * flip) ** 2
        logarithm = -log2(goal.soundness)
        finite_size = (sqrt(2 * log(2) * logarithm) + goal.deviations) * sqrt(n) * np.sqrt(variance)
        bits = mean(n * (key_entropy - key_leak), n * (test_entropy - test_leak)) - finite_size
        if allow := goal.allow:  # Eve gains up to b in the win probability, and wins all the open rounds
            gain = allow.bias / 2 + allow.crosstalk * (1 - w)
            bits = bits - n * (slope * gain + allow.crosstalk * mean(key_entropy, test_entropy)) - goal.leakage(1e-6)
        best = np.unravel_index(np.argmax(bits), bits.shape)
        beta = min(max(sqrt(2 * logarithm / (n * log(2) * variance[best])), 10 * MIN_BETA), 0.3)
        parameters = Parameters(gamma=float(gammas[best[0]]), beta=beta, flip=flip, biases=self._biases[best[1]])
        return Estimate(parameters=parameters, bits=float(bits[best]) - 2 * logarithm, slope=float(slope[best]))

    def _for_flip(self, flip: float) -> tuple[tuple[Floats, Floats], Floats]:
        """The tangents of the entropy in a round that is no test, and H(A|B) by [x, y]."""
        entropy = (1 - self._balance) * _one_basis(flip) + self._balance * _two_bases(flip)
        return self._tangents(self._sifted * entropy), _entropy_a_given_b(self._goal.table, flip)

    def _tangents(self, entropy: Floats) -> tuple[Floats, Floats]:
        """The tangents of an entropy curve: their values at the honest win probability, and their slopes."""
        slope = np.gradient(entropy, _WINS, axis=-1)
        return entropy + slope * (self._goal.w_exp - _WINS), slope


@cache
def _one_basis(flip: float) -> Floats:
    entropy: Floats = one_basis_renyi_entropy(_WINS, 1 + 1e-9, flip)
    return entropy


@cache
def _two_bases(flip: float) -> Floats:
    """The entropy with two key bases at each of `_WINS`: the shipped lines of the nearest flip, scaled to this one."""
    nearest = min(tabulated_flips("certified"), key=lambda other: abs(other - flip))
    entropy = np.max([_one_basis(nearest), *(line.at_win(_WINS) for line in entropy_lines(nearest))], axis=0)
    scaled: Floats = 1 - (1 - entropy) * (1 - binary_entropy(flip)) / (1 - binary_entropy(nearest))
    return scaled


def _entropy_a_given_b(table: Floats, flip: float) -> Floats:
    """H(A|B) by [x, y], after the flips in key rounds; 0 where those are sifted out."""
    joint = table.copy()
    joint[:, :2] = np.eye(2)[:, :, None, None] * ((1 - flip) * table[:, :2] + flip * table[:, :2, ::-1])
    a_given_b: Floats = (entr(joint).sum(axis=(2, 3)) - entr(joint.sum(axis=2)).sum(axis=2)) / log(2)
    return a_given_b


def _entropy_b_given_a(table: Floats) -> float:
    """H(B|A) in a test."""
    return float(entr(table[:, 2:]).sum() - entr(table[:, 2:].sum(axis=3)).sum()) / (4 * log(2))
