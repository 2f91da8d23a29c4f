"""Where one party's incoming messages wait."""

import threading
import time
from dataclasses import dataclass

from sim.basics.bits import BitString
from sim.protocol.transcript import Kind

MOST_WAITING = 256
"""An honest party is never more than three messages ahead for each frame of a wave."""


class LinkError(Exception):
    """The conversation cannot go on. The message says why."""

    abort_reason = "connection"


@dataclass(frozen=True)
class Packet:
    kind: Kind
    bits: BitString
    conversation: int = 0
    """The number of its conversation. Error correction holds several side by side."""


class Mailbox:
    def __init__(self, patience: float | None = None, *, turn: threading.Condition | None = None) -> None:
        """`patience` is the seconds for which the other side may be silent while a message is due.

        Two mailboxes on one thread share a `turn`, which a party hands over while it waits.
        """
        self.patience, self._changed = patience, turn or threading.Condition()
        self._waiting: list[Packet] = []
        self._failure: Exception | None = None
        self._last_heard = 0.0

    def put(self, packet: Packet) -> None:
        with self._changed:
            if len(self._waiting) >= MOST_WAITING:
                raise LinkError(f"the other side sent over {MOST_WAITING} messages out of turn")
            self._waiting.append(packet)
            self._changed.notify_all()

    def note_progress(self) -> None:
        """A message, or a good part of a long one, has arrived."""
        self._last_heard = time.monotonic()

    def close(self, failure: Exception) -> None:
        """Nothing more will come. Whoever waits for a message that is not here gets the first such failure."""
        with self._changed:
            self._failure = self._failure or failure
            self._changed.notify_all()

    def take(self, kind: Kind, conversation: int | None = None) -> Packet:
        """The next message, which must be of this kind; or the next of one conversation, passing over the others'."""
        start = time.monotonic()
        with self._changed:
            while True:
                for place, packet in enumerate(self._waiting):
                    if packet.kind != kind:
                        raise LinkError(f"the other side sent its {packet.kind} where its {kind} is due")
                    if conversation in (None, packet.conversation):
                        return self._waiting.pop(place)
                if self._failure:
                    raise self._failure
                silence = time.monotonic() - max(start, self._last_heard)
                if self.patience is not None and silence > self.patience:
                    raise LinkError(
                        f"the other side was silent for {self.patience:g} s while its {kind} was due; if it is only "
                        "slow, raise --timeout"
                    )
                self._changed.wait(None if self.patience is None else self.patience - silence)

    def stays_empty(self, seconds: float) -> bool:
        """Whether nothing more arrives in this time, nor anything that ends the line."""
        with self._changed:
            return not self._changed.wait_for(lambda: self._waiting or self._failure, seconds)
