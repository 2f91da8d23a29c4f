import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import entropy

import ec
from ec.codes.construction import build_graph
from ec.codes.profiles import one_way_profile


def noisy(length, error_rate, seed=0):
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=length, dtype=np.uint8)
    with np.errstate(divide="ignore"):
        return bits, (1 - 2.0 * (bits ^ (rng.random(length) < error_rate))) * (
            np.log1p(-error_rate) - np.log(error_rate)
        )


def one_way_graph(length, syndrome_bits):
    return build_graph(length, syndrome_bits, one_way_profile(length, syndrome_bits))


def checks_of(graph):
    """The bits of each check, from the definition of a Graph."""
    for row in range(graph.rows):
        edges = slice(graph.starts[row], graph.starts[row + 1])
        for lane in range(graph.lift):
            yield (lane + graph.shift[edges]) % graph.lift * graph.columns + graph.column[edges]


@given(st.integers(1, 3000), st.floats(0, 1.1))
def test_any_size_gives_the_parities_of_a_graph_within_the_limit(length, rate):
    graph, (bits, _) = one_way_graph(length, int(rate * length)), noisy(length, 0.1)
    padded = np.pad(bits, (0, graph.columns * graph.lift - length))
    assert graph.checks <= int(rate * length)
    assert all(len(set(check)) == len(check) for check in checks_of(graph))
    assert graph.syndrome(bits).tolist() == [padded[check].sum() % 2 for check in checks_of(graph)]


@pytest.mark.parametrize(
    ("length", "syndrome_bits", "digest"),
    [
        (20, 14, "ae20b2f28d2b"),
        (1009, 200, "113553facd6a"),
        (100000, 16000, "8a6611b1ece3"),
        (20000, 18200, "1e640435df85"),
        (2000003, 500000, "18a33e9229f5"),
    ],
)
def test_syndromes_are_those_of_the_first_release(length, syndrome_bits, digest):
    syndrome = ec.Code.design(length, syndrome_bits).syndrome(np.arange(length) ** 2 % 7 % 2)
    assert hashlib.sha256(syndrome.tobytes()).hexdigest()[:12] == digest


@pytest.mark.filterwarnings("ignore:decoding failed")
@pytest.mark.parametrize("error_rate", [0.001, 0.01, 0.05, 0.11, 0.2, 0.3, 0.4])
def test_decodes_near_the_shannon_limit_and_not_below_it(error_rate):
    length, h = 200_000, entropy([error_rate, 1 - error_rate], base=2)
    bits, llr = noisy(length, error_rate)
    for margin, succeeds in ((0.4 if error_rate < 0.01 else 0.2, True), (-0.2, False)):
        code = ec.Code.design(length, int(length * (h + margin * min(h, 1 - h))))
        assert np.array_equal(code.decode(code.syndrome(bits), llr), bits) == succeeds


def test_twenty_bits_correct_any_single_error():
    code, (bits, _) = ec.Code.design(20, 14), noisy(20, 0.1)
    for wrong in np.eye(20, dtype=np.uint8):
        assert np.array_equal(code.decode(code.syndrome(bits), 3 * (1 - 2.0 * (bits ^ wrong))), bits)


def test_several_frames():
    bits, llr = noisy(2_000_003, 0.03)
    code = ec.Code.design(len(bits), 500_000)
    assert len(syndrome := code.syndrome(bits)) == code.syndrome_bits <= 500_000
    assert np.array_equal(code.decode(syndrome, llr), bits)


@pytest.mark.filterwarnings("ignore:decoding failed")
def test_each_bit_counts_at_its_own_likelihood():
    (clean, sure), (dirty, unsure) = noisy(90_000, 0.0), noisy(10_000, 0.3)
    bits, llr, code = np.append(dirty, clean), np.append(unsure, sure), ec.Code.design(100_000, 16_000)
    assert np.array_equal(code.decode(code.syndrome(bits), llr), bits)
    assert not np.array_equal(code.decode(code.syndrome(bits), 3.5 * np.sign(llr)), bits)


def test_no_syndrome_and_a_whole_one():
    bits, llr = noisy(500, 0.3)
    none, whole = ec.Code.design(500, 0), ec.Code.design(500, 900)
    assert np.array_equal(none.decode(none.syndrome(bits), llr), llr < 0)
    assert np.array_equal(whole.decode(whole.syndrome(bits), 100 * llr), bits)


def test_bad_arguments():
    code = ec.Code.design(10, 5)
    for call, message in (
        (lambda: ec.Code.design(0, 5), "length must be"),
        (lambda: ec.Code.design(5, -1), "syndrome_bits must be"),
        (lambda: code.syndrome([2] * 10), "only 0 and 1"),
        (lambda: code.decode([0] * 4, [1.0] * 10), "syndrome must be 5"),
        (lambda: code.decode([0] * 5, [np.nan] * 10), "NaN"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("confidence", [12, 27, 1e30])
def test_overconfident_likelihoods_still_decode(confidence):
    code, rng = ec.Code.design(1009, 200), np.random.default_rng(1)
    for _ in range(20):
        bits, flips = rng.integers(2, size=1009), rng.permutation(1009) < 4
        llr = np.where(bits ^ flips, -confidence, confidence)
        assert np.array_equal(code.decode(code.syndrome(bits), llr, strict=True), bits)


def test_a_failure_is_a_warning_or_an_error():
    code, (bits, llr) = ec.Code.design(5000, 1000), noisy(5000, 0.1)
    with pytest.warns(RuntimeWarning, match="failed in 1 of 1 frames"):
        assert not np.array_equal(code.syndrome(code.decode(code.syndrome(bits), llr)), code.syndrome(bits))
    with pytest.raises(ec.DecodingError):
        code.decode(code.syndrome(bits), llr, strict=True)
