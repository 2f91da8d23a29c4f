"""The public order of reconciliation: long strings go frame by frame, under one cap on the bits of both directions.

Every frame gets an opening, however lavish the cap. What is left of the cap is a reserve, on which the frames that
need more draw. Frames go in waves with equal allowances, so the result does not depend on the number of threads.
The sender and the receiver each follow this schedule on their own, from what has been said.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Protocol

import numpy as np

from ec.codes.channel import Channel
from ec.codes.graph import Bits
from ec.codes.profiles import table
from ec.codes.sizes import frame_count
from ec.reconcile.cost import Leak
from ec.reconcile.frame import Account, Layout
from ec.reconcile.opening import STATUS_BITS, opening_bits

WAVE = 32
_VARIANTS = 8

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""`map`, or that of a thread pool."""


class ConversationError(ValueError):
    """The other side sent what the schedule does not allow."""


class Connection(Protocol):
    """Carries zeros and ones. The conversations of a wave go on side by side, and each has a number.

    Sorted by that number, the messages are the same in every run on the same strings.
    """

    def send(self, conversation: int, bits: Bits) -> None: ...

    def receive(self, conversation: int | None) -> tuple[int, Bits]:
        """The next message of this conversation, or of any, with its number."""


@dataclass(frozen=True, kw_only=True)
class BitGroup:
    """What is public about a string of Alice's bits that share one channel, such as her key bits or her test bits."""

    channel: Channel
    length: int


@dataclass(frozen=True, kw_only=True)
class Frame:
    """Every `step`-th byte of a group, so that a noisy stretch of the run is shared among all frames."""

    group: int
    first: int
    step: int
    layout: Layout

    def unpack(self, packed: Bits) -> Bits:
        return np.unpackbits(packed[self.first :: self.step], count=self.layout.length)


@dataclass(kw_only=True)
class Talk:
    """A frame on the line."""

    frame: Frame
    conversation: int
    account: Account


class Side(Protocol):
    def open(self, wave: list[Talk]) -> None:
        """Talk about each of these frames until no further turn is on offer."""

    def resume(self, talk: Talk) -> None:
        """The same for a frame that has been given a new allowance."""


def follow(groups: Sequence[BitGroup], cap: int, side: Side) -> list[Frame]:
    """Lead one side through all frames. Returns those that were never opened, since an earlier one failed for good."""
    frames = sorted(_cut(groups), key=lambda frame: frame.layout.length)
    spare = cap - STATUS_BITS * len(frames)
    if spare < 0:
        return frames
    frames = _fit(frames, spare)
    reserve, numbers = spare - sum(frame.layout.opening for frame in frames), count()
    size = 1 if len(frames) == 2 else WAVE  # of two frames, the longer can then have all that the shorter leaves
    for start in range(0, len(frames), size):
        wave, later = frames[start : start + size], frames[start + size :]
        share = reserve // len(wave)
        talks = [
            Talk(frame=frame, conversation=next(numbers), account=Account(frame.layout, share, last_chance=False))
            for frame in wave
        ]
        side.open(talks)
        reserve += sum(talk.frame.layout.opening + STATUS_BITS - talk.account.sent for talk in talks)
        for talk in talks:
            if not talk.account.solved:
                talk.conversation, talk.account.allowance = next(numbers), reserve
                talk.account.last_chance = True
                side.resume(talk)
                reserve = talk.account.allowance
                if not talk.account.solved:  # no key can come of this run, so nothing more is revealed
                    return later
    return []


def checked(bits: Bits, length: int) -> Bits:
    if len(bits) != length:
        raise ConversationError(f"a message of error correction has {len(bits):,} bits where {length:,} are due")
    return bits


def fingerprint() -> str:
    """Equal where two installations make the same frames and graphs, which rest on our tables and on numpy's draws."""
    digest = hashlib.sha256(json.dumps([table("profiles"), table("calibration")]).encode())
    for error_rate, opening in ((0.03, 5000), (0.3, 18_000)):
        graph = Layout(channel=Channel.symmetric(error_rate), length=20_000, opening=opening).graph().braced(2)
        digest.update(json.dumps([graph.column.tolist(), graph.shift.tolist()]).encode())
    return digest.hexdigest()[:16]


def _cut(groups: Sequence[BitGroup]) -> list[Frame]:
    frames = []
    for number, group in enumerate(groups):
        step, size = frame_count(group.length), -(-group.length // 8)
        for first in range(min(step, size)):
            holds_last_byte = (size - 1) % step == first
            length = 8 * len(range(first, size, step)) - (-group.length % 8 if holds_last_byte else 0)
            opening = round(opening_bits(group.channel, length))
            layout = Layout(channel=group.channel, length=length, opening=opening, variant=first % _VARIANTS)
            frames.append(Frame(group=number, first=first, step=step, layout=layout))
    return frames


def _fit(frames: list[Frame], cap: int) -> list[Frame]:
    """Under a tight cap, shrink the openings. A frame then takes longer, but only what it needs."""
    layouts = [frame.layout for frame in frames]
    total, usual = (
        sum(layout.opening for layout in layouts),
        Leak.total(Leak.of(each.channel, each.length) for each in layouts),
    )
    tight = cap + STATUS_BITS * len(frames) < usual.mean + 2 * usual.error
    room = cap - int(min(sum(map(_kept_back, layouts)), cap / 20)) if tight else cap
    if total <= room:
        return frames
    return [
        replace(frame, layout=replace(frame.layout, opening=frame.layout.opening * room // total)) for frame in frames
    ]


def _kept_back(layout: Layout) -> float:
    has_syndrome = layout.checksum_bits < layout.opening < layout.length
    return 2.5 * layout.channel.spread(layout.length) if has_syndrome else 0
