"""The public order of reconciliation: long strings go frame by frame, under one cap on the bits of both directions.

Every frame gets an opening that usually suffices. What is left of the cap is a reserve, on which the frames that
fail draw. Frames go in waves with equal allowances, so the result does not depend on the number of threads.
The sender and the receiver each follow this schedule on their own, from what has been said.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Protocol

import numpy as np

from ec.cost import STATUS_BITS, Leak, all_data, frame_cost, frame_count
from ec.frame import REQUEST_BITS, Layout
from ec.graph import Bits
from ec.source import Source

WAVE = 32
_VARIANTS = 8

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or that of a thread pool."""


class ConversationError(ValueError):
    """The other side sent what the schedule does not allow."""


class Line(Protocol):
    """Carries zeros and ones. The conversations of a wave go on side by side, and each has a number.

    Sorted by that number, the messages are the same in every run on the same strings.
    """

    def send(self, conversation: int, bits: Bits) -> None: ...

    def receive(self, conversation: int | None) -> tuple[int, Bits]:
        """The next message of this conversation, or of any, with its number."""


@dataclass(frozen=True, kw_only=True)
class Block:
    """What is public about a string of bits of one kind."""

    source: Source
    length: int


@dataclass(frozen=True, kw_only=True)
class Frame:
    """Every `step`-th byte of a block, so that a noisy stretch of the run is shared among all frames."""

    block: int
    first: int
    step: int
    layout: Layout

    def unpack(self, packed: Bits) -> Bits:
        return np.unpackbits(packed[self.first :: self.step], count=self.layout.length)


@dataclass(kw_only=True)
class Account:
    """What both sides know of the conversation about one frame."""

    frame: Frame
    conversation: int
    allowance: int
    """The bits that further turns may still take."""
    lift: int = 0
    turns: int = 0
    sent: int = 0
    solved: bool = False

    def rows_due(self) -> int:
        """The rows of the next answer; 0 if the frame is solved, or no turn fits into the allowance."""
        if self.solved:
            return 0
        affordable = (self.allowance - REQUEST_BITS - STATUS_BITS) // self.lift
        return max(0, min(self.frame.layout.rows_per_answer(self.turns, self.lift), affordable))

    def count_opening(self, opening: Bits, lift: int) -> None:
        self.lift, self.sent = lift, len(opening) + STATUS_BITS

    def count_turn(self, answer: Bits) -> None:
        bits = REQUEST_BITS + len(answer) + STATUS_BITS
        self.turns, self.sent, self.allowance = self.turns + 1, self.sent + bits, self.allowance - bits


class Side(Protocol):
    def open(self, wave: list[Account]) -> None:
        """Talk about each of these frames until no further turn is due."""

    def resume(self, account: Account) -> None:
        """The same for a frame that has been given a new allowance."""


def follow(blocks: Sequence[Block], cap: int, side: Side) -> list[Frame]:
    """Lead one side through all frames. Returns those that were never opened, since an earlier one failed for good."""
    frames = sorted(_cut(blocks), key=lambda frame: frame.layout.length)
    spare = cap - STATUS_BITS * len(frames)
    if spare < 0:
        return frames
    frames = _fit(frames, blocks, spare)
    reserve, numbers = spare - sum(frame.layout.opening for frame in frames), count()
    size = 1 if len(frames) == 2 else WAVE  # of two frames, the longer can then have all that the shorter leaves
    for start in range(0, len(frames), size):
        wave, later = frames[start : start + size], frames[start + size :]
        if len(wave) == 1 and not later:  # rows designed in do more than rows added later
            bonus = reserve * 3 // 4
            wave, reserve = [_with_opening(wave[0], wave[0].layout.opening + bonus)], reserve - bonus
        accounts = [Account(frame=frame, conversation=next(numbers), allowance=reserve // len(wave)) for frame in wave]
        side.open(accounts)
        reserve += sum(account.frame.layout.opening + STATUS_BITS - account.sent for account in accounts)
        for account in accounts:
            if not account.solved:
                account.conversation, account.allowance = next(numbers), reserve
                side.resume(account)
                reserve = account.allowance
                if not account.solved:  # no key can come of this run, so nothing more is revealed
                    return later
    return []


def checked(bits: Bits, length: int) -> Bits:
    if len(bits) != length:
        raise ConversationError(f"a message of error correction has {len(bits):,} bits where {length:,} are due")
    return bits


def fingerprint() -> str:
    """Equal where two installations make the same frames and graphs, which rest on our tables and on numpy's draws."""
    digest = hashlib.sha256(json.dumps(all_data()).encode())
    for opening in (5000, 18_000):
        graph = Layout(length=20_000, opening=opening, spread=0).graph()
        graph += graph.extra_rows(2, 5, 1, 0)
        digest.update(json.dumps([graph.column.tolist(), graph.shift.tolist()]).encode())
    return digest.hexdigest()[:16]


def _cut(blocks: Sequence[Block]) -> list[Frame]:
    frames = []
    for number, block in enumerate(blocks):
        step, size = frame_count(block.length), -(-block.length // 8)
        for first in range(min(step, size)):
            holds_last_byte = (size - 1) % step == first
            length = 8 * len(range(first, size, step)) - (-block.length % 8 if holds_last_byte else 0)
            opening, spread = round(frame_cost(block.source, length).opening), block.source.spread(length)
            layout = Layout(length=length, opening=opening, spread=spread, variant=first % _VARIANTS)
            frames.append(Frame(block=number, first=first, step=step, layout=layout))
    return frames


def _fit(frames: list[Frame], blocks: Sequence[Block], cap: int) -> list[Frame]:
    """Shrink the openings to a cap that is too small. Under a lavish one, grow them, which saves time."""
    total = sum(frame.layout.opening for frame in frames)
    enough = Leak.total(Leak.of(blocks[frame.block].source, frame.layout.length) for frame in frames).cap(1e-6)
    target = cap if cap < total else total + max(0, int(cap - enough))
    return [_with_opening(frame, frame.layout.opening * target // total) for frame in frames]


def _with_opening(frame: Frame, opening: int) -> Frame:
    return replace(frame, layout=replace(frame.layout, opening=opening))
