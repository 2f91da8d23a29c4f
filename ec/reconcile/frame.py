"""The conversation about one frame: Alice opens with a syndrome, and Bob asks for more until he decodes.

While his decoder stalls he asks her to split rows. Once it is trapped, a few bits from the end, he asks for power sums.

That Bob asks, or does not, says something about Alice's bits. So he follows each of her messages with a status bit,
and each request is a further bit; both are counted. Who speaks next, and for how long, then follows from the bits
already sent: the transcripts form a prefix-free code, and at most 2^cap fit under a cap, as the theorems require.
"""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from ec.codes.channel import Channel
from ec.codes.construction import build_graph
from ec.codes.graph import Bits, Graph, Indices
from ec.codes.power_sums import power_sums
from ec.codes.profiles import profile_for
from ec.codes.sizes import sum_bits
from ec.reconcile.opening import STATUS_BITS, checksum_bits

REQUEST_BITS = 1
_MOST_SUMS = 256


class Request(IntEnum):
    ROWS = 0
    SUMS = 1


@dataclass(frozen=True, kw_only=True)
class Layout:
    """What both sides know of a frame beforehand."""

    channel: Channel
    length: int
    opening: int
    """The most bits in Alice's first message."""
    variant: int = 0
    """Frames of one run take different graphs, so that one poor graph cannot cost much."""

    def graph(self) -> Graph:
        checks = self.length if self.in_clear else self.opening - self.checksum_bits
        return build_graph(self.length, checks, profile_for(self.channel, self.length), self.variant)

    @property
    def in_clear(self) -> bool:
        return self.opening >= self.length

    @cached_property
    def checksum_bits(self) -> int:
        return 0 if self.in_clear else min(int(checksum_bits(self.channel, self.length)), self.opening)

    def checksum(self, bits: Bits) -> Bits:
        return (zlib.crc32(np.packbits(bits).tobytes()) >> np.arange(self.checksum_bits) & 1).astype(np.uint8)


@dataclass(frozen=True, kw_only=True)
class Turn:
    """What Alice is to send next: the first halves of these rows, or this many further sums."""

    rows: Indices
    sums: int
    bits: int


class Account:
    """What both sides know of the conversation about one frame."""

    def __init__(self, layout: Layout, allowance: int, *, last_chance: bool = True) -> None:
        self.layout, self.graph = layout, layout.graph()
        self.allowance = allowance
        """The bits that further turns may still take."""
        self.last_chance = last_chance
        """No other allowance will follow. Until then, one that is too small for rows is not wasted on sums."""
        self.opening = self.graph.checks + layout.checksum_bits
        self.sent = self.opening + STATUS_BITS
        self.added_checks = self.sums = 0
        self.solved = False

    def offers(self) -> dict[Request, Turn]:
        """The turns that Bob may ask for. There are none once he has decoded, or when the allowance is spent."""
        if self.solved:
            return {}
        room, lift, width = self.allowance - REQUEST_BITS - STATUS_BITS, self.graph.lift, sum_bits(self.layout.length)
        # Answers are small, and grow only when the frame proves far from success.
        wanted = max(0.3 * self.layout.channel.spread(self.layout.length), 0.08 * self.added_checks)
        rows = np.sort(self.graph.next_to_split[: max(0, min(max(1, round(wanted / lift)), room // lift))])
        if room < lift and self.graph.rows and not self.last_chance:
            return {}
        sums = min(max(2, self.sums // 3), room // width, _MOST_SUMS - self.sums)
        turns = {
            Request.ROWS: Turn(rows=rows, sums=0, bits=len(rows) * lift),
            Request.SUMS: Turn(rows=rows[:0], sums=sums, bits=sums * width),
        }
        return {request: turn for request, turn in turns.items() if turn.bits > 0}

    def count(self, turn: Turn) -> None:
        """After its answer has been made, or heard."""
        bits = REQUEST_BITS + turn.bits + STATUS_BITS
        self.sent, self.allowance = self.sent + bits, self.allowance - bits
        self.added_checks += len(turn.rows) * self.graph.lift
        self.sums += turn.sums
        if len(turn.rows):
            self.graph = self.graph.split(turn.rows)

    def opening_of(self, bits: Bits) -> Bits:
        """Alice's first message."""
        return np.concatenate([self.graph.syndrome(bits), self.layout.checksum(bits)])

    def answer(self, turn: Turn, bits: Bits) -> Bits:
        return (
            power_sums(bits, self.sums, turn.sums) if turn.sums else self.graph.first_halves(turn.rows).syndrome(bits)
        )
