"""The integer decoder against plain sum-product in floats, and power sums against galois."""

import galois
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ec.codes.channel import Channel
from ec.codes.decoder import Decoder, to_steps
from ec.codes.power_sums import _modulus, locate, power_sums
from ec.codes.sum_product import UNIT
from ec.reconcile.frame import Layout
from tests.ec.test_code import checks_of, noisy


def graph_for(length, checks, error_rate):
    return Layout(channel=Channel.symmetric(error_rate), length=length, opening=checks + 16).graph()


class Plain:
    def __init__(self, graph, bits, llr):
        padding = graph.columns * graph.lift - len(bits)
        self.bits, self.beliefs = np.pad(bits, (0, padding)), np.pad(llr, (0, padding), constant_values=40)
        self.checks = list(checks_of(graph))
        self.messages = [np.zeros(len(check)) for check in self.checks]

    def iterate(self):
        for check, message in zip(self.checks, self.messages, strict=True):
            others = self.beliefs[check] - message
            tanh = np.where(np.eye(len(check)), 1, np.tanh(others / 2)).prod(axis=1)
            message[:] = 2 * np.arctanh((-1.0) ** self.bits[check].sum() * tanh * (1 - 2**-15))
            self.beliefs[check] = others + message


def beliefs_of(decoder):
    return decoder.beliefs[:, : decoder.graph.lift].T.ravel() * UNIT


@pytest.mark.parametrize(("length", "checks", "error_rate"), [(60, 30, 0.1), (9000, 3300, 0.1), (20_000, 18_200, 0.4)])
def test_beliefs_follow_plain_sum_product(length, checks, error_rate):
    graph, (bits, llr) = graph_for(length, checks, error_rate), noisy(length, error_rate)
    decoder, plain = Decoder(graph, graph.syndrome(bits), to_steps(llr)), Plain(graph, bits, llr)
    decoder.run(patience=10, limit=2)
    for _ in range(decoder.iterations):
        plain.iterate()
    learnt, missed = plain.beliefs[:length] - llr, (beliefs_of(decoder) - plain.beliefs)[:length]
    assert decoder.iterations == 2 and np.std(missed) < 0.1 * np.std(learnt) + UNIT


def test_it_needs_about_as_many_iterations_as_plain_sum_product():
    graph, (bits, llr) = graph_for(8000, 2750, 0.05), noisy(8000, 0.05)
    decoder, plain, iterations = Decoder(graph, graph.syndrome(bits), to_steps(llr)), Plain(graph, bits, llr), 0
    while not np.array_equal(plain.beliefs < 0, plain.bits):
        plain.iterate()
        iterations += 1
    assert decoder.run(6) and np.array_equal(decoder.guess(), bits)
    assert 5 < decoder.iterations <= iterations + 2


@pytest.mark.slow
@given(st.integers(200, 20_000), st.sampled_from([0.03, 0.25]), st.integers(1, 40))
def test_splitting_keeps_the_checks_true_and_the_messages_in_place(length, error_rate, count):
    checks = int(0.8 * length * Channel.symmetric(error_rate).entropy)
    graph, (bits, llr) = graph_for(length, checks, error_rate), noisy(length, error_rate)
    rows = np.sort(graph.next_to_split[:count])
    halves, split = graph.first_halves(rows).syndrome(bits), graph.split(rows)
    assert split.checks == graph.checks + len(halves)
    knowing = Decoder(graph, graph.syndrome(bits), to_steps(1 - 2.0 * bits))
    knowing.split(rows, halves)
    assert knowing.violated() == 0

    # Once every row is split down to single bits, an iteration replaces each old message by a certain one.
    decoder = Decoder(graph, graph.syndrome(bits), to_steps(llr))
    decoder.run(6, 1)
    fresh = Decoder(graph, graph.syndrome(bits), to_steps(llr))
    while len(rows := np.sort(decoder.graph.next_to_split)):
        for each in (decoder, fresh):
            each.split(rows, each.graph.first_halves(rows).syndrome(bits))
    for each in (decoder, fresh):
        each.run(6, 1)
    moderate = abs(fresh.beliefs[:, : graph.lift]) < 20_000
    assert np.array_equal(decoder.beliefs[:, : graph.lift][moderate], fresh.beliefs[:, : graph.lift][moderate])


def test_firm_beliefs_do_not_overflow():
    """One wrong parity keeps it iterating long after the columns of high degree are as sure as they can be."""
    graph, (bits, llr) = graph_for(30_000, 5000, 0.018), noisy(30_000, 0.018)
    syndrome = graph.syndrome(bits)
    syndrome[::400] ^= 1
    decoder = Decoder(graph, syndrome, to_steps(llr))
    assert not decoder.run(patience=400, limit=400)
    assert abs(decoder.beliefs).max() > 27_000 and np.count_nonzero(decoder.guess() != bits) < 100


@pytest.mark.parametrize("width", range(2, 22))
def test_the_polynomials_are_primitive(polynomial, width):
    assert polynomial(_modulus(2**width - 1)).is_primitive()


def test_power_sums_equal_their_definition():
    field, (bits, _) = galois.GF(2**9, irreducible_poly=_modulus(300), compile="python-calculate"), noisy(300, 0.1)
    expected = [np.sum(field(2) ** (power * np.flatnonzero(bits))).vector()[::-1] for power in (5, 7, 9)]
    assert np.array_equal(power_sums(bits, 2, 3), np.concatenate(expected))


@given(st.sampled_from([1, 7, 64, 1000, 70_001, 1_500_000]), st.integers(1, 12), st.integers(0, 99))
def test_one_more_sum_than_errors_locates_them(length, count, seed):
    places = np.unique(np.random.default_rng(seed).integers(length, size=min(count, 1 + length // 8)))
    errors = np.zeros(length, np.uint8)
    errors[places] = 1
    assert locate(power_sums(errors, 0, len(places) + 1), length).tolist() == places.tolist()


@pytest.mark.parametrize("length", [3000, 9000, 40_000, 200_000])
def test_violated_checks_are_those_of_the_guess_however_the_columns_are_stored(length):
    graph, (bits, llr) = graph_for(length, length // 8, 0.02), noisy(length, 0.02)
    decoder = Decoder(graph, syndrome := graph.syndrome(bits), to_steps(llr))
    for limit in (0, 1, 12):
        decoder.run(patience=20, limit=limit)
        assert decoder.violated() == np.count_nonzero(graph.syndrome(decoder.guess()) != syndrome) > 0


@pytest.mark.parametrize(("length", "checks", "error_rate"), [(9000, 1500, 0.02), (60_000, 45_000, 0.2)])
def test_braces_are_true_checks_on_the_weakest_bits_and_decode_as_if_they_had_always_been_there(
    length, checks, error_rate
):
    graph, (bits, llr) = graph_for(length, checks, error_rate), noisy(length, error_rate)
    braces, braced = graph.braces(1), graph.braced(1)
    degrees = np.bincount(graph.column)
    assert (
        degrees[braces.column].min() > 1
        and degrees[braces.column].max() == np.sort(degrees[degrees > 1])[len(braces.column) - 1]
    )
    padded = np.pad(bits, (0, graph.columns * graph.lift - length))
    assert braced.syndrome(bits).tolist() == [padded[check].sum() % 2 for check in checks_of(braced)]
    later, at_once = (Decoder(own, own.syndrome(bits), to_steps(llr)) for own in (graph, braced))
    later.brace(braces.syndrome(bits))
    later.run(10, 2), at_once.run(10, 2)
    assert np.array_equal(beliefs_of(later), beliefs_of(at_once))
