"""The public messages of a run, and their file."""

import base64
import json
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    from sim.basics.bits import BitString

FORMAT_VERSION = 1
ALICE, BOB = PARTIES = ("alice", "bob")
_PIECE_BYTES = 3 << 20  # a multiple of 3, so that base64 pads only the last piece


def other_party(party: str) -> str:
    return BOB if party == ALICE else ALICE


class Kind(StrEnum):
    """On a socket each kind is known by its place in this list, so new ones go at the end."""

    GREETING = "greeting"
    TEST_FLAGS = "test-flags"
    X = "x"
    BASES = "bases"
    TEST_BASES = "test-bases"
    TEST_OUTPUTS = "test-outputs"
    ERROR_CORRECTION = "error-correction"
    TAG_SEED = "tag-seed"
    TAG = "tag"
    ACCEPT = "accept"
    KEY_SEED = "key-seed"
    REASON = "reason"
    AUTHENTICATION = "authentication"
    REFUSAL = "refusal"
    LENGTH = "length"
    OBJECTION = "objection"
    TURN = "turn"


FREE = {
    Kind.GREETING: "sent before the log is used",
    Kind.TEST_FLAGS: "inputs, which the theorems give to Eve",
    Kind.X: "inputs, which the theorems give to Eve; where X is secret it is never sent",
    Kind.BASES: "inputs, which the theorems give to Eve",
    Kind.TEST_BASES: "inputs, which the theorems give to Eve",
    Kind.TEST_OUTPUTS: "sent only under the theorem that gives them to Eve",
    Kind.TAG_SEED: "fresh randomness",
    Kind.TAG: "paid for apart, as tag_bits",
    Kind.ACCEPT: "the theorems let Eve know whether a run aborts",
    Kind.LENGTH: "paid for apart, by the term for the choice of a length",
    Kind.KEY_SEED: "fresh randomness",
    Kind.REASON: "sent only after an abort, when there is no key",
    Kind.AUTHENTICATION: "hidden by a one-time pad",
    Kind.REFUSAL: "has no bits, and ends the run without a key",
    Kind.OBJECTION: "the same, where the rounds fail the gate",
    Kind.TURN: "only a user's own scheme takes turns, and so it gives test keys only",
}
"""Why each of these kinds costs no key. The link counts every other kind as leak, against the cap."""
_OF_THE_LINK = frozenset({Kind.GREETING, Kind.AUTHENTICATION, Kind.REFUSAL, Kind.OBJECTION})
SPENDS_NO_LOG = _OF_THE_LINK | {Kind.TEST_FLAGS, Kind.X, Kind.BASES, Kind.TEST_BASES}
"""The kinds that say nothing of the outputs, except that an objection says that they can never bear a key."""
NOT_TRANSCRIBED = _OF_THE_LINK | {Kind.REASON, Kind.TURN}
"""The kinds that only run the link, or follow an abort. No key depends on them."""


@dataclass(frozen=True)
class Message:
    sender: str
    kind: str
    bits: "BitString"


def write_transcript(transcript: list[Message], file: BinaryIO) -> None:
    """JSON Lines: the format version, then one message a line, its packed bits in base64."""
    file.write(json.dumps({"format_version": FORMAT_VERSION}).encode() + b"\n")
    for message in transcript:
        head = json.dumps({"sender": message.sender, "kind": message.kind, "bits": message.bits.length})
        file.write(head.removesuffix("}").encode() + b', "data": "')
        data = message.bits.data
        for start in range(0, len(data), _PIECE_BYTES):
            file.write(base64.b64encode(data[start : start + _PIECE_BYTES].tobytes()))
        file.write(b'"}\n')
