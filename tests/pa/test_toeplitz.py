import os
import subprocess
import sys
from itertools import pairwise

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from randextract import ToeplitzHashing
from scipy.signal import fftconvolve

import pa
from pa import correlation, field
from pa.in_galois import toeplitz_plain, toeplitz_rows, toeplitz_whole
from pa.vector import multiplier_width


def operands(count, length, seed=0):
    rng = np.random.default_rng(seed)
    return rng.integers(2, size=count, dtype=np.uint8), rng.integers(2, size=count + length - 1, dtype=np.uint8)


def by_convolution(bits, seed):
    sums = fftconvolve(np.roll(seed, len(bits) - 1).astype(float), bits.astype(float), "valid")
    assert np.abs(sums - np.rint(sums)).max() < 0.01
    return np.rint(sums).astype(int) % 2


@pytest.mark.parametrize(("count", "length"), [(8, 3), (64, 64), (1000, 37), (20_001, 7003)])
def test_agrees_with_randextract(count, length):
    bits, seed = operands(count, length)
    expected = ToeplitzHashing(count, length).extract(galois.GF2(bits), galois.GF2(seed))
    assert np.array_equal(pa.toeplitz(bits, seed, length), expected)


@given(st.integers(1, 1500), st.integers(1, 1500), st.integers(0, 99))
def test_packed_path_equals_the_definition(count, length, seed):
    bits, diagonals = operands(count, length, seed)
    packed = pa.toeplitz_packed(np.packbits(bits), count, np.packbits(diagonals), length)
    assert np.array_equal(packed, np.packbits(toeplitz_plain(bits, diagonals, length)))


@given(st.integers(1100, 200_000), st.integers(1100, 200_000))
def test_transform_equals_a_convolution(count, length):
    bits, seed = operands(count, length)
    assert np.array_equal(pa.toeplitz(bits, seed, length), by_convolution(bits, seed))


@pytest.mark.parametrize(("count", "length"), [(3_000_001, 1_900_000), (1_000_000, 40), (40, 100_000)])
def test_long_inputs(count, length):
    bits, seed = operands(count, length)
    assert np.array_equal(pa.toeplitz(bits, seed, length), by_convolution(bits, seed))


def test_tiles_give_the_same_bits(monkeypatch):
    monkeypatch.setattr(correlation, "LEAST_TILE", 256)
    monkeypatch.setattr("pa.hashing._PIECE_WORDS", 7)
    for length in (31_111, 2_000):
        bits, seed = operands(50_003, length)
        assert np.array_equal(pa.toeplitz(bits, seed, length), by_convolution(bits, seed))


def test_the_transposed_convention_would_be_noticed():
    bits, seed = operands(500, 200)
    assert not np.array_equal(pa.toeplitz(bits, seed, 200), by_convolution(bits, seed[::-1]))


@pytest.mark.parametrize("convert", [galois.GF2, lambda a: a.astype(bool), lambda a: a.astype(np.int64)])
@pytest.mark.parametrize("count", [20, 5000])
def test_takes_any_kind_of_array_and_leaves_it_unchanged(convert, count):
    bits, seed = operands(count, 11)
    arguments = convert(bits.copy()), convert(seed.copy())
    assert np.array_equal(pa.toeplitz(*arguments, np.int64(11)), by_convolution(bits, seed))
    assert np.array_equal(arguments[0], bits) and np.array_equal(arguments[1], seed)


def test_every_difference_collides_for_the_same_share_of_seeds():
    seeds = (np.arange(64)[:, None] >> np.arange(6)) & 1
    for difference in ([1, 0, 0, 0], [0, 1, 1, 0], [1, 1, 1, 1]):
        assert sum(not pa.toeplitz(difference, seed, 3).any() for seed in seeds) == 64 // 2**3


def test_length_zero_gives_an_empty_key():
    assert pa.toeplitz([1, 0, 1], [1, 1], 0).shape == (0,)


@pytest.mark.parametrize(
    ("bits", "seed", "length", "message"),
    [([0, 2], [0, 1], 1, "only 0 and 1"), ([0, 1], [0], 1, "seed must have"), ([0.5], [1], 1, "bool or integer")],
)
def test_bad_arguments(bits, seed, length, message):
    with pytest.raises(ValueError, match=message):
        pa.toeplitz(bits, seed, length)


def test_cantor_basis_against_galois(polynomial):
    modulus, basis = polynomial(field.MODULUS), [polynomial(b) for b in field.cantor_basis()]
    assert modulus.is_irreducible()
    assert all((b * b + b) % modulus == before for before, b in pairwise(basis))


@pytest.mark.parametrize(
    ("triple", "cpu", "features", "width"),
    [
        ("x86_64-unknown-linux-gnu", "generic", "+sse2,+aes,-pclmul", 0),
        ("x86_64-unknown-linux-gnu", "skylake-avx512", "+pclmul,+avx512f,-vpclmulqdq", 128),
        ("x86_64-pc-windows-msvc", "znver3", "+vpclmulqdq,+avx2", 256),
        ("x86_64-unknown-linux-gnu", "icelake-server", "+vpclmulqdq,+avx2,+avx512f", 512),
        ("aarch64-unknown-linux-gnu", "cortex-a72", "+neon,-aes", 0),
        ("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon,+aes", 64),
        ("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon,+crypto", 64),
        ("arm64-apple-darwin24.0.0", "apple-m1", "", 64),
        ("arm64-apple-darwin24.0.0", "generic", "", 0),
    ],
)
def test_the_widest_multiply_is_chosen(triple, cpu, features, width):
    assert multiplier_width(triple, cpu, features) == width


@pytest.mark.slow
def test_a_processor_without_the_instruction_gives_the_same_bits(tmp_path):
    bits, seed = operands(40_000, 20_000)
    np.savez("in.npz", bits, seed)
    script = "import numpy as np, pa; np.save('out.npy', pa.toeplitz(*np.load('in.npz').values(), 20_000))"
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | generic, check=True)
    assert np.array_equal(np.load("out.npy"), by_convolution(bits, seed))


@pytest.mark.parametrize(("count", "length"), [(1, 1), (13, 5), (50, 200), (300_001, 37), (20_001, 7003)])
def test_galois_equals_a_convolution_as_a_whole_and_row_by_row(count, length):
    bits, seed = operands(count, length)
    packed, expected = (np.packbits(bits), count, np.packbits(seed), length), by_convolution(bits, seed)
    rows = [0, length - 1, *np.random.default_rng(0).integers(length, size=20).tolist()]
    assert np.array_equal(toeplitz_whole(*packed), np.packbits(expected))
    assert np.array_equal(toeplitz_rows(*packed, rows), expected[rows])
