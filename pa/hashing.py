"""The Toeplitz hash T·bits over GF(2), with T[i][j] = seed[(i − j) mod len(seed)]."""

import operator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pa.correlation import Unread, Zeros, correlate

Bits = NDArray[np.uint8]

_SMALL_MATRIX = 1 << 12
_PIECE_WORDS = 1 << 16


def toeplitz(bits: ArrayLike, seed: ArrayLike, length: int) -> Bits:
    """Hash `bits` down to `length` bits. The arguments are left unchanged.

    Args:
        bits: n zeros and ones, as a 1-D bool, integer or galois.GF2 array.
        seed: n + length − 1 zeros and ones. Drawn uniformly, it makes the hash 2-universal.
        length: bits to return.

    Returns:
        A uint8 array of zeros and ones, of shape (length,).

    >>> toeplitz([1, 0, 1], [1, 1, 0, 0], 2)
    array([1, 1], dtype=uint8)
    """
    bits, seed = _checked("bits", bits), _checked("seed", seed)
    _, length = _checked_sizes(len(bits), length)
    if len(seed) != len(bits) + length - 1:
        raise ValueError(f"seed must have len(bits) + length - 1 = {len(bits) + length - 1} bits, got {len(seed)}.")
    if len(bits) * length <= _SMALL_MATRIX:
        from pa.in_galois import toeplitz_plain

        return toeplitz_plain(bits, seed, length)
    return np.unpackbits(toeplitz_packed(np.packbits(bits), len(bits), np.packbits(seed), length), count=length)


def toeplitz_packed(bits: Bits, count: int, seed: Bits, length: int, *, zeros: Zeros = np.zeros) -> Bits:
    """`toeplitz` in O(n log n) on uint8 arrays packed as by `numpy.packbits`, first bit in the top of the first byte.

    Args:
        bits: `count` packed bits. Spare bits in the last byte are ignored.
        count: bits to hash.
        seed: count + length − 1 packed bits.
        length: bits to return, packed and padded with zeros.
        zeros: makes every long array, from its length and dtype. It may put them in mapped files.

    >>> toeplitz_packed(np.packbits([1, 0, 1]), 3, np.packbits([1, 1, 0, 0]), 2)
    array([192], dtype=uint8)
    """
    count, length = _checked_sizes(count, length)
    seed_bits = count + length - 1
    for name, packed, size in (("bits", bits, count), ("seed", seed, seed_bits)):
        if packed.dtype != np.uint8 or packed.shape != (-(-size // 8),):
            raise ValueError(
                f"{name} must be {-(-size // 8)} uint8 values, got {packed.dtype} of shape {packed.shape}."
            )
    in_words, out_words = -(-count // 32), -(-length // 32)

    def backwards(start: int, size: int) -> NDArray[np.uint32]:
        words = _words(bits, 32 * (in_words - start - size), size)[::-1].copy()
        if start == 0:
            words[0] &= np.uint32((0xFFFFFFFF << (-count % 32)) & 0xFFFFFFFF)
        return words

    def diagonals(start: int, size: int) -> NDArray[np.uint32]:
        """Those of T in order: the end of the seed, which lies above the main one, then its start."""
        above = min(max(in_words - start, 0), size)
        first = _words(seed, seed_bits - 32 * (in_words - start), above)
        return np.concatenate([first, _words(seed, 32 * max(start - in_words, 0), size - above)])

    all_sums = correlate(Unread(diagonals, in_words + out_words), Unread(backwards, in_words), zeros)
    key_words = zeros(out_words, ">u4")
    for start in range(0, out_words, _PIECE_WORDS):
        # A product of two words has 63 bits. Its top 32 belong to one word of the key and the rest to the next.
        sums = all_sums[start : start + _PIECE_WORDS + 1]
        key_words[start : start + _PIECE_WORDS] = (sums[1:] >> np.uint64(31)) ^ (sums[:-1] << np.uint64(1))
    key = key_words.view(np.uint8)[: -(-length // 8)]
    key[-1:] &= (0xFF << (-length % 8)) & 0xFF
    return key


def _words(packed: Bits, start: int, count: int) -> NDArray[np.uint32]:
    """`count` words from bit `start` on, first bit on top, with zeros for bits outside the array."""
    first, shift = divmod(start, 8)
    window = np.zeros(4 * count + 4, np.uint8)
    inside = packed[max(first, 0) : first + len(window)]
    window[max(-first, 0) :][: len(inside)] = inside
    words = window.view(">u4").astype(np.uint32)
    return (words[:-1] << np.uint32(shift)) | (words[1:] >> np.uint32(32 - shift)) if shift else words[:-1]


def _checked_sizes(count: int, length: int) -> tuple[int, int]:
    count, length = operator.index(count), operator.index(length)
    if count < 1:
        raise ValueError("bits must hold at least one bit, got none.")
    if length < 0:
        raise ValueError(f"length must be 0 or more, got {length}.")
    return count, length


def _checked(name: str, values: ArrayLike) -> Bits:
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "biu"):
        raise ValueError(f"{name} must be a 1-D bool or integer array, got {array.dtype} of shape {array.shape}.")
    if array.size and (array.max() > 1 or (array.dtype.kind == "i" and array.min() < 0)):
        raise ValueError(f"{name} must hold only 0 and 1, got {array[(array < 0) | (array > 1)][0]}.")
    return array.view(np.uint8) if array.itemsize == 1 else array.astype(np.uint8)
