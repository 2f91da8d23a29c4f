"""Bob's work on one frame: he decodes what he has heard, and chooses what to ask for."""

from collections.abc import Sequence

import numpy as np

from ec.codes.channel import Channel
from ec.codes.decoder import Decoder, to_steps
from ec.codes.graph import Bits
from ec.codes.power_sums import locate, power_sums
from ec.codes.profiles import LEAVES_FROM
from ec.codes.sizes import sum_bits
from ec.codes.sum_product import Shorts
from ec.reconcile.frame import Account, Layout, Request, Turn
from ec.reconcile.opening import opening_bits

_PATIENCE = 6
_SUMS_PER_CHECK = 0.7


def prior_of(channel: Channel, symbols: Bits) -> Shorts:
    return to_steps(np.array(channel.llr)).take(symbols)


class FrameDecoder:
    def __init__(self, layout: Layout, symbols: Bits, opening: Bits) -> None:
        self._layout, self._symbols, graph = layout, symbols, layout.graph()
        self._checksum, self._sums = opening[graph.checks :], np.zeros(0, np.uint8)
        self.guess, self.solved = opening, layout.in_clear
        self._new_rows, self._trapped = True, False
        self._enough = opening_bits(layout.channel, layout.length) + 4 * layout.channel.spread(layout.length)
        """Checks that would nearly always do, if the channel were as planned."""
        self._noisier, self._believed = 1.0, layout.channel
        if not layout.in_clear:
            self._decoder = Decoder(graph, opening[: graph.checks], prior_of(layout.channel, symbols))

    def hear(self, turn: Turn, answer: Bits) -> None:
        if turn.sums:
            self._sums = np.concatenate([self._sums, answer])
        else:
            self._decoder.split(turn.rows, answer)
            self._new_rows = True

    def decode(self) -> None:
        if self.solved:
            return
        if self._new_rows:
            # Each wrong bit takes its leaves along, so there a trap is too large for sums, and too deep for new rows.
            deep_trap = self._trapped and self._layout.channel.entropy >= LEAVES_FROM
            if self._doubt_the_plan() or deep_trap:
                self._decoder.restart(prior_of(self._believed, self._symbols))
            self.iterate(_PATIENCE)
        else:
            self._mend()

    def iterate(self, patience: int) -> None:
        satisfied = self._decoder.run(patience)
        self.guess, self._new_rows = self._decoder.guess(), False
        self.solved = satisfied and self._has_checksum(self.guess)
        if not self.solved:
            self._trapped = self._decoder.violated() <= 2 + self._decoder.graph.checks / 1000
            self._mend()

    def wish(self, account: Account, offers: dict[Request, Turn]) -> Request:
        """Sums, if he is trapped. He cannot tell by how many bits, so rows get their share of the turns too."""
        if len(offers) == 1:
            return next(iter(offers))
        affordable = len(self._sums) <= _SUMS_PER_CHECK * (account.added_checks + offers[Request.ROWS].bits)
        return Request.SUMS if self._trapped and affordable else Request.ROWS

    def _doubt_the_plan(self) -> bool:
        """If so many checks are needed, the channel is noisier than planned. Trusting it would mislead the decoder."""
        channel, noisier = self._layout.channel, self._decoder.graph.checks / self._enough
        if noisier <= 1.1 * self._noisier:
            return False
        entropy = min(noisier * channel.entropy, (2 + channel.entropy) / 3)
        self._noisier, self._believed = noisier, channel.noisier(entropy)
        return True

    def _mend(self) -> None:
        """Flip the bits that the sums point to, if that gives the checksum."""
        if count := len(self._sums) // sum_bits(self._layout.length):
            mended = self.guess.copy()
            mended[locate(self._sums ^ power_sums(mended, 0, count), len(mended))] ^= 1
            if self._has_checksum(mended) and np.array_equal(power_sums(mended, 0, count), self._sums):
                self.guess, self.solved = mended, True

    def _has_checksum(self, bits: Bits) -> bool:
        return np.array_equal(self._layout.checksum(bits), self._checksum)


class FrameDecoders:
    """One decoder for each way of reading Bob's symbols, the planned one first. Any that decodes has Alice's bits."""

    def __init__(self, layout: Layout, readings: Sequence[Bits], opening: Bits) -> None:
        self._all = [FrameDecoder(layout, symbols, opening) for symbols in readings]

    @property
    def solved(self) -> bool:
        return any(own.solved for own in self._all)

    @property
    def guess(self) -> Bits:
        return next((own for own in self._all if own.solved), self._all[0]).guess

    def hear(self, turn: Turn, answer: Bits) -> None:
        for own in self._all:
            own.hear(turn, answer)

    def decode(self) -> None:
        for own in self._all:
            if not self.solved:
                own.decode()

    def iterate(self, patience: int) -> None:
        for own in self._all:
            if not self.solved:
                own.iterate(patience)

    def wish(self, account: Account, offers: dict[Request, Turn]) -> Request:
        """Sums, if any wishes for them. Only the right reading comes within a few bits of the end."""
        return max(own.wish(account, offers) for own in self._all)
