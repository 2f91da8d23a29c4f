"""How many bits reconciliation takes from a channel that is not the planned one. Like cost.py, this is measured.

A frame takes its planned opening or what it needs, whichever is more. The need is taken as normal, and rises with
the real entropy. experiments/data/calibrate_noisier.py measures it on frames that are `NOISIER` spreads worse than
planned. Nearer to the planned channel the model passes over into that of cost.py.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ec.codes.channel import Channel
from ec.codes.sizes import frame_count
from ec.reconcile.cost import SUMS_ALONE, Leak, cases, foreseen_bits, kind_of_code, nearness, place_of
from ec.reconcile.opening import opening_bits

NOISIER = 4
_MISMATCH = 0.13
"""The further leak for each bit of unplanned entropy, where that has doubled. The benchmark `leaks` measures it."""
_QUANTILES = ndtri((np.arange(400) + 0.5) / 400)


def real_leak(planned: Channel, real: Channel, length: float, length_variance: float = 0) -> Leak:
    """For a string from the `real` channel, when the openings and the decoder are those of the `planned` one."""
    frames = frame_count(length)
    frame = _of_frame(planned, real, length / frames) if length > 0 else Leak()
    return frame.repeated(frames, length, length_variance)


def _of_frame(planned: Channel, real: Channel, length: float) -> Leak:
    usual = Leak.of(planned, length)
    if opening_bits(planned, length) >= length:  # in the clear
        return usual
    if kind_of_code(planned, length) == SUMS_ALONE:  # these follow the errors, whatever was planned
        return Leak.of(real, length)
    away = abs(real.entropy - planned.entropy) * length / planned.spread(length)
    nearby = max(0.0, 1 - away / NOISIER)
    mean, variance, skew = _cumulants(planned, real, length) + nearby * (
        [usual.mean, usual.variance, usual.skew] - _cumulants(planned, planned, length)
    )
    mean = max(mean, foreseen_bits(planned, length))
    return Leak(
        mean=float(mean), variance=max(float(variance), 0), skew=max(float(skew), 0), allowance=nearby * usual.allowance
    )


def _cumulants(planned: Channel, real: Channel, length: float) -> np.ndarray:
    """The first three, of the greater of the opening and the need."""
    offset, scatter = _need(planned, length)
    spread, rise = planned.spread(length), length * (real.entropy - planned.entropy)
    beyond = max(0.0, rise - NOISIER * spread)
    mismatch = _MISMATCH * beyond * min(1, beyond / (length * planned.entropy))
    deviation = np.sqrt(length * real.variance + scatter * spread**2)
    further = np.maximum(0, rise + offset * spread + mismatch + deviation * _QUANTILES)
    return np.array(
        [foreseen_bits(planned, length) + further.mean(), further.var(), np.mean((further - further.mean()) ** 3)]
    )


@lru_cache(maxsize=64)
def _need(planned: Channel, length: float) -> tuple[float, float]:
    """In spreads: its mean beyond the opening and the rise in entropy, and the variance that the decoder adds.

    A few cases lie far from their neighbours. So a plane is fitted with less weight on those, and a median is taken.
    """
    (places, figures), place = cases("noisier", kind_of_code(planned, length)), place_of(planned, length)
    (means, variances), near = figures.T, nearness(places, place)[1]
    terms, weights = np.column_stack([np.ones(len(means)), places.T - place]), near
    for _ in range(4):
        flatness = 0.01 * weights.sum() * np.diag([0, 1, 1, 1])
        plane = np.linalg.solve(terms.T * weights @ terms + flatness, terms.T * weights @ means)
        weights = near / np.hypot(0.5, means - terms @ plane)
    return float(plane[0]), float(np.quantile(variances, 0.5, weights=near, method="inverted_cdf"))
