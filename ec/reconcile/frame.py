"""The conversation about one frame: Alice opens with a syndrome, and Bob asks for more until he decodes.

While his decoder stalls he asks her to split rows. Near the end, when the wrong bits are those with the fewest checks,
he asks for braces: new rows over those bits. Once he is trapped, a few bits from the end, he asks for power sums.

That Bob asks, or does not, says something about Alice's bits. So he follows each of her messages with a status bit,
and each request is one or two further bits; all are counted. Who speaks next, and for how long, then follows from the
bits already sent: the transcripts form a prefix-free code, and at most 2^cap fit under a cap, as the theorems require.
"""

import zlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from ec.codes.channel import Channel
from ec.codes.construction import build_graph
from ec.codes.graph import Bits, Graph
from ec.codes.power_sums import power_sums
from ec.codes.profiles import profile_for
from ec.codes.sizes import sum_bits
from ec.reconcile.opening import STATUS_BITS, checksum_bits

_MOST_SUMS = 256
_WORDS: dict[int, list[tuple[int, ...]]] = {0: [], 1: [(0,)], 2: [(0,), (1,)], 3: [(0,), (1, 0), (1, 1)]}
"""By the number of turns on offer, the bits with which Bob asks for each. No word begins another."""


class Request(IntEnum):
    """In the order in which a decoder comes to need them."""

    SPLITS = 0
    BRACES = 1
    SUMS = 2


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
    """What Alice is to send next."""

    request: Request
    word: tuple[int, ...]
    """The bits with which Bob asks for it."""
    count: int
    """Of the rows to split, the braces or the sums."""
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
        room = self.allowance - STATUS_BITS - (2 if self.graph.rows else 1)  # less his longest word
        lift, width = self.graph.lift, sum_bits(self.layout.length)
        if room < lift and self.graph.rows and not self.last_chance:
            return {}
        # Answers are small, and grow only when the frame proves far from success.
        wanted = max(0.3 * self.layout.channel.spread(self.layout.length), 0.08 * self.added_checks)
        rows = min(max(1, round(wanted / lift)), room // lift, len(self.graph.next_to_split))
        sums = min(max(2, self.sums // 3), room // width, _MOST_SUMS - self.sums)
        sizes = {Request.SPLITS: (rows, lift), Request.BRACES: (rows, lift), Request.SUMS: (sums, width)}
        possible = [(request, count, count * bits) for request, (count, bits) in sizes.items() if count > 0]
        return {
            request: Turn(request=request, word=word, count=count, bits=bits)
            for (request, count, bits), word in zip(possible, _WORDS[len(possible)], strict=True)
        }

    def count(self, turn: Turn) -> None:
        """After its answer has been made, or heard."""
        bits = len(turn.word) + turn.bits + STATUS_BITS
        self.sent, self.allowance = self.sent + bits, self.allowance - bits
        if turn.request == Request.SUMS:
            self.sums += turn.count
        else:
            self.graph = (
                self.graph.braced(turn.count)
                if turn.request == Request.BRACES
                else self.graph.split(self.graph.rows_to_split(turn.count))
            )
            self.added_checks += turn.bits

    def opening_of(self, bits: Bits) -> Bits:
        """Alice's first message."""
        return np.concatenate([self.graph.syndrome(bits), self.layout.checksum(bits)])

    def answer(self, turn: Turn, bits: Bits) -> Bits:
        if turn.request == Request.SUMS:
            return power_sums(bits, self.sums, turn.count)
        if turn.request == Request.BRACES:
            return self.graph.braces(turn.count).syndrome(bits)
        return self.graph.first_halves(self.graph.rows_to_split(turn.count)).syndrome(bits)
