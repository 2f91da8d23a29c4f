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
from security.quick.renyi import one_basis_renyi_entropy
from security.search.designer.program import Parameters
from security.search.goal import Biases, Goal, round_up
from security.search.lines import entropy_lines, tabulated_flips

_WINS = 0.75 + (MAX_WIN - 0.75) * np.sin(np.linspace(0.05, 1.5, 40)) ** 2
_BOTH_BASES: list[Biases] = [(bias, bias) for bias in (0.5, 0.6, 0.7)]
_ONE_BASIS: list[Biases] = [(round(1 - rare, 4), 1.0) for rare in np.geomspace(0.45, 0.002, 16).tolist()]
_TEST_ENTROPY = 1.6
"""Of both outputs in a test, over that of Alice's; exactly so for local and for ideal devices."""


@dataclass(frozen=True, kw_only=True)
class Estimate:
    parameters: Parameters
    bits: float
    """Of net key; negative if there is none."""
    slope: float
    """Of the mean score, by the win probability."""

    @property
    def merit(self) -> float:
        return merit(self.bits, self.parameters.flip)


def merit(bits: float, flip: float) -> float:
    """What ranks designs. Flips shrink a loss as they shrink a gain, so without a key that is undone."""
    return bits if bits > 0 else bits / (1.001 - binary_entropy(flip))


def estimate(goal: Goal, biases: list[Biases] | None = None) -> Estimate:
    flips = tabulated_flips("certified") if goal.flip is None else (goal.flip,)
    best = max((_at_flip(goal, flip, biases) for flip in flips), key=lambda found: found.merit)
    return _at_flip(goal, best.parameters.flip, biases, best.parameters)


def quick_estimate(goal: Goal) -> Estimate:
    """As `estimate`, but climbing over the flips from the least. That may miss the best by a little."""
    flips = tabulated_flips("certified") if goal.flip is None else (goal.flip,)
    at, place = cache(lambda place: _at_flip(goal, flips[place])), 0
    for stride in (4, 1):
        while True:
            rivals = (other for other in (place, place - stride, place + stride) if 0 <= other < len(flips))
            if (best := max(rivals, key=lambda other: at(other).merit)) == place:
                break
            place = best
    return _at_flip(goal, flips[place], None, at(place).parameters)


def starting_points(goal: Goal) -> list[Estimate]:
    """Biased inputs have two optima: with nearly even bases, and with Bob always in one."""
    return [estimate(goal, biases) for biases in (_ONE_BASIS, _BOTH_BASES)] if goal.biased else [estimate(goal)]


def estimated_fewest_rounds(goal: Goal) -> int | None:
    """Up to `MAX_ROUNDS`."""
    low, high = float(MIN_ROUNDS), float(MAX_ROUNDS)
    if (far := quick_estimate(replace(goal, rounds=MAX_ROUNDS))).bits <= 0:
        far = estimate(replace(goal, rounds=MAX_ROUNDS))
    if far.bits <= 0:
        return None
    flip = far.parameters.flip
    for _ in range(3):  # the best flip falls with the rounds
        while high > 1.004 * low:
            middle = sqrt(low * high)
            low, high = (
                (low, middle) if _at_flip(replace(goal, rounds=round(middle)), flip).bits > 0 else (middle, high)
            )
        before, flip = flip, estimate(replace(goal, rounds=round(high))).parameters.flip
        if flip == before:
            break
        low = max(MIN_ROUNDS, high / 1000)
    return round_up(high)


def _at_flip(goal: Goal, flip: float, biases: list[Biases] | None = None, near: Parameters | None = None) -> Estimate:
    """The cost of error correction is taken in proportion to its Shannon limit, as it is `near` the result."""
    n, w = goal.rounds, goal.w_exp
    guess = goal.gamma or (near.gamma if near else min(0.3, 8 * n ** (-1 / 3)))
    gamma = np.array([guess]) if goal.gamma else guess * np.geomspace(0.8 if near else 0.01, 1.25 if near else 8, 48)
    gamma, biases = (
        np.minimum(gamma, goal.gamma or 0.999)[:, None, None],
        biases or (_BOTH_BASES + _ONE_BASIS if goal.biased else [goal.biases]),
    )
    key = np.array([np.diag(goal.inputs(0, pair)) for pair in biases])
    unevenness = np.array([np.mean(0.25 / goal.inputs(1, pair)[:, 2:]) for pair in biases])[:, None]
    # Arrays are by [γ, biases, point of the tangent].
    share, balance = (1 - gamma) * key.sum(axis=1)[:, None], 2 * (key.min(axis=1) / (key.sum(axis=1) + 1e-300))[:, None]
    key_entropy = (1 - balance) * _one_basis(flip) + balance * _two_bases(flip)
    dropping = 0 if goal.keeps_bobs_bit else _lack_of_bobs_bit(goal.table)
    entropy = share * key_entropy + gamma * (_TEST_ENTROPY * _two_bases(0.0) - dropping)
    slope = np.gradient(entropy, _WINS, axis=2)
    variance = slope**2 * w * (1 - w) * unevenness / gamma + share * (1 - 2 * flip) ** 2
    logarithm = -log2(goal.soundness)
    finite_size = (sqrt(2 * log(2) * logarithm) + goal.deviations) * np.sqrt(n * variance) + 2 * logarithm

    lack = _lack_of_alices_bit(goal.table, flip)

    def shannon(inputs: Floats) -> float:
        return float((inputs * lack).sum())

    pair = near.biases if near else goal.biases
    overhead = goal.leak(guess, flip, pair) / max(n * shannon(goal.inputs(guess, pair)), 1e-9)
    limits = np.array([[shannon(goal.inputs(tested, pair)) for pair in biases] for tested in (0, 1)])[:, :, None]
    leak = n * overhead * ((1 - gamma) * limits[0] + gamma * limits[1])
    bits = n * (entropy + slope * (w - _WINS)) - finite_size - leak
    best = np.unravel_index(np.argmax(bits), bits.shape)
    beta = min(max(sqrt(2 * logarithm / (n * log(2) * variance[best])), 10 * MIN_BETA), 0.3)
    parameters = Parameters(gamma=float(gamma[best[0], 0, 0]), beta=beta, flip=flip, biases=biases[best[1]])
    return Estimate(parameters=parameters, bits=float(bits[best]), slope=float(slope[best]))


@cache
def _one_basis(flip: float) -> Floats:
    entropy: Floats = one_basis_renyi_entropy(_WINS, 1 + 1e-9, flip)
    return entropy


@cache
def _two_bases(flip: float) -> Floats:
    """From the shipped lines of the nearest flip, scaled to this one."""
    nearest = min(tabulated_flips("certified"), key=lambda other: abs(other - flip))
    entropy = np.max([_one_basis(nearest), *(line.at_win(_WINS) for line in entropy_lines(nearest))], axis=0)
    scaled: Floats = 1 - (1 - entropy) * (1 - binary_entropy(flip)) / (1 - binary_entropy(nearest))
    return scaled


def _lack_of_alices_bit(table: Floats, flip: float) -> Floats:
    """H(A|B) by [x, y], after the flips in key rounds; 0 where those are sifted out."""
    joint = table.copy()
    joint[:, :2] = np.eye(2)[:, :, None, None] * ((1 - flip) * table[:, :2] + flip * table[:, :2, ::-1])
    lack: Floats = (entr(joint).sum(axis=(2, 3)) - entr(joint.sum(axis=2)).sum(axis=2)) / log(2)
    return lack


def _lack_of_bobs_bit(table: Floats) -> float:
    """H(B|A) in a test."""
    return float(entr(table[:, 2:]).sum() - entr(table[:, 2:].sum(axis=3)).sum()) / (4 * log(2))
