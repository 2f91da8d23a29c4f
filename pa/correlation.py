"""Exact correlation of 32-bit words under the carry-less product: out[r] = Σₘ long[r + m]·short[m].

Correlation is the transpose of multiplication by `short`, so the additive FFT over GF(2^64) runs transposed and
needs only len(long) points, where a plain product would need len(long) + len(short).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import inner, kernel
from pa import basis
from pa.field import DIMENSION, point_table
from pa.vector import LANES, add, add_product

Words = NDArray[np.uint64]

Zeros = Callable[[int, Any], NDArray[Any]]
"""Makes a long array of a dtype, as `numpy.zeros` does. It may lie in a mapped file."""

LEAST_TILE = 1 << 20
"""In points. A transform takes 20 bytes a point."""
_DIRECT_WORDS, _TILE = 32, 256
_READ_WORDS = 1 << 16
_LEAF = LANES * LANES


@dataclass(frozen=True)
class Unread:
    """Words that are read only when a tile needs them, so that a long string is never copied whole."""

    read: Callable[[int, int], NDArray[np.uint32]]
    """From the word with this number on, so many."""
    count: int
    start: int = 0

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, stretch: slice) -> "Unread":
        start, stop, _ = stretch.indices(self.count)
        return Unread(self.read, stop - start, self.start + start)

    def words(self, zeros: Zeros) -> NDArray[np.uint32]:
        words = zeros(self.count, np.uint32)
        for first in range(0, self.count, _READ_WORDS):
            words[first : first + _READ_WORDS] = self.read(self.start + first, min(_READ_WORDS, self.count - first))
        return words


def correlate(long: Unread, short: Unread, zeros: Zeros = np.zeros) -> Words:
    """The len(long) − len(short) + 1 sums in which `short` lies wholly inside `long`.

    No transform is more than six times as long as the result, so a short key needs little memory, and the time stays
    near n log n. The transforms work depth first, so those that lie on disk are read only a few times.
    """
    out = zeros(len(long) - len(short) + 1, np.uint64)
    most_points = max(LEAST_TILE, 1 << min((3 * len(out)).bit_length(), DIMENSION))
    _accumulate(out, long, short, most_points, zeros)
    return out


def _accumulate(out: Words, long: Unread, short: Unread, most_points: int, zeros: Zeros) -> None:
    smaller, points = min(len(out), len(short)), 1 << (len(long) - 1).bit_length()
    tile = min(points // 2, most_points)
    if points <= most_points and smaller <= _DIRECT_WORDS:
        _direct(out, long.words(zeros), short.words(zeros), np.zeros(3 * _TILE + LANES, np.uint64))
        return
    # One transform, unless it is too large or two tiles waste less on padding.
    if points <= most_points and len(long) - tile + smaller > tile // 2:
        out ^= _transform(long, short, max(points, _LEAF), zeros)[: len(out)]
        return
    cut = max(tile + 1 - smaller, tile // 2)
    if len(short) >= len(out):
        for start in range(0, len(short), cut):
            piece = short[start : start + cut]
            _accumulate(out, long[start : start + len(piece) + len(out) - 1], piece, most_points, zeros)
    else:
        for start in range(0, len(out), cut):
            part = out[start : start + cut]
            _accumulate(part, long[start : start + len(part) + len(short) - 1], short, most_points, zeros)


def _transform(long: Unread, short: Unread, points: int, zeros: Zeros) -> Words:
    values = _widened(short, basis.convert, points, zeros)
    weights = _widened(long, basis.convert_inverse_transposed, points, zeros)
    levels = points.bit_length() - 1
    _butterflies(
        values, weights, point_table(), np.zeros((levels, LANES), np.uint64).ravel(), np.zeros((5, _LEAF), np.uint64)
    )
    out = weights[: len(long) - len(short) + 1]
    basis.convert_transposed(out)
    return out


def _widened(words: Unread, convert: Callable[[NDArray[np.uint32]], None], points: int, zeros: Zeros) -> Words:
    narrow, wide = words.words(zeros), _aligned(zeros(points + LANES, np.uint64))
    convert(narrow)
    wide[: len(words)] = narrow
    return wide


def _aligned(space: Words) -> Words:
    """All but one vector of the space, from a multiple of 64 bytes on."""
    start = -space.ctypes.data % 64 // 8
    return space[start : start + len(space) - LANES]


@kernel
def _direct(out: Words, long: NDArray[np.uint32], short: NDArray[np.uint32], scratch: Words) -> None:
    """The definition, a tile at a time."""
    size = _TILE
    left, right, sums = scratch[: 2 * size], scratch[2 * size : 3 * size], scratch[3 * size :]
    for first in range(0, len(out), size):
        for start in range(0, len(short), size):
            window, piece = long[first + start : first + start + 2 * size], short[start : start + size]
            for i in range(len(window)):
                left[i] = window[i]
            for i in range(size):
                right[i] = piece[i] if i < len(piece) else 0
            for r in range(min(size, len(out) - first)):
                for m in range(0, len(piece), LANES):
                    add_product(sums, 0, left, r + m, right, m)
                for lane in range(LANES):
                    out[first + r] ^= sums[lane]
                    sums[lane] = 0


@inner
def _point(table: Words, index: int) -> np.uint64:
    low = table[0, index & 255] ^ table[1, index >> 8 & 255]
    point: np.uint64 = low ^ table[2, index >> 16 & 255] ^ table[3, index >> 24 & 255]
    return point


@inner
def _spread(point: np.uint64, twiddles: Words, at: int) -> None:
    for lane in range(LANES):
        twiddles[np.uint64(at + lane)] = point


@inner
def _descend(values: Words, weights: Words, start: int, half: int, twiddle: Words, at: int) -> None:
    """One level of the FFT on `values`, and of the transposed inverse FFT on `weights`."""
    for i in range(start, start + half, LANES):
        add_product(values, i, values, i + half, twiddle, at)
        add(values, i + half, values, i)
        add_product(weights, i + half, weights, i, twiddle, at)
        add(weights, i, weights, i + half)


@inner
def _ascend(weights: Words, start: int, half: int, twiddle: Words, at: int) -> None:
    """One level of the transposed FFT."""
    for i in range(start, start + half, LANES):
        add(weights, i, weights, i + half)
        add_product(weights, i + half, weights, i, twiddle, at)


@kernel
def _butterflies(values: Words, weights: Words, table: Words, twiddles: Words, scratch: Words) -> None:
    """weights ← Fᵀ(F values · F⁻ᵀ weights), depth first so that most levels run in the cache.

    `twiddles` has room for one vector a level, which is kept for the way back up.
    """
    levels = len(twiddles) // LANES
    leaf_values, leaf_weights, product, leaf_twiddles, offsets = (
        scratch[0],
        scratch[1],
        scratch[2],
        scratch[3],
        scratch[4],
    )
    # A leaf is transposed, so that each lane holds one block of 8. Its 7 nodes are numbered as in a heap.
    for node in range(1, LANES):
        level = 2 - (node >= 2) - (node >= 4)
        for lane in range(LANES):
            offsets[node * LANES + lane] = _point(table, (lane * LANES + (node << level + 1) % LANES) >> level)
    for start in range(0, len(values), _LEAF):
        for level in range(levels - 1, 2, -1):
            for block in range(start + (-start & (2 << level) - 1), start + _LEAF, 2 << level):
                _spread(_point(table, block >> level), twiddles, level * LANES)
                _descend(values, weights, block, 1 << level, twiddles, level * LANES)
        for lane in range(LANES):
            for j in range(LANES):
                leaf_values[j * LANES + lane] = values[np.uint64(start + lane * LANES + j)]
                leaf_weights[j * LANES + lane] = weights[np.uint64(start + lane * LANES + j)]
        for level in range(2, -1, -1):
            point = _point(table, start >> level)
            for node in range(4 >> level, 8 >> level):
                for lane in range(LANES):
                    leaf_twiddles[node * LANES + lane] = point ^ offsets[node * LANES + lane]
                block = (node << level + 1) % LANES * LANES
                _descend(leaf_values, leaf_weights, block, LANES << level, leaf_twiddles, node * LANES)
        for i in range(_LEAF):
            product[i] = 0
        for i in range(0, _LEAF, LANES):
            add_product(product, i, leaf_values, i, leaf_weights, i)
        for level in range(3):
            for node in range(4 >> level, 8 >> level):
                _ascend(product, (node << level + 1) % LANES * LANES, LANES << level, leaf_twiddles, node * LANES)
        for lane in range(LANES):
            for j in range(LANES):
                weights[np.uint64(start + lane * LANES + j)] = product[j * LANES + lane]
        end = start + _LEAF
        for level in range(3, levels):
            for block_end in range(end - (end & (2 << level) - 1), start, -(2 << level)):
                block = block_end - (2 << level)
                _spread(_point(table, block >> level), twiddles, level * LANES)
                _ascend(weights, block, 1 << level, twiddles, level * LANES)
