"""One party's end of the public channel, through which alone Alice and Bob meet.

It keeps the transcript, and holds the leak to `ec_max` bits in both directions together. Every message is leak, unless
its kind is declared free.
"""

import threading
from collections.abc import Callable

from sim.basics.bits import BitString, Bytes
from sim.protocol.mailbox import LinkError, Mailbox, Packet
from sim.protocol.sifting import Inputs
from sim.protocol.transcript import FREE, NOT_TRANSCRIBED, Kind, Message, other_party


class Link:
    """A link between two threads, which needs no authentication. `AuthenticatedLink` joins two sites."""

    def __init__(self, party: str, ec_max: int, inbox: Mailbox, deliver: Callable[[Packet], None]) -> None:
        self.party, self.other = party, other_party(party)
        self.ec_max, self.ec_leak = ec_max, 0
        self._inbox, self._deliver = inbox, deliver
        self._lock = threading.Lock()
        self._record: list[tuple[int, int, Message]] = []
        self._step = 0

    def send(self, kind: Kind, bits: BitString, *, author: str | None = None) -> BitString:
        """Publish bits. The `author` is named where a party only repeats what the other announced during the rounds."""
        self._post(Packet(kind, bits), author)
        return bits

    def receive(self, kind: Kind, length: int, *, author: str | None = None) -> BitString:
        bits = self._fetch(kind, author=author).bits
        if bits.length != length:
            raise LinkError(f"the other side's {kind} has {bits.length:,} bits where {length:,} are due")
        return bits

    @property
    def correction(self) -> "_CorrectionLine":
        return _CorrectionLine(self)

    def agree_on_inputs(self, inputs: Inputs) -> None:
        """Make sure that the right party is there and has the same inputs, while nothing is yet said of outputs."""

    def agree_on_result(self, key: BitString | None) -> None:
        """Make sure that each party has heard all that the other said, and nothing else."""

    @property
    def transcript(self) -> list[Message]:
        """The messages, in one order on both sides: error correction is listed by conversation, not by arrival."""
        return [message for *_, message in sorted(self._record, key=lambda entry: entry[:2])]

    def _post(self, packet: Packet, author: str | None = None) -> None:
        if not self._record_within_cap(packet, author or self.party):
            raise OverflowError(f"error correction tried to send more than ec_max = {self.ec_max} bits")
        self._deliver(packet)

    def _fetch(self, kind: Kind, conversation: int | None = None, author: str | None = None) -> Packet:
        packet = self._inbox.take(kind, conversation)
        if not self._record_within_cap(packet, author or self.other):
            raise LinkError(f"the other side's error correction goes beyond ec_max = {self.ec_max:,} bits")
        return packet

    def _record_within_cap(self, packet: Packet, author: str) -> bool:
        """Put a message on record and return True, or return False if it would break the cap."""
        with self._lock:
            if packet.kind in FREE:
                self._step += 1
            elif self.ec_leak + packet.bits.length <= self.ec_max:
                self.ec_leak += packet.bits.length
            else:
                return False
            if packet.kind not in NOT_TRANSCRIBED:
                self._record.append((self._step, packet.conversation, Message(author, packet.kind.value, packet.bits)))
            return True


class _CorrectionLine:
    """The link as `ec` uses it."""

    def __init__(self, link: Link) -> None:
        self._link = link

    def send(self, conversation: int, bits: Bytes) -> None:
        self._link._post(Packet(Kind.ERROR_CORRECTION, BitString.of(bits), conversation))

    def receive(self, conversation: int | None) -> tuple[int, Bytes]:
        packet = self._link._fetch(Kind.ERROR_CORRECTION, conversation)
        return packet.conversation, packet.bits.unpack()
