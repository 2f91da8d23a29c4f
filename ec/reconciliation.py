"""Reconcile long strings frame by frame, under one cap on the bits sent in both directions.

Every frame gets an opening that usually suffices. What is left of the cap is a reserve, on which the frames that
fail draw. Frames go in waves with equal allowances, so the result does not depend on the number of threads.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ec.cost import STATUS_BITS, Leak, frame_cost, frame_count
from ec.frame import Conversation, Layout, Messages, is_solved
from ec.graph import Bits
from ec.source import Source

_WAVE = 32
_VARIANTS = 8
_LAST_PATIENCE = 30

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True, kw_only=True)
class Block:
    """Bits of one kind, packed as by `numpy.packbits`."""

    source: Source
    length: int
    alice: Bits
    bob: Sequence[Bits]
    """Bob's symbols in bit planes, the least significant first."""


@dataclass(frozen=True, kw_only=True)
class _Frame:
    """Every `step`-th byte of a block, so that a noisy stretch of the run is shared among all frames."""

    block: Block
    guess: Bits
    first: int
    step: int
    layout: Layout

    def _unpack(self, packed: Bits) -> Bits:
        return np.unpackbits(packed[self.first :: self.step], count=self.layout.length)

    def llr(self) -> NDArray[np.float32]:
        symbols = np.zeros(self.layout.length, np.uint8)
        for bit, plane in enumerate(self.block.bob):
            symbols += self._unpack(plane) * np.uint8(1 << bit)
        return np.array(self.block.source.llr, np.float32).take(symbols)

    def open(self) -> Conversation:
        return Conversation.open(self.layout, self._unpack(self.block.alice), self.llr())

    def keep(self, guess: Bits) -> None:
        self.guess[self.first :: self.step] = np.packbits(guess)


def reconcile(
    blocks: Sequence[Block],
    cap: int,
    send: Callable[[str, Bits], object],
    mapper: Mapper = map,
    progress: Callable[[int], object] = lambda bits: None,
) -> list[Bits]:
    """Bob's packed guess of each block.

    Args:
        cap: the most bits that the two may exchange.
        send: told each message, as the sender ("alice" or "bob") and its zeros and ones.
        mapper: `map`, or that of a thread pool.
        progress: told the length of each finished frame.
    """
    guesses = [np.zeros(-(-block.length // 8), np.uint8) for block in blocks]
    frames = [frame for pair in zip(blocks, guesses, strict=True) for frame in _cut(*pair)]
    spare = cap - STATUS_BITS * len(frames)
    frames = _fit(sorted(frames, key=lambda frame: frame.layout.length), max(spare, 0))
    reserve = spare - sum(frame.layout.opening for frame in frames)
    waves = [frames[start : start + _WAVE] for start in range(0, len(frames), _WAVE)]
    if len(frames) == 2:  # the longer one can then have all that the shorter leaves
        waves = [frames[:1], frames[1:]]
    lost = spare < 0
    for wave in waves:
        if lost:  # no key can come of this run, so nothing more is revealed
            for frame in wave:
                frame.keep((frame.llr() < 0).view(np.uint8))
            continue
        if len(wave) == 1 and wave is waves[-1]:  # rows designed in do more than rows added later
            bonus = reserve * 3 // 4
            wave, reserve = [_with_opening(wave[0], wave[0].layout.opening + bonus)], reserve - bonus
        reserve, lost = _run_wave(wave, reserve, send, mapper, progress)
    return guesses


def _run_wave(
    wave: list[_Frame],
    reserve: int,
    send: Callable[[str, Bits], object],
    mapper: Mapper,
    progress: Callable[[int], object],
) -> tuple[int, bool]:
    """What is left of the reserve, and whether a frame failed for good."""
    allowance = reserve // len(wave)

    def attempt(frame: _Frame) -> Messages:
        talk = frame.open()
        talk.carry_on(allowance)
        frame.keep(talk.receiver.guess)
        return talk.messages

    def record(messages: Messages) -> int:
        for message in messages:
            send(*message)
        return sum(len(bits) for _, bits in messages)

    waiting = []
    for frame, messages in zip(wave, mapper(attempt, wave), strict=True):
        reserve += frame.layout.opening + STATUS_BITS - record(messages)
        progress(frame.layout.length)
        if not is_solved(messages):
            waiting.append((frame, messages))
    for frame, messages in waiting:
        # A decoder takes tens of megabytes, so Bob rebuilds it from the messages rather than keep a wave of them.
        talk = frame.open()
        talk.recall(messages)
        talk.carry_on(reserve)
        if not talk.receiver.solved:
            talk.receiver.decode(_LAST_PATIENCE)  # in private: it changes nothing that is sent
        reserve -= record(talk.messages[len(messages) :])
        frame.keep(talk.receiver.guess)
        if not is_solved(talk.messages):
            return reserve, True
    return reserve, False


def _cut(block: Block, guess: Bits) -> list[_Frame]:
    step, frames = frame_count(block.length), []
    for first in range(min(step, len(guess))):
        holds_last_byte = (len(guess) - 1) % step == first
        length = 8 * len(guess[first::step]) - (-block.length % 8 if holds_last_byte else 0)
        opening = round(frame_cost(block.source, length).opening)
        layout = Layout(length=length, opening=opening, spread=block.source.spread(length), variant=first % _VARIANTS)
        frames.append(_Frame(block=block, guess=guess, first=first, step=step, layout=layout))
    return frames


def _fit(frames: list[_Frame], cap: int) -> list[_Frame]:
    """Shrink the openings to a cap that is too small. Under a lavish one, grow them, which saves time."""
    total = sum(frame.layout.opening for frame in frames)
    enough = Leak.total(Leak.of(frame.block.source, frame.layout.length) for frame in frames).cap(1e-6)
    target = cap if cap < total else total + max(0, int(cap - enough))
    return [_with_opening(frame, frame.layout.opening * target // total) for frame in frames]


def _with_opening(frame: _Frame, opening: int) -> _Frame:
    return replace(frame, layout=replace(frame.layout, opening=opening))
