"""The change from powers of x to the polynomial basis of Lin, Chung and Han, and its transposes.

Over a Cantor basis it needs XORs alone. It is a list of steps, each of which divides every block of 2·half
coefficients by x^half + x^shift.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import inner, kernel

_CACHE_WORDS = 1 << 15


def _steps(levels: int, stride: int = 1) -> list[tuple[int, int]]:
    if levels < 2:
        return []
    split = 1 << (levels - 1).bit_length() - 1
    expansion = [(stride << level, stride << level - split) for level in reversed(range(split, levels))]
    return expansion + _steps(levels - split, stride << split) + _steps(split, stride)


@inner
def _fold(words: NDArray[np.unsignedinteger], low: int, high: int, count: int, upwards: bool) -> None:
    count = min(count, len(words) - high)
    target, source = (high, low) if upwards else (low, high)
    for i in range(count):
        words[np.uint64(target + i)] ^= words[np.uint64(source + i)]


@kernel
def _apply(words: NDArray[np.unsignedinteger], steps: NDArray[np.int64], upwards: bool, backwards: bool) -> None:
    for step in range(len(steps)):
        half, shift = steps[step, 0], steps[step, 1]
        for start in range(0, len(words) - half, 2 * half):
            if not backwards:
                _fold(words, start + half, start + 2 * half - shift, shift, upwards)
            _fold(words, start + shift, start + half, half - shift, upwards)
            if backwards:
                _fold(words, start + half, start + 2 * half - shift, shift, upwards)


@cache
def _runs(levels: int, backwards: bool) -> list[NDArray[np.int64]]:
    """The steps, cut wherever their blocks begin or cease to fit into the processor's cache."""
    steps = np.array(_steps(levels), np.int64).reshape(-1, 2)
    if backwards:
        steps = steps[::-1].copy()
    small = steps[:, 0] <= _CACHE_WORDS
    return np.split(steps, np.flatnonzero(np.diff(small)) + 1)


def _convert(words: NDArray[np.unsignedinteger], *, upwards: bool, backwards: bool) -> None:
    # A run of steps with small blocks is finished on one stretch while that is in the cache.
    for run in _runs((len(words) - 1).bit_length(), backwards):
        stretch = 2 * _CACHE_WORDS if len(run) and run[0, 0] <= _CACHE_WORDS else len(words)
        for start in range(0, len(words), stretch):
            _apply(words[start : start + stretch], run, upwards, backwards)


def convert(words: NDArray[np.unsignedinteger]) -> None:
    """Apply the change of basis C in place."""
    _convert(words, upwards=False, backwards=False)


def convert_transposed(words: NDArray[np.unsignedinteger]) -> None:
    """Apply Cᵀ in place."""
    _convert(words, upwards=True, backwards=True)


def convert_inverse_transposed(words: NDArray[np.unsignedinteger]) -> None:
    """Apply C⁻ᵀ in place."""
    _convert(words, upwards=True, backwards=False)
