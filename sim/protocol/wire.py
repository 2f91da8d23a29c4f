"""Messages as bytes. Nothing is believed of a message until it is within the plan's limits.

Each side begins with `PREAMBLE`, which has the version; two sites with different ones refuse each other. A message is
its kind (1 byte), its conversation (4) and its length in bits (8), all big-endian, and then its packed bits.
"""

import struct
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sim.basics.bits import BitString, pieces
from sim.basics.errors import InputError
from sim.planning.plan import Plan
from sim.protocol.mailbox import LinkError, Packet
from sim.protocol.transcript import Kind

FORMAT_VERSION = 4
"""The version of the whole conversation. Raise it whenever a message comes to be made or read in another way."""
_MAGIC = b"DIQKD\0"
PREAMBLE = _MAGIC + FORMAT_VERSION.to_bytes(2)
_HEADER = struct.Struct(">BIQ")
_KINDS = tuple(Kind)
MAX_GREETING_BYTES = 1 << 20
AUTHENTICATION_BITS = 128

Read = Callable[[int], bytearray]
"""Gives exactly so many bytes, or raises LinkError."""


@dataclass(frozen=True)
class Limit:
    """The most that one side may send, over all its messages of one kind."""

    bits: int
    messages: int = 1


def limits_of(plan: Plan) -> dict[Kind, Limit]:
    hashed = 2 * plan.rounds + 24  # outputs and X, each string padded to whole bytes
    by_round = (Kind.TEST_FLAGS, Kind.X, Kind.BASES, Kind.TEST_BASES, Kind.TEST_OUTPUTS)
    return dict.fromkeys(by_round, Limit(plan.rounds)) | {
        Kind.GREETING: Limit(8 * MAX_GREETING_BYTES),
        Kind.ERROR_CORRECTION: Limit(plan.ec_max, plan.ec_max),  # each of Alice's is followed by a status bit
        Kind.TAG_SEED: Limit(hashed + plan.tag_bits),
        Kind.TAG: Limit(plan.tag_bits),
        Kind.ACCEPT: Limit(1),
        Kind.KEY_SEED: Limit(hashed + plan.longest_key),
        Kind.LENGTH: Limit(plan.claim.length_bits) if plan.claim.length_bits else Limit(0, 0),
        Kind.REASON: Limit(1),
        Kind.AUTHENTICATION: Limit(2 * AUTHENTICATION_BITS, 2),
        Kind.REFUSAL: Limit(0),
        Kind.OBJECTION: Limit(0),
        Kind.TURN: Limit(0, 0),
    }


def most_bytes(limits: dict[Kind, Limit]) -> int:
    """The most bytes that one side can send within these limits."""
    return sum(limit.bits // 8 + (_HEADER.size + 1) * limit.messages for limit in limits.values())


def header_of(packet: Packet) -> bytes:
    return _HEADER.pack(_KINDS.index(packet.kind), packet.conversation, packet.bits.length)


class Parser:
    def __init__(self, read: Read, limits: dict[Kind, Limit]) -> None:
        self._read, self._limits = read, limits
        self._bits: Counter[Kind] = Counter()
        self._messages: Counter[Kind] = Counter()

    def preamble(self) -> None:
        for expected in _MAGIC:  # a byte at a time, so that a stranger's short line is known for what it is
            if self._read(1)[0] != expected:
                raise LinkError("the other side is not `diqkd distill`, or the line garbles what it sends")
        if (version := int.from_bytes(self._read(2))) != FORMAT_VERSION:
            raise InputError(
                f"the other side speaks the format version {version}, and this side {FORMAT_VERSION}; install the "
                "same release on both."
            )

    def packet(self) -> Packet:
        number, conversation, length = _HEADER.unpack(self._read(_HEADER.size))
        if number >= len(_KINDS) or (conversation and _KINDS[number] != Kind.ERROR_CORRECTION):
            raise LinkError("the other side sent something that is no message")
        kind = _KINDS[number]
        self._bits[kind] += length
        self._messages[kind] += 1
        if self._messages[kind] > self._limits[kind].messages:
            raise LinkError(f"the other side sent its {kind} more often than the plan allows")
        if self._bits[kind] > self._limits[kind].bits:
            raise LinkError(f"the other side announced {length:,} bits of {kind}, more than the plan allows")
        bits = BitString.zeros(length)
        for piece in pieces(length):
            data = bits.part(*piece).data
            data[:] = np.frombuffer(self._read(len(data)), np.uint8)
        padding_mask = 0xFF >> (length % 8)
        if length % 8 and bits.data[-1] & padding_mask:
            raise LinkError(f"the other side's {kind} has bits beyond its length")
        return Packet(kind, bits, conversation)
