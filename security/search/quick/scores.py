"""Check the certificate of a score in floating point. proofs/score_check.py is its plain twin.

It bounds (T − 1)/β, and forms no number near 1 that it later takes 1 from, so its margins hold however small β is.

Rounding. The state's computed eigendecomposition is exact for a nearby state, and the tangent at any state is a bound.
The eigenvalues of each KρK are raised by EIGENVALUE_ERROR, which can only raise W: x^β is operator monotone, and so is
ρ^(1/α), whose derivative therefore keeps the order of matrices. `margin` covers the remaining sums and products.
"""

from collections.abc import Iterator
from itertools import product
from math import log, pi, sqrt
from typing import Any

import numpy as np

from security.proofs.arithmetic import Floats
from security.proofs.cover import GRID
from security.proofs.score import Score
from security.proofs.score_certificate import ScoreCertificate
from security.search.quick.rounding import EIGENVALUE_ERROR, LEAST_EIGENVALUE, chord_flips, states_fault

_I, _Z, _X = np.eye(2), np.diag([1.0, -1]), np.array([[0.0, 1], [1, 0]])
_BATCH = 1 << 13


def margin(score: Score) -> float:
    """The allowance for rounding in (T − 1)/β. It grows with W's terms and ρ^(1/α)'s largest difference quotient."""
    size = sum(chance * abs(_gain(score, bits, dropped)) for chance, bits, dropped, _ in _outcomes(score))
    return float(1e-11 * (1 + size / 100) * (1 + score.beta * size) * LEAST_EIGENVALUE ** -(score.beta / score.alpha))


def verify_score(c: ScoreCertificate) -> str | None:
    """None if the certificate proves T ≤ 1; otherwise the reason why it does not."""
    if broken := c.score.violations():
        return f"the score breaks the condition that {broken[0]}"
    if fault := c.cover_fault() or states_fault(c.states):
        return fault
    losses = c.most_at_corners(_chord_loss(c.score, *chord_flips(c.cells).T))
    batches = (slice(start, start + _BATCH) for start in range(0, len(losses), _BATCH))
    bounds = [
        _tangent_bound(c.score, c.corners[batch].astype(float) * (pi / GRID), c.states[batch]) for batch in batches
    ]
    slack = -np.concatenate(bounds) - losses
    if not slack.min() >= margin(c.score):
        return f"a corner falls short of T ≤ 1 by {(margin(c.score) - slack.min()) / log(2):.3g} bits a round"
    return None


def _outcomes(score: Score) -> Iterator[tuple[float, float, float, tuple[int, ...]]]:
    """μ(z), the score and π of each outcome, and its label: (x, y − 2, a, b) in a test, (x, a) for key, or ()."""
    given, inputs = score.to_dict(), score.inputs.tolist()
    for x, y, a, b in product((0, 1), repeat=4):
        yield inputs[x][y + 2], given["test"][x][y][a][b], given["dropped"][x][y][a][b], (x, y, a, b)
    for x, a in product((0, 1), repeat=2):
        if inputs[x][x]:
            yield inputs[x][x], given["key"][x][a], 1.0, (x, a)
    for x in (0, 1):
        if inputs[x][1 - x]:
            yield inputs[x][1 - x], given["sifted"], 1.0, ()


def _gain(score: Score, bits: float, dropped: float) -> float:
    """(π^(−β)·2^(β·score) − 1)/β."""
    return float(np.expm1(score.beta * (bits * log(2) - log(dropped))) / score.beta)


def _root(label: tuple[int, ...], flip: float, angles: Floats) -> Any:
    """K, the square root of an outcome's operator, for a stack of angle pairs."""
    alice, bob = ([_Z + 0 * t, np.cos(t) * _Z + np.sin(t) * _X] for t in angles.T[:, :, None, None])
    hers = his = _I + 0 * alice[0]
    if len(label) == 4:
        x, y, a, b = label
        hers, his = (_I + (-1) ** a * alice[x]) / 2, (_I + (-1) ** b * bob[y]) / 2
    elif label:
        x, a = label
        hers = ((_I + (-1) ** a * alice[x]) * sqrt(1 - flip) + (_I - (-1) ** a * alice[x]) * sqrt(flip)) / 2
    return (hers[:, :, None, :, None] * his[:, None, :, None, :]).reshape(-1, 4, 4)


def _tangent_bound(score: Score, angles: Floats, states: Floats) -> Floats:
    """The largest eigenvalue of (W − 1)/β at each corner."""
    alpha, beta = score.alpha, score.beta
    spectrum, basis = np.linalg.eigh(states)
    power = (basis * spectrum[:, None, :] ** (1 / alpha)) @ basis.mT
    pull = np.zeros_like(states)  # (G/α − 1)/β, as the operators of each z add up to 1
    for chance, bits, dropped, label in _outcomes(score):
        k, gain = _root(label, score.flip, angles), _gain(score, bits, dropped)
        if len(label) == 4:  # K is a projector of rank one
            overlap = np.sum(k * power, axis=(1, 2))[:, None, None]
            logarithm = k * np.expm1(beta * np.log(overlap + EIGENVALUE_ERROR)) / beta
        else:
            values, vectors = np.linalg.eigh(k @ power @ k)
            raised = np.expm1(beta * np.log(np.maximum(values, 0) + EIGENVALUE_ERROR)) / beta
            logarithm = k @ (vectors * raised[:, None, :]) @ vectors.mT @ k
        pull += chance * (gain * k @ k + (1 + beta * gain) * logarithm)
    low, high = (pick(spectrum[:, :, None], spectrum[:, None, :]) for pick in (np.minimum, np.maximum))
    apart = np.minimum(np.log(low / high), -1e-100)
    quotients = alpha * high ** (-beta / alpha) * np.expm1(apart / alpha) / np.expm1(apart)
    diagonal = np.expm1(-beta / alpha * np.log(spectrum)) / beta
    bounds: Floats = np.linalg.eigvalsh(quotients * (basis.mT @ pull @ basis) + diagonal[:, None, :] * np.eye(4))[:, -1]
    return bounds


def _chord_loss(score: Score, alice: Floats, bob: Floats) -> Floats:
    """How far T on each cell's arcs may lie above T on its chords, over β."""
    beta, p = score.beta, score.flip
    gains = {label: (chance, _gain(score, bits, dropped)) for chance, bits, dropped, label in _outcomes(score)}

    def loss(e: Floats, labels: list[tuple[int, ...]], place: int) -> Floats:
        """L(e)/β for the outcomes of one z, when the bit at this place of their labels may be flipped."""
        mixing = -((1 - e) * np.expm1(beta * np.log1p(-e)) + e * np.expm1(beta * np.log(e))) / beta
        worst = np.zeros_like(e)
        for label in filter(gains.__contains__, labels):
            flipped_label = (*label[:place], 1 - label[place], *label[place + 1 :])
            chance, gain = gains[label]
            _, other = gains[flipped_label]
            worst = np.maximum(worst, chance * ((1 + beta * gain) * mixing + max(0, gain - other) * e**score.alpha))
        return worst

    outputs, noisy = list(product((0, 1), repeat=2)), p + alice * (1 - 2 * p)
    total = np.minimum(loss(alice, [(1, 0), (1, 1)], 1), alice * (1 - 2 * p) / noisy * loss(noisy, [(1, 0), (1, 1)], 1))
    for remote in (0, 1):
        total += loss(alice, [(1, remote, a, b) for a, b in outputs], 2)
        total += loss(bob, [(remote, 1, a, b) for a, b in outputs], 3)
    return total
