"""GF(2^64) modulo x^64 + x^4 + x^3 + x + 1, and its Cantor basis. An element is an integer of coefficients."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

MODULUS = 1 << 64 | 0b11011
DIMENSION = 32
"""Basis elements kept: enough for transforms of 2^32 words."""


def multiply(a: int, b: int) -> int:
    product = 0
    for bit in reversed(range(64)):
        product = product << 1 ^ (a if b >> bit & 1 else 0)
        if product >> 64:
            product ^= MODULUS
    return product


@cache
def cantor_basis() -> tuple[int, ...]:
    """β₀ = 1 and βᵢ² + βᵢ = βᵢ₋₁. The map x → x² + x is linear over GF(2), so elimination inverts it."""
    pivots: dict[int, tuple[int, int]] = {}

    def eliminate(image: int, source: int) -> tuple[int, int]:
        while image.bit_length() in pivots:
            pivot_image, pivot_source = pivots[image.bit_length()]
            image, source = image ^ pivot_image, source ^ pivot_source
        return image, source

    for x in (1 << bit for bit in range(1, 64)):
        image, source = eliminate(multiply(x, x) ^ x, x)
        pivots[image.bit_length()] = image, source
    basis = [1]
    while len(basis) < DIMENSION:
        basis.append(eliminate(basis[-1], 0)[1])
    return tuple(basis)


@cache
def point_table() -> NDArray[np.uint64]:
    """Entry [k, v] is the sum of the basis elements that the bits of v select, as byte k of an index."""
    table = np.zeros((DIMENSION // 8, 256), np.uint64)
    for bit, element in enumerate(cantor_basis()):
        row, width = table[bit // 8], 1 << bit % 8
        row[width : 2 * width] = row[:width] ^ np.uint64(element)
    return table
