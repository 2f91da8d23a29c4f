"""Find what is plainly wrong with a secret key. No test can show that a key is secret.

Its bits, hex digits and bytes must pass Pearson's test at 1e-9, and no stretch of 16 bytes may occur twice. Beyond
1 MiB the stretches are sampled, so only longer repeats are sure to be found.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc

from sim.basics.bits import BitString, Bytes

_FALSE_ALARM = 1e-9
"""The chance that one of the counts below refuses a uniform key."""
_WINDOW = 16
_MOST_WINDOWS = 1 << 20
_PIECE = 1 << 22


def plain_fault(key: BitString) -> str | None:
    """Why these cannot be uniform bits, or None."""
    data = key.data[: key.length // 8]
    counts = sum((np.bincount(data[i : i + _PIECE], minlength=256) for i in range(0, len(data), _PIECE)), np.zeros(256))
    ones = counts @ np.bitwise_count(np.arange(256))
    by_halves = counts.reshape(16, 16)
    tallies = {
        "bits": np.array([8 * len(data) - ones, ones]),
        "hex digits": by_halves.sum(axis=0) + by_halves.sum(axis=1),
        "bytes": counts,
    }
    for name, tally in tallies.items():  # Pearson's test, where each value is expected often enough for it
        if tally.mean() >= 16 and chdtrc(len(tally) - 1, len(tally) * tally.var() / tally.mean()) < _FALSE_ALARM:
            return f"its {name} are far from uniform"
    if repeat := _repeat(data):
        return f"the {_WINDOW} bytes from byte {repeat[0]:,} on are repeated at byte {repeat[1]:,}"
    return None


def _repeat(data: Bytes) -> tuple[int, int] | None:
    """Two places with the same bytes.

    A long key is sampled at the places that hold a small byte. A copy of a stretch is then sampled where it is too.
    """
    if len(data) <= _WINDOW:
        return None
    windows = sliding_window_view(data, _WINDOW)
    places = np.flatnonzero(windows[:, 0] <= min(255, 256 * _MOST_WINDOWS // len(data)))
    halves = windows[places].view(np.uint64)
    order = np.lexsort(halves.T)
    same = np.flatnonzero((halves[order[1:]] == halves[order[:-1]]).all(axis=1))
    if not len(same):
        return None
    first = same[np.argmin(places[order[same]])]
    return int(places[order[first]]), int(places[order[first + 1]])
