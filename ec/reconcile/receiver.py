"""Bob's side of reconciliation. He sees his own symbols and Alice's messages, and nothing else."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from math import log2
from typing import Any

import numpy as np

from ec.codes.graph import Bits
from ec.codes.sizes import frame_count
from ec.reconcile.frame import Request, Turn
from ec.reconcile.frame_decoder import FrameDecoders, prior_of
from ec.reconcile.schedule import BitGroup, Connection, Frame, Mapper, Talk, checked, follow

_LAST_PATIENCE = 30


@dataclass(frozen=True)
class _Heard:
    opening: Bits
    turns: list[tuple[Turn, Bits]]


@dataclass(frozen=True)
class _Attempt:
    """A frame that Bob is decoding."""

    talk: Talk
    decoder: FrameDecoders
    heard: _Heard


@dataclass(kw_only=True)
class Receiver:
    groups: Sequence[BitGroup]
    symbols: Sequence[Sequence[Bits]]
    """For each group, his symbols in packed bit planes, the least significant first."""
    connection: Connection
    mapper: Mapper = map
    side_by_side: int = 1
    """How many frames he decodes at a time. It must not depend on any output."""
    progress: Callable[[int], object] = lambda bits: None
    """Told the length of each frame that he has finished."""
    relabellings: Sequence[Bits] = ()
    """Other ways to read his symbols of the first group, each a table from a symbol to the one that it stands for.

    He tries them in private beside the planned one, until a frame is decoded and shows which fits.
    """
    found_relabelling: Bits | None = None
    failure: float = 1
    """The chance of a wrong guess that the run can bear. If it is small, he asks for sums to back up each checksum."""
    checksum_risk: float = 0
    """Over the wrong guesses that only a checksum has refuted: the chance that one might have got through."""
    zeros: Callable[[int], Bits] = lambda count: np.zeros(count, np.uint8)
    """Makes the bytes of a guess, which may be long."""
    _guesses: list[Bits] = field(default_factory=list)
    _unsolved: dict[Frame, _Heard] = field(default_factory=dict)

    def run(self, cap: int) -> list[Bits]:
        """His packed guess of each group, with at most `cap` bits sent in both directions."""
        self._guesses = [self.zeros(-(-group.length // 8)) for group in self.groups]
        for frame in follow(self.groups, cap, self):
            self._keep(frame, (prior_of(frame.layout.channel, self._symbols(frame)) < 0).view(np.uint8))
        return self._guesses

    def open(self, wave: list[Talk]) -> None:
        """The frames decode side by side, but speak in the order of a queue.

        How long a frame takes depends on its errors. If the first to finish spoke first, the order of his messages
        would leak bits that nobody counts. The queue's order follows from the bits that were sent.
        """
        unopened = deque(wave)
        queue: deque[Iterator[_Attempt]] = deque()
        while unopened or queue:
            while unopened and len(queue) < self.side_by_side:
                queue.append(self._start(partial(self._hear_opening, self._tables()), unopened.popleft()))
            attempt = next(queue.popleft())
            self._report(attempt)
            if turn := self._ask(attempt):
                queue.append(self._start(partial(self._hear_answer, turn), attempt))
                continue
            frame = attempt.talk.frame
            self._finish(attempt)
            if not attempt.talk.account.solved:
                self._unsolved[frame] = attempt.heard
            self.progress(frame.layout.length)

    def resume(self, talk: Talk) -> None:
        """A decoder takes tens of megabytes, so he rebuilds it from the messages rather than keep a wave of them."""
        frame, heard = talk.frame, self._unsolved.pop(talk.frame)
        decoder = FrameDecoders(frame.layout, self._readings(frame, self._tables()), heard.opening, self._assurance)
        for earlier, answer in heard.turns:
            decoder.hear(earlier, answer)
        decoder.decode()
        attempt = _Attempt(talk, decoder, heard)
        while turn := self._ask(attempt):
            self._report(self._hear_answer(turn, attempt))
        decoder.iterate(_LAST_PATIENCE)  # in private: it changes nothing that is sent
        self._finish(attempt)

    @cached_property
    def _assurance(self) -> float:
        """The bits that must confirm a frame, so that false confirmations take at most a tenth of `failure`."""
        return log2(10 * sum(frame_count(group.length) for group in self.groups)) - log2(self.failure)

    def _start(self, step: Callable[[Any], _Attempt], argument: object) -> Iterator[_Attempt]:
        """Hand one step to the mapper. A thread pool begins it at once, and `next` waits for its result."""
        return iter(self.mapper(step, [argument]))

    def _hear_opening(self, tables: list[Bits | None], talk: Talk) -> _Attempt:
        frame, (_, opening) = talk.frame, self.connection.receive(talk.conversation)
        opening = checked(opening, talk.account.opening)
        decoder = FrameDecoders(frame.layout, self._readings(frame, tables), opening, self._assurance)
        decoder.decode()
        return _Attempt(talk, decoder, _Heard(opening, []))

    def _hear_answer(self, turn: Turn, attempt: _Attempt) -> _Attempt:
        _, answer = self.connection.receive(attempt.talk.conversation)
        attempt.decoder.hear(turn, checked(answer, turn.bits))
        attempt.talk.account.count(turn)
        attempt.heard.turns.append((turn, answer))
        attempt.decoder.decode()
        return attempt

    def _report(self, attempt: _Attempt) -> None:
        """He makes do with the checksum where the cap has no room for sums."""
        account, decoder = attempt.talk.account, attempt.decoder.best
        account.solved = decoder.is_sure or (decoder.solved and Request.SUMS not in account.offers())
        self.connection.send(attempt.talk.conversation, np.array([account.solved], np.uint8))

    def _ask(self, attempt: _Attempt) -> Turn | None:
        """Request a further turn, unless he has decoded or none fits into the allowance."""
        talk = attempt.talk
        if not (offers := talk.account.offers()):
            return None
        turn = offers[attempt.decoder.wish(offers)]
        for bit in turn.word:  # one at a time, so that every message has a length that is known beforehand
            self.connection.send(talk.conversation, np.array([bit], np.uint8))
        return turn

    def _tables(self) -> list[Bits | None]:
        """The relabellings that are still in question, with None for the planned reading."""
        return [self.found_relabelling, *self.relabellings]

    def _readings(self, frame: Frame, tables: list[Bits | None]) -> list[Bits]:
        symbols = self._symbols(frame)
        return (
            [symbols if table is None else table.take(symbols) for table in tables] if frame.group == 0 else [symbols]
        )

    def _finish(self, attempt: _Attempt) -> None:
        """Keep his guess of a frame. The first that is right settles how he reads his symbols."""
        frame, guess = attempt.talk.frame, attempt.decoder.best.guess
        self._keep(frame, guess)
        self.checksum_risk += attempt.decoder.risk
        if self.relabellings and frame.group == 0 and attempt.decoder.best.solved:
            tables = self._tables()
            errors = [
                np.sum((prior_of(frame.layout.channel, own) < 0) != guess) for own in self._readings(frame, tables)
            ]
            self.found_relabelling, self.relabellings = tables[int(np.argmin(errors))], ()

    def _symbols(self, frame: Frame) -> Bits:
        symbols = np.zeros(frame.layout.length, np.uint8)
        for bit, plane in enumerate(self.symbols[frame.group]):
            symbols += frame.unpack(plane) * np.uint8(1 << bit)
        return symbols

    def _keep(self, frame: Frame, guess: Bits) -> None:
        self._guesses[frame.group][frame.first :: frame.step] = np.packbits(guess)
