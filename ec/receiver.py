"""Bob's side of reconciliation. He sees his own symbols and Alice's messages, and nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ec.frame import FrameDecoder, Request
from ec.graph import Bits
from ec.schedule import Account, Block, Frame, Line, Mapper, checked, follow

_LAST_PATIENCE = 30


@dataclass(frozen=True)
class _Heard:
    opening: Bits
    turns: list[tuple[Request, Bits]]


@dataclass(kw_only=True)
class Receiver:
    blocks: Sequence[Block]
    symbols: Sequence[Sequence[Bits]]
    """For each block, his symbols in packed bit planes, the least significant first."""
    line: Line
    mapper: Mapper = map
    progress: Callable[[int], object] = lambda bits: None
    """Told the length of each frame that he has finished."""
    _guesses: list[Bits] = field(default_factory=list)
    _unsolved: dict[Frame, _Heard] = field(default_factory=dict)

    def run(self, cap: int) -> list[Bits]:
        """His packed guess of each block, with at most `cap` bits sent in both directions."""
        self._guesses = [np.zeros(-(-block.length // 8), np.uint8) for block in self.blocks]
        for frame in follow(self.blocks, cap, self):
            self._keep(frame, (self._llr(frame) < 0).view(np.uint8))
        return self._guesses

    def open(self, wave: list[Account]) -> None:
        for frame in self.mapper(self._attempt, wave):
            self.progress(frame.layout.length)

    def resume(self, account: Account) -> None:
        """A decoder takes tens of megabytes, so he rebuilds it from the messages rather than keep a wave of them."""
        frame, heard = account.frame, self._unsolved.pop(account.frame)
        decoder = FrameDecoder(frame.layout, self._llr(frame), heard.opening)
        for request, answer in heard.turns:
            decoder.add(request, answer)
        if heard.turns:
            decoder.decode()
        self._ask(account, decoder)
        if not decoder.solved:
            decoder.decode(_LAST_PATIENCE)  # in private: it changes nothing that is sent
        self._keep(frame, decoder.guess)

    def _attempt(self, account: Account) -> Frame:
        frame, (_, opening) = account.frame, self.line.receive(account.conversation)
        graph = frame.layout.graph()
        account.count_opening(checked(opening, graph.checks + frame.layout.checksum_bits), graph.lift)
        decoder = FrameDecoder(frame.layout, self._llr(frame), opening)
        self._report(account, decoder)
        turns = self._ask(account, decoder)
        self._keep(frame, decoder.guess)
        if not account.solved:
            self._unsolved[frame] = _Heard(opening, turns)
        return frame

    def _ask(self, account: Account, decoder: FrameDecoder) -> list[tuple[Request, Bits]]:
        """Ask for more rows until he has decoded, or no further turn fits into the allowance."""
        turns = []
        while rows := account.rows_due():
            request = Request(turn=account.turns, rows=rows, bits=decoder.wish())
            self.line.send(account.conversation, request.bits)
            _, answer = self.line.receive(account.conversation)
            account.count_turn(checked(answer, rows * account.lift))
            decoder.add(request, answer)
            decoder.decode()
            self._report(account, decoder)
            turns.append((request, answer))
        return turns

    def _report(self, account: Account, decoder: FrameDecoder) -> None:
        account.solved = decoder.solved
        self.line.send(account.conversation, np.array([decoder.solved], np.uint8))

    def _llr(self, frame: Frame) -> NDArray[np.float32]:
        symbols = np.zeros(frame.layout.length, np.uint8)
        for bit, plane in enumerate(self.symbols[frame.block]):
            symbols += frame.unpack(plane) * np.uint8(1 << bit)
        return np.array(self.blocks[frame.block].source.llr, np.float32).take(symbols)

    def _keep(self, frame: Frame, guess: Bits) -> None:
        self._guesses[frame.block][frame.first :: frame.step] = np.packbits(guess)
