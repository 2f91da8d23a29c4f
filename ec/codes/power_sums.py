"""Find a few wrong bits anywhere in a string, as a BCH decoder does. It frees a decoder that is trapped near the end.

Bit i stands for αⁱ in the least field GF(2^m) that has enough elements. Sum number j adds up α^((2j+1)·i) over the
ones of a string. Alice's sums less Bob's are those of his errors, and t of them locate up to t − 1 errors.
"""

import numpy as np
from numpy.typing import NDArray

from diqkd_jit import inlined, inner, kernel
from ec.codes.graph import Bits
from ec.codes.sizes import sum_bits

Elements = NDArray[np.int64]

# For each m from 2 on, the lower terms of a primitive polynomial x^m + …; α is x.
_LOWER_TERMS = (3, 3, 3, 5, 3, 3, 29, 17, 9, 5, 83, 27, 43, 3, 45, 9, 39, 39, 9, 5)
_ALPHA = 2


def power_sums(bits: Bits, first: int, count: int) -> Bits:
    """The sums from number `first` on, each with its lowest bit first."""
    sums = _sums(np.packbits(bits, bitorder="little"), first, count, _modulus(len(bits)))
    return (sums[:, None] >> np.arange(sum_bits(len(bits))) & 1).astype(np.uint8).ravel()


def locate(difference: Bits, length: int) -> Elements:
    """The places of the errors that have these sums. There are none if the sums are too few to tell."""
    width, modulus = sum_bits(length), _modulus(length)
    sums = difference.reshape(-1, width) @ (1 << np.arange(width))
    locator = _locator(sums, modulus)
    # Any t sums fit some polynomial of degree t, so only a lower degree is worth the search for its roots.
    if not 1 < len(locator) <= len(sums):
        return np.zeros(0, np.int64)
    return np.flatnonzero(_values(locator[::-1].copy(), length, modulus) == 0)


def _modulus(length: int) -> int:
    return 1 << sum_bits(length) | _LOWER_TERMS[sum_bits(length) - 2]


@inner
def _product(a: int, b: int, modulus: int) -> int:
    total = 0
    while b:
        total ^= a * (b & 1)
        a, b = min(2 * a, 2 * a ^ modulus), b >> 1
    return total


@inner
def _power(base: int, exponent: int, modulus: int) -> int:
    total = 1
    while exponent:
        if exponent & 1:
            total = _product(total, base, modulus)
        base, exponent = _product(base, base, modulus), exponent >> 1
    return total


@inner
def _fill_byte_table(table: Elements, first: int, ratio: int, modulus: int) -> None:
    """For each byte, the sum of first·ratioᵏ over its set bits k."""
    for bit in range(8):
        for lower in range(1 << bit):
            table[lower | 1 << bit] = table[lower] ^ first
        first = _product(first, ratio, modulus)


@inner
def _multipliers(factors: Elements, modulus: int) -> Elements:
    """By [factor, 256·place + byte]: what each of the three bytes of an element adds to its product with the factor."""
    tables = np.zeros((len(factors), 768), np.int64)
    for number in range(len(factors)):
        for place in range(3):
            first = _product(factors[number], _power(_ALPHA, 8 * place, modulus), modulus)
            _fill_byte_table(tables[number, 256 * place :], first, _ALPHA, modulus)
    return tables


@inlined
def _times(element: int, tables: Elements, number: int) -> int:
    low, middle, high = element & 255, element >> 8 & 255, element >> 16 & 255
    return int(tables[number, low] ^ tables[number, 256 + middle] ^ tables[number, 512 + high])


@kernel
def _sums(packed: Bits, first: int, count: int, modulus: int) -> Elements:
    """Horner's rule, a byte at a time. The sums go side by side, since each step of one waits for its last."""
    of_byte, strides = np.zeros((count, 256), np.int64), np.zeros(count, np.int64)
    for j in range(count):
        base = _power(_ALPHA, 2 * (first + j) + 1, modulus)
        _fill_byte_table(of_byte[j], 1, base, modulus)
        strides[j] = _power(base, 8, modulus)
    sums, tables = np.zeros(count, np.int64), _multipliers(strides, modulus)
    for i in range(len(packed) - 1, -1, -1):
        for j in range(count):
            sums[j] = _times(sums[j], tables, j) ^ of_byte[j, packed[i]]
    return sums


@kernel
def _locator(odd_sums: Elements, modulus: int) -> Elements:
    """The shortest recurrence of the sums of all powers 1, 2, 3, …, by Berlekamp and Massey. It needs no inverses."""
    count = 2 * len(odd_sums)
    sums = np.zeros(count + 1, np.int64)
    for k in range(1, count + 1):
        sums[k] = odd_sums[k // 2] if k % 2 else _product(sums[k // 2], sums[k // 2], modulus)
    locator, former = np.zeros(count + 1, np.int64), np.zeros(count + 1, np.int64)
    locator[0] = former[0] = 1
    degree, former_miss, age = 0, 1, 1
    for k in range(1, count + 1):
        miss = 0
        for i in range(degree + 1):
            miss ^= _product(locator[i], sums[k - i], modulus)
        if miss:
            before = np.zeros(count + 1, np.int64)
            for i in range(k + 1):
                before[i] = locator[i]
                locator[i] = _product(before[i], former_miss, modulus)
                if i >= age:
                    locator[i] ^= _product(former[i - age], miss, modulus)
            if 2 * degree < k:
                degree, former, former_miss, age = k - degree, before, miss, 0
        age += 1
    return locator[: degree + 1]


@kernel
def _values(terms: Elements, length: int, modulus: int) -> NDArray[np.uint8]:
    """For each i, 0 if the polynomial with these coefficients vanishes at αⁱ, and else 1. It uses them up."""
    powers, values = np.zeros(len(terms), np.int64), np.zeros(length, np.uint8)
    for power in range(len(terms)):
        powers[power] = _power(_ALPHA, power, modulus)
    tables = _multipliers(powers, modulus)
    for i in range(length):
        value = 0
        for power in range(len(terms)):
            value ^= terms[power]
            terms[power] = _times(terms[power], tables, power)
        values[i] = value != 0
    return values
