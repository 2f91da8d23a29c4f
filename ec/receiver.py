"""Bob's side of reconciliation. He sees his own symbols and Alice's messages, and nothing else."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ec.frame import Turn
from ec.graph import Bits
from ec.guesser import Guesser, prior_of
from ec.schedule import Block, Frame, Line, Mapper, Talk, checked, follow

_LAST_PATIENCE = 30


@dataclass(frozen=True)
class _Heard:
    opening: Bits
    turns: list[tuple[Turn, Bits]]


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
            self._keep(frame, (prior_of(frame.layout.source, self._symbols(frame)) < 0).view(np.uint8))
        return self._guesses

    def open(self, wave: list[Talk]) -> None:
        for frame in self.mapper(self._attempt, wave):
            self.progress(frame.layout.length)

    def resume(self, talk: Talk) -> None:
        """A decoder takes tens of megabytes, so he rebuilds it from the messages rather than keep a wave of them."""
        frame, heard = talk.frame, self._unsolved.pop(talk.frame)
        guesser = Guesser(frame.layout, self._symbols(frame), heard.opening)
        for turn, answer in heard.turns:
            guesser.hear(turn, answer)
        guesser.decode()
        self._ask(talk, guesser)
        if not guesser.solved:
            guesser.iterate(_LAST_PATIENCE)  # in private: it changes nothing that is sent
        self._keep(frame, guesser.guess)

    def _attempt(self, talk: Talk) -> Frame:
        frame, (_, opening) = talk.frame, self.line.receive(talk.conversation)
        guesser = Guesser(frame.layout, self._symbols(frame), checked(opening, talk.account.opening))
        self._report(talk, guesser)
        turns = self._ask(talk, guesser)
        self._keep(frame, guesser.guess)
        if not guesser.solved:
            self._unsolved[frame] = _Heard(opening, turns)
        return frame

    def _ask(self, talk: Talk, guesser: Guesser) -> list[tuple[Turn, Bits]]:
        """Ask for more until he has decoded, or no further turn fits into the allowance."""
        turns = []
        while offers := talk.account.offers():
            request = guesser.wish(talk.account, offers)
            self.line.send(talk.conversation, np.array([request], np.uint8))
            turn, (_, answer) = offers[request], self.line.receive(talk.conversation)
            guesser.hear(turn, checked(answer, turn.bits))
            talk.account.count(turn)
            self._report(talk, guesser)
            turns.append((turn, answer))
        return turns

    def _report(self, talk: Talk, guesser: Guesser) -> None:
        guesser.decode()
        talk.account.solved = guesser.solved
        self.line.send(talk.conversation, np.array([guesser.solved], np.uint8))

    def _symbols(self, frame: Frame) -> Bits:
        symbols = np.zeros(frame.layout.length, np.uint8)
        for bit, plane in enumerate(self.symbols[frame.block]):
            symbols += frame.unpack(plane) * np.uint8(1 << bit)
        return symbols

    def _keep(self, frame: Frame, guess: Bits) -> None:
        self._guesses[frame.block][frame.first :: frame.step] = np.packbits(guess)
