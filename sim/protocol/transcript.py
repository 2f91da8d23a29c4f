"""The authenticated public channel, through which alone Alice and Bob meet."""

import base64
import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    from sim.basics.bits import BitString

FORMAT_VERSION = 1
ERROR_CORRECTION, TAG = "error-correction", "tag"
"""The kinds of message that say something about Alice's key bits."""
_PIECE_BYTES = 3 << 20


@dataclass(frozen=True)
class Message:
    sender: str
    kind: str
    bits: "BitString"


@dataclass
class Channel:
    ec_max: int
    transcript: list[Message] = field(default_factory=list)
    ec_leak: int = 0
    """The error-correction bits so far, of both directions together."""

    def send(self, sender: str, kind: str, bits: "BitString") -> "BitString":
        """Publish bits, and hand them to the other party."""
        if kind == ERROR_CORRECTION:
            if self.ec_leak + bits.length > self.ec_max:
                raise OverflowError(f"error correction tried to send more than ec_max = {self.ec_max} bits")
            self.ec_leak += bits.length
        self.transcript.append(Message(sender, kind, bits))
        return bits


def write_transcript(transcript: list[Message], file: BinaryIO) -> None:
    """JSON Lines: the format version, then one message a line, its packed bits in base64."""
    file.write(json.dumps({"format_version": FORMAT_VERSION}).encode() + b"\n")
    for message in transcript:
        head = json.dumps({"sender": message.sender, "kind": message.kind, "bits": message.bits.length, "data": ""})
        file.write(head[:-2].encode())
        for start in range(0, len(message.bits.data), _PIECE_BYTES):
            file.write(base64.b64encode(message.bits.data[start : start + _PIECE_BYTES].tobytes()))
        file.write(b'"}\n')
