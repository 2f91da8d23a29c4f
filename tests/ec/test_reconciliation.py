import threading
import time
from collections import namedtuple
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from ec.codes import sizes
from ec.codes.channel import Channel
from ec.reconcile import schedule
from ec.reconcile.cost import Leak
from ec.reconcile.frame import Account, Layout, Request
from ec.reconcile.receiver import Receiver
from ec.reconcile.schedule import BitGroup
from ec.reconcile.sender import Sender

Strings = namedtuple("Strings", "channel length alice bob")


class End:
    """One end of a line on which `said` lists the messages as (conversation, sender, bits)."""

    def __init__(self, name, said, changed):
        self.name, self.said, self.changed, self.heard = name, said, changed, set()

    def send(self, conversation, bits):
        with self.changed:
            self.said.append((conversation, self.name, bits))
            self.changed.notify_all()

    def receive(self, conversation):
        def waiting():
            others = (
                i
                for i, (number, sender, _) in enumerate(self.said)
                if sender != self.name and conversation in (None, number)
            )
            return [i for i in others if i not in self.heard]

        with self.changed:
            first = self.changed.wait_for(waiting, 120)[0]
            self.heard.add(first)
            return self.said[first][::2]


def group(length, error_rate, seed=0, true_rate=None):
    rng = np.random.default_rng(seed)
    bits = rng.integers(2, size=length, dtype=np.uint8)
    bob = bits ^ (rng.random(length) < (true_rate or error_rate))
    return Strings(
        channel=Channel.symmetric(error_rate), length=length, alice=np.packbits(bits), bob=[np.packbits(bob)]
    )


def talk(groups, cap, mapper=map, **more):
    said, changed, public = [], threading.Condition(), [BitGroup(channel=b.channel, length=b.length) for b in groups]
    sender = Sender(groups=public, strings=[b.alice for b in groups], connection=End("alice", said, changed))
    receiver = Receiver(
        groups=public, symbols=[b.bob for b in groups], connection=End("bob", said, changed), mapper=mapper, **more
    )
    with ThreadPoolExecutor(1) as thread:
        sending, guesses = thread.submit(sender.run, cap), receiver.run(cap)
        sending.result()
    messages = [(name, bits.tolist()) for _, name, bits in sorted(said, key=lambda message: message[0])]
    right = all(np.array_equal(guess, each.alice) for guess, each in zip(guesses, groups, strict=True))
    return right, sum(len(bits) for _, bits in messages), messages


@given(st.integers(0, 3000), st.integers(0, 300), st.integers(0, 2000), st.sampled_from([0, 0.02, 0.3, 0.5]))
def test_the_cap_is_never_exceeded(first, second, cap, error_rate):
    assert talk([group(first, error_rate, true_rate=0.05), group(second, 0.15)], cap)[1] <= cap


@pytest.mark.slow
@pytest.mark.parametrize(("length", "error_rate"), [(20, 0.1), (700, 0.004), (3000, 0.17), (9000, 0.027), (9000, 0.33)])
def test_the_calibrated_cap_keeps_its_failure_rate(length, error_rate):
    cap = int(Leak.of(Channel.symmetric(error_rate), length).cap(0.02)) + 1
    failures = sum(not talk([group(length, error_rate, seed)], cap)[0] for seed in range(150))
    assert stats.binom.sf(failures - 1, 150, 0.02) > 0.01


@pytest.mark.parametrize(
    "joint",
    [
        pytest.param([[0.504, 0], [0.0144, 0.4516], [0.016, 0.014]], id="lossy detectors"),
        pytest.param([[0.8545, 0.1455], [0.1455, 0.8545]], id="flips where the two kinds of code meet"),
    ],
)
def test_long_frames_of_awkward_sources_decode_within_the_planned_cap(joint):
    length, weights, channel = 3 * sizes.FRAME_BITS, np.ravel(joint) / np.sum(joint), Channel.from_joint(joint)
    typical = np.searchsorted(weights.cumsum() * length, np.arange(length) + 0.5).astype(np.uint8)
    pairs = np.random.default_rng(1).permutation(typical)
    alice, *bob = (np.packbits(pairs >> bit & 1) for bit in range(3))
    assert talk(
        [Strings(channel=channel, length=length, alice=alice, bob=bob)], int(Leak.of(channel, length).cap(0.01))
    )[0]


@pytest.mark.parametrize(
    ("length", "error_rate", "runs", "most"), [(30_000, 0.018, 30, 1.17), (105_976, 0.036, 10, 1.09)]
)
def test_short_strings_leak_little_however_lavish_the_cap(length, error_rate, runs, most):
    talks = [talk([group(length, error_rate, seed)], length) for seed in range(runs)]
    assert all(right for right, _, _ in talks)
    assert np.mean([leak for _, leak, _ in talks]) < most * length * stats.entropy([error_rate, 1 - error_rate], base=2)


@pytest.mark.parametrize(("length", "error_rate"), [(3000, 0.018), (100_000, 0.018), (30_000, 0.08), (30_000, 0.16)])
def test_twice_the_planned_errors_cost_little_more_than_their_entropy(length, error_rate):
    right, leak, _ = talk([group(length, error_rate, true_rate=2 * error_rate)], 2 * length)
    assert right and leak < 1.25 * length * stats.entropy([2 * error_rate, 1 - 2 * error_rate], base=2) + 200


def test_errors_that_the_plan_holds_impossible_are_found():
    right, leak, _ = talk([group(20_000, 0, true_rate=5e-4)], 20_000)
    assert right and leak < 500


def test_a_request_beyond_the_cap_is_refused():
    strings, said, changed = group(600, 0.002), [], threading.Condition()
    said += [(0, "bob", np.array([bit], np.uint8)) for bit in (0, 1)]  # not solved, and the second offer please
    sender = Sender(
        groups=[BitGroup(channel=strings.channel, length=600)],
        strings=[strings.alice],
        connection=End("alice", said, changed),
    )
    with pytest.raises(schedule.ConversationError, match="more than the cap allows"):
        sender.run(100)  # so few errors have no graph, and only sums are on offer


def test_frames_draw_on_one_reserve_whatever_the_threads(monkeypatch):
    monkeypatch.setattr(sizes, "FRAME_BITS", 5000)
    monkeypatch.setattr(schedule, "WAVE", 8)
    groups = [group(100_003, 0.04)]
    cap = int(Leak.of(groups[0].channel, 100_003).cap(1e-3))
    right, _, messages = alone = talk(groups, cap)
    assert right and any(sender == "bob" for sender, _ in messages)
    with ThreadPoolExecutor(3) as pool:
        assert talk(groups, cap, pool.map) == alone


def test_a_frame_may_take_more_than_its_share_of_the_reserve():
    groups = [group(5000, 0.05, seed, true_rate=0.085 if seed == 0 else 0.04) for seed in range(12)]
    assert talk(groups, int(Leak.total(Leak.of(b.channel, 5000) for b in groups).cap(1e-7)) + 300)[0]


@pytest.mark.parametrize("cap", [2150, 2300, 2600])
def test_who_speaks_and_how_long_follows_from_the_counted_bits(cap):
    """Otherwise the shape of a transcript would tell Eve more than its bits, and ec_max would not bound the leak."""
    next_turn, shapes = {}, set()
    for run in range(60):
        messages = talk([group(600, 0.1, 5 * run + i, true_rate=0.11) for i in range(5)], cap)[2]
        shape, said = [(sender, len(bits)) for sender, bits in messages], ()
        for turn, (sender, bits) in zip([*shape, "end"], [*messages, ("", [])], strict=True):
            assert next_turn.setdefault(said, turn) == turn
            said += tuple(bits) if sender == "bob" else (None,) * len(bits)
        shapes.add(tuple(shape))
    assert len(shapes) > 3


def test_sources_against_closed_forms():
    flips, erasures = Channel.symmetric(0.1), Channel.from_joint([[0.7, 0], [0, 0.7], [0.3, 0.3]])
    assert flips.entropy == pytest.approx(stats.entropy([0.1, 0.9], base=2))
    assert flips.variance == pytest.approx(0.09 * np.log2(9) ** 2)
    assert (erasures.entropy, erasures.variance) == pytest.approx((0.3, 0.21))
    assert (flips.erasure_likeness, erasures.erasure_likeness) == pytest.approx((0, 1), abs=1e-6)


@pytest.mark.parametrize(("share", "error_rate"), [(0.02, 0.01), (0.3, 0.1), (0.6, 0.4)])
def test_sureness_runs_from_erasures_to_sure_bits(share, error_rate):
    """Two channels with equal entropy and doubt, one of each extreme kind. Their mixtures lie in proportion between."""

    def flips(weight, rate):
        return weight / 2 * np.array([[1 - rate, rate], [rate, 1 - rate]])

    def doubt_by_entropy(rate):
        return 4 * rate * (1 - rate) / stats.entropy([rate, 1 - rate], base=2)

    entropy = share + (1 - share) * stats.entropy([error_rate, 1 - error_rate], base=2)
    doubt = share + (1 - share) * 4 * error_rate * (1 - error_rate)
    rate = optimize.brentq(lambda q: doubt_by_entropy(q) - doubt / entropy, 1e-9, 0.5, xtol=1e-15)
    noisy = doubt / (4 * rate * (1 - rate))
    erased = np.vstack([flips(1 - share, error_rate), flips(share, 0.5)])
    sure = np.vstack([flips(noisy, rate), flips(1 - noisy, 0)])
    found = [Channel.from_joint([*(1 - part) * erased, *part * sure]).sureness for part in (0, 0.3, 1)]
    assert found == pytest.approx([0, 0.3, 1], abs=1e-6)


@pytest.mark.parametrize("error_rate", [0, 1e-16, 1e-8, 0.02, 0.4995, 0.5])
def test_rounding_does_not_make_flips_look_like_erasures(error_rate):
    assert Channel.symmetric(error_rate).erasure_likeness == 0


def test_a_noisier_source_of_flips_is_one_of_more_flips():
    noisier = Channel.symmetric(0.02).noisier(stats.entropy([0.07, 0.93], base=2))
    assert noisier.llr == pytest.approx([np.log(93 / 7), -np.log(93 / 7)])


def test_leak_is_a_gamma_distribution_with_its_cumulants():
    leak, gamma = Leak(mean=106, variance=12, skew=48), stats.gamma(3, loc=100, scale=2)
    assert leak.cap(1e-3) == pytest.approx(gamma.isf(1e-3))
    assert leak.failure(115) == pytest.approx(gamma.sf(115))


@pytest.mark.parametrize(("length", "error_rate"), [(5000, 0.017), (20_000, 0.004), (36_790, 0.013)])
def test_a_cap_for_one_in_a_million_covers_such_errors_and_little_more(length, error_rate):
    errors, rng = int(stats.binom.isf(1e-6, length, error_rate)), np.random.default_rng(length)
    usual, leaks = group(length, error_rate), []
    for _ in range(12):
        unlucky = usual._replace(bob=[usual.alice ^ np.packbits(rng.permutation(length) < errors)])
        leaks.append(talk([unlucky], length)[1])
    cap, spread = Leak.of(usual.channel, length).cap(1e-6), usual.channel.spread(length)
    assert max(leaks) < cap < np.mean(leaks) + 4 * spread


@pytest.mark.slow
def test_a_burst_of_errors_costs_no_more_than_scattered_ones():
    leaks = []
    for seed in range(240):  # the ratio of the means then has a standard error of 0.25%
        scattered = group(40_000, 0.01, seed)
        errors = np.unpackbits(scattered.alice ^ scattered.bob[0]).sum()
        burst = np.zeros(40_000, np.uint8)
        burst[3000 * (seed % 12) + np.random.default_rng(seed).permutation(2800)[:errors]] = 1
        leaks.append(
            [
                talk([each], 9000)[1]
                for each in (scattered, scattered._replace(bob=[scattered.alice ^ np.packbits(burst)]))
            ]
        )
    assert np.mean(leaks, axis=0)[1] < 1.02 * np.mean(leaks, axis=0)[0]


def test_a_share_too_small_for_rows_is_kept_for_the_reserve():
    layout = Layout(channel=Channel.symmetric(0.02), length=100_000, opening=15_000)
    too_small = layout.graph().lift
    assert not Account(layout, too_small, last_chance=False).offers()
    assert list(Account(layout, too_small).offers()) == [Request.SUMS]


def test_the_order_of_bobs_messages_does_not_depend_on_how_long_each_frame_takes():
    groups, orders = [group(3000, 0.05, seed) for seed in range(8)], []
    public = [BitGroup(channel=b.channel, length=b.length) for b in groups]
    for seed in range(3):
        said, changed, pauses = [], threading.Condition(), np.random.default_rng(seed)
        with ThreadPoolExecutor(5) as threads:

            def uneven_map(step, items, pauses=pauses, threads=threads):
                pause = pauses.random() / 100
                return threads.map(lambda item: time.sleep(pause) or step(item), items)

            sender = Sender(groups=public, strings=[b.alice for b in groups], connection=End("alice", said, changed))
            threads.submit(sender.run, 20_000)
            line, symbols = End("bob", said, changed), [b.bob for b in groups]
            Receiver(groups=public, symbols=symbols, connection=line, mapper=uneven_map, side_by_side=4).run(20_000)
        orders.append([conversation for conversation, name, _ in said if name == "bob"])
    assert orders[0] == orders[1] == orders[2] != sorted(orders[0])


def test_sums_back_up_the_checksum_where_a_wrong_guess_must_be_rare(monkeypatch):
    monkeypatch.setattr(Layout, "checksum", lambda self, bits: np.zeros(self.checksum_bits, np.uint8))  # always fooled
    strings = [group(3000, 0.001, seed, true_rate=0.003) for seed in range(5)]
    assert not any(talk([own], 1000, failure=1e-3)[0] for own in strings)
    assert all(talk([own], 1000, failure=1e-9)[0] for own in strings)


def test_a_right_guess_needs_no_sums_where_the_cap_has_no_room():
    strings = [group(5000, 0.03, true_rate=0.01)]
    _, plain, _ = talk(strings, 5000)
    assert talk(strings, plain + 5, failure=1e-9)[0] and talk(strings, 5000, failure=1e-9)[1] >= plain + 26
