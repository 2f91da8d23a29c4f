"""Any bytes from the line give messages within the plan's limits, or a clear refusal."""

import json
from collections import Counter
from contextlib import suppress
from io import BytesIO

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from sim.basics.bits import BitString
from sim.protocol.authentication import _tag
from sim.protocol.greeting import Greeting
from sim.protocol.mailbox import MOST_WAITING, LinkError, Mailbox, Packet
from sim.protocol.transcript import Kind
from sim.protocol.wire import PREAMBLE, Parser, header_of, limits_of, most_bytes


def parse(data, limits):
    """The messages before the refusal that every stream ends in, and the largest number of bytes asked for."""
    stream, packets, asked = BytesIO(data), [], [0]

    def read(count):
        asked.append(count)
        if len(part := stream.read(count)) < count:
            raise LinkError("the end")
        return bytearray(part)

    parser = Parser(read, limits)
    with pytest.raises((LinkError, sim.InputError)):
        parser.preamble()
        while True:
            packets.append(parser.packet())
    return packets, max(asked)


def test_mutated_conversations(small_plans):
    plan, rng = small_plans["coordinated"], np.random.default_rng(1)
    sent = [Packet(Kind(message.kind), message.bits) for message in sim.run(plan, 1).transcript]
    pieces, limits = [header_of(packet) + packet.bits.data.tobytes() for packet in sent], limits_of(plan)
    whole = parse(PREAMBLE + b"".join(pieces), limits)[0]
    assert all(one.kind == other.kind and one.bits.same_as(other.bits) for one, other in zip(sent, whole, strict=True))
    lengths = set()
    for _ in range(4000):
        mutated = [bytearray(pieces[i]) for i in rng.integers(len(pieces), size=rng.integers(1, 12))]
        for piece in mutated:
            if rng.random() < 0.3:
                piece[rng.integers(14)] = rng.integers(256)
            if rng.random() < 0.1:
                piece[rng.integers(len(piece)) :] = rng.bytes(rng.integers(30))
        packets, largest = parse(PREAMBLE + b"".join(mutated), limits)
        totals = Counter()
        for packet in packets:
            totals[packet.kind] += packet.bits.length
            assert np.array_equal(np.packbits(packet.bits.unpack()), packet.bits.data)
        assert largest <= most_bytes(limits) and all(bits <= limits[kind].bits for kind, bits in totals.items())
        lengths.add(len(packets))
    assert len(lengths) > 4


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.sampled_from(["party", "plan", "codes", "trials", "spent", "nonce", "other"]), ANY_JSON)
def test_any_field_of_a_greeting_is_refused_or_harmless(name, value):
    fields = {
        "party": "bob",
        "plan": {"rounds": 5},
        "codes": "c",
        "trials": "t",
        "spent": [],
        "slow_hasher": False,
        "nonce": "n",
    }
    with suppress(LinkError, sim.InputError):
        other = Greeting.from_bytes(json.dumps(fields | {name: value}).encode())
        Greeting(**fields | {"party": "alice"}).check(other)
        assert (other.plan, other.codes) == ({"rounds": 5}, "c")
        assert sorted([[0, 1], *other.spent]) and all(isinstance(first + last, int) for first, last in other.spent)


def test_a_flood_of_small_messages_is_not_stored():
    mailbox, packet = Mailbox(), Packet(Kind.ERROR_CORRECTION, BitString.of([1]))
    with pytest.raises(LinkError, match="out of turn"):
        for _ in range(MOST_WAITING + 1):
            mailbox.put(packet)


def test_a_tag_is_poly1305_of_the_framed_conversation():
    """Against the definition: a polynomial modulo 2¹³⁰ − 5 at a clamped point, plus a pad."""
    key, secret = np.random.default_rng(2).bytes(32), BitString.of([1] * 8)
    text = (1).to_bytes(8) + bytes([2]) + bytes(4) + (3).to_bytes(8) + b"\xa0" + (0).to_bytes(8) + b"\xff"
    point, total = int.from_bytes(key[:16], "little") & 0x0FFFFFFC0FFFFFFC0FFFFFFC0FFFFFFF, 0
    for start in range(0, len(text), 16):
        total = (total + int.from_bytes(text[start : start + 16] + b"\1", "little")) * point % (2**130 - 5)
    expected = (total + int.from_bytes(key[16:], "little")) % 2**128
    assert _tag(key, [Packet(Kind.X, BitString.of([1, 0, 1]))], [], secret) == expected.to_bytes(16, "little")
