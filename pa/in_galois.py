"""The Toeplitz hash in galois's GF(2) arithmetic: all of it, or single rows to check the fast kernel.

It shares no arithmetic with that kernel. Arguments are packed as for `toeplitz_packed`.
"""

from math import isqrt

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from diqkd_jit import forgiving_cache

with forgiving_cache():
    from galois import GF2

Bits = NDArray[np.uint8]

_BATCH_BITS = 1 << 19
"""Bits handled in one call to galois: enough to hide its overhead, and few enough to stay in the cache."""


def toeplitz_plain(bits: Bits, seed: Bits, length: int) -> Bits:
    """The definition, on unpacked bits: build the matrix and multiply."""
    matrix = seed[np.subtract.outer(np.arange(length), np.arange(len(bits))) % max(len(seed), 1)]
    return np.array((GF2(matrix) * GF2(bits)).sum(axis=1), np.uint8)


def toeplitz_rows(bits: Bits, count: int, seed: Bits, length: int, rows: list[int]) -> Bits:
    """Some bits of the hash, each as the product of one row of the matrix with the `count` bits.

    >>> toeplitz_rows(np.packbits([1, 0, 1]), 3, np.packbits([1, 1, 0, 0]), 2, [0, 1])
    array([1, 1], dtype=uint8)
    """
    sums = GF2.Zeros((len(rows), min(count, _BATCH_BITS)))  # added up along each row at the end
    for start in range(0, count, _BATCH_BITS):
        stop = min(start + _BATCH_BITS, count)
        backwards = GF2(np.ascontiguousarray(_stretch(bits, start, stop)[::-1]))
        for i, row in enumerate(rows):  # T[row][j] = seed[row − j], for j from stop − 1 down to start
            entries = _cyclic_stretch(seed, count + length - 1, row - (stop - 1), stop - start)
            so_far = sums[i, : stop - start]
            so_far += entries.view(GF2) * backwards
    return np.array(sums.sum(axis=1), np.uint8)


def toeplitz_whole(bits: Bits, count: int, seed: Bits, length: int) -> Bits:
    """The packed hash, as one product of two matrices over GF(2). It takes (count + length)·length steps.

    With the bits reversed, out[r] = Σⱼ diagonals[r + j]·vector[j]. Fold the output into a square, r = side·i + s:

        out[side·i + s] = Σᵤ vector[u − side·i]·diagonals[u + s].
    """
    side = isqrt(length) + 1
    lead = side * (side - 1)
    terms = count + lead
    vector = np.pad(_stretch(bits, 0, count)[::-1], lead)
    diagonals = np.zeros(terms + side - 1, np.uint8)
    diagonals[: count + length - 1] = _cyclic_stretch(seed, count + length - 1, 1 - count, count + length - 1)
    shifted_vectors = sliding_window_view(vector, terms)[::-side]  # [i, u]
    shifted_diagonals = sliding_window_view(diagonals, terms)  # [s, u]
    square, step = GF2.Zeros((side, side)), max(1 << 12, _BATCH_BITS // side)
    for u in range(0, terms, step):
        square += GF2(shifted_vectors[:, u : u + step]) @ GF2(shifted_diagonals[:, u : u + step]).T
    return np.packbits(np.array(square, np.uint8).ravel()[:length])


def _stretch(packed: Bits, start: int, stop: int) -> Bits:
    return np.unpackbits(packed[start // 8 : -(-stop // 8)])[start % 8 :][: stop - start]


def _cyclic_stretch(packed: Bits, period: int, start: int, count: int) -> Bits:
    """`count` bits from `start` on, of a string that repeats after `period` bits."""
    start %= max(period, 1)
    if start + count <= period:
        return _stretch(packed, start, start + count)
    return np.concatenate([_stretch(packed, start, period), _stretch(packed, 0, start + count - period)])
