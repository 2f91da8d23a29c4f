"""Bob's work on one frame: he decodes what he has heard, and chooses what to ask for."""

from collections.abc import Sequence
from math import ceil

import numpy as np

from ec.codes.channel import Channel
from ec.codes.decoder import Decoder, to_steps
from ec.codes.graph import Bits
from ec.codes.power_sums import locate, power_sums
from ec.codes.profiles import LEAVES_FROM
from ec.codes.sizes import sum_bits
from ec.codes.sum_product import Shorts
from ec.codes.vector import LANES
from ec.reconcile.frame import Layout, Request, Turn
from ec.reconcile.opening import opening_bits

_PATIENCE, _PATIENCE_AMONG_LEAVES = 6, 3
"""Iterations without progress, after which Bob asks for more. Near the end, a code with leaves gains nothing later."""
_SUMS_PER_CHECK = 0.7
_NEAR, _NEAR_AMONG_LEAVES = 0.05, 0.03
"""Bob is near the end when at most this share of the checks fail. Until then, splits help more than braces."""


def prior_of(channel: Channel, symbols: Bits) -> Shorts:
    return to_steps(np.array(channel.llr)).take(symbols)


class FrameDecoder:
    def __init__(self, layout: Layout, symbols: Bits, opening: Bits, assurance: float = 0) -> None:
        """`assurance` is the number of bits, of the checksum and of sums, that he wants to confirm a guess."""
        self._layout, self._symbols, self._assurance, graph = layout, symbols, assurance, layout.graph()
        self._checksum, self._sums = opening[graph.checks :], np.zeros(0, np.uint8)
        self._sum_bits = sum_bits(layout.length)
        self._has_leaves = layout.channel.entropy >= LEAVES_FROM
        self._guess: Bits | None = opening
        self.solved = layout.in_clear
        self.risks: dict[bytes, float] = {}
        """For each wrong guess that only the checksum has refuted, the chance that it might have got through."""
        self._used = 0
        """The bits of the sums that went into making the guess, and so do not confirm it."""
        self._braced = 0
        self._new_rows, self._near, self._trapped = True, False, False
        self._enough = opening_bits(layout.channel, layout.length) + 4 * layout.channel.spread(layout.length)
        """Checks that would nearly always do, if the channel were as planned."""
        self._noisier, self._believed = 1.0, layout.channel
        if not layout.in_clear:
            self._decoder = Decoder(graph, opening[: graph.checks], prior_of(layout.channel, symbols))

    @property
    def guess(self) -> Bits:
        """Of Alice's bits. Most of the decoder's attempts fail, so it is read out only when it is needed."""
        if self._guess is None:
            self._guess = self._decoder.guess()
        return self._guess

    @property
    def is_sure(self) -> bool:
        return self._layout.in_clear or (self.solved and self._confirming(self._used) >= self._assurance)

    def _confirming(self, used: int) -> int:
        return len(self._checksum) + len(self._sums) - used

    def hear(self, turn: Turn, answer: Bits) -> None:
        if turn.request == Request.SUMS:
            self._sums, self.solved = np.concatenate([self._sums, answer]), False
            return
        if turn.request == Request.BRACES:
            self._decoder.brace(answer)
            self._braced += turn.bits
        else:
            self._decoder.split(self._decoder.graph.rows_to_split(turn.count), answer)
        self._new_rows = True

    def decode(self) -> None:
        if self.solved:
            return
        if self._new_rows:
            # Each wrong bit takes its leaves along, so there a trap is too large for sums, and too deep for new rows.
            deep_trap = self._trapped and self._has_leaves
            if self._doubt_the_plan() or deep_trap:
                self._decoder.restart(prior_of(self._believed, self._symbols))
            # A short frame starts below its need, and so mostly stalls in its first attempts.
            hasty = self._decoder.graph.lift <= LANES and not self._has_leaves
            self.iterate(_PATIENCE_AMONG_LEAVES if self._near and self._has_leaves else _PATIENCE, hasty=hasty)
        else:
            self._mend()

    def iterate(self, patience: int, *, hasty: bool = False) -> None:
        satisfied = self._decoder.run(patience, hasty=hasty)
        self._guess, self._used, self._new_rows = None, 0, False
        if not (satisfied and self._accept(self.guess, 0)):
            checks = self._decoder.graph.checks
            in_trap = 2 + checks / 1000
            near_end = max(in_trap, checks * (_NEAR_AMONG_LEAVES if self._has_leaves else _NEAR))
            violated = self._decoder.violated(enough=int(near_end) + 1)
            self._trapped, self._near = violated <= in_trap, violated <= near_end
            self._mend()

    def wish(self, offers: dict[Request, Turn]) -> Request:
        """If he is trapped he cannot tell by how many bits, so braces get their share of the turns too."""
        if Request.SPLITS not in offers:
            return Request.SUMS
        affordable = len(self._sums) <= _SUMS_PER_CHECK * (self._braced + offers[Request.BRACES].bits)
        if Request.SUMS in offers and (self.solved or (self._trapped and affordable)):
            return Request.SUMS
        return Request.BRACES if self._near else Request.SPLITS

    def _doubt_the_plan(self) -> bool:
        """If so many checks are needed, the channel is noisier than planned. Trusting it would mislead the decoder."""
        channel, noisier = self._layout.channel, self._decoder.graph.checks / self._enough
        if noisier <= 1.1 * self._noisier:
            return False
        entropy = min(noisier * channel.entropy, (2 + channel.entropy) / 3)
        self._noisier, self._believed = noisier, channel.noisier(entropy)
        return True

    def _mend(self) -> None:
        """Flip the bits that the sums point to."""
        if len(self._sums):
            mended, errors = self.guess.copy(), locate(self._sums ^ self._sums_of(self.guess), len(self.guess))
            mended[errors] ^= 1
            self._accept(mended, self._used + self._sum_bits * len(errors))

    def _accept(self, guess: Bits, used: int) -> bool:
        """Take a guess if it has all the sums that he has heard, and the checksum."""
        if len(self._sums) and not np.array_equal(self._sums_of(guess), self._sums):
            return False
        if np.array_equal(checksum := self._layout.checksum(guess), self._checksum):
            self._guess, self.solved, self._used = guess, True, used
        else:
            sums_due = max(0, ceil((self._assurance - self._confirming(used)) / self._sum_bits))
            self.risks.setdefault(checksum.tobytes(), 2.0 ** -(len(checksum) + sums_due * self._sum_bits))
        return self.solved

    def _sums_of(self, bits: Bits) -> Bits:
        return power_sums(bits, 0, len(self._sums) // self._sum_bits)


class FrameDecoders:
    """One decoder for each way of reading Bob's symbols, the planned one first. Any that decodes has Alice's bits."""

    def __init__(self, layout: Layout, readings: Sequence[Bits], opening: Bits, assurance: float) -> None:
        self._all = [FrameDecoder(layout, symbols, opening, assurance) for symbols in readings]

    @property
    def best(self) -> FrameDecoder:
        return next((own for own in self._all if own.solved), self._all[0])

    @property
    def risk(self) -> float:
        return sum(risk for own in self._all for risk in own.risks.values())

    def hear(self, turn: Turn, answer: Bits) -> None:
        for own in self._all:
            own.hear(turn, answer)

    def decode(self) -> None:
        for own in self._all:
            if not self.best.solved:
                own.decode()

    def iterate(self, patience: int) -> None:
        for own in self._all:
            if not self.best.solved:
                own.iterate(patience)

    def wish(self, offers: dict[Request, Turn]) -> Request:
        """That of the decoder nearest to the end, which only the right reading comes near."""
        return max(own.wish(offers) for own in self._all)
