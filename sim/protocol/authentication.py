"""Authenticate a link with one-time Poly1305 tags, which need no computational assumption.

Messages travel plain. Twice, Alice and then Bob send an authentication tag over all that both have said: before
anything depends on outputs, and at the very end. Each of the four tags has 256 key bits of its own. A forged tag on L
bytes passes with probability at most 8⌈L/16⌉/2¹⁰⁶ (Bernstein, "The Poly1305-AES message-authentication code", 2005).
"""

import hmac
from contextlib import suppress
from typing import Protocol

from cryptography.exceptions import InternalError, UnsupportedAlgorithm
from cryptography.hazmat.primitives.poly1305 import Poly1305

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.planning.plan import Plan
from sim.protocol.link import Link
from sim.protocol.mailbox import LinkError, Packet
from sim.protocol.sifting import Inputs
from sim.protocol.tcp import Connection, ObjectionError, RefusedError
from sim.protocol.transcript import ALICE, SPENDS_NO_LOG, Kind
from sim.protocol.wire import AUTHENTICATION_BITS, header_of, limits_of, most_bytes

TAGS = 4
_TAG_KEY_BYTES = 32
KEY_BYTES = TAGS * _TAG_KEY_BYTES
"""The bytes of the authentication key that one run spends."""
_ECHO_SECONDS = 0.2
"""How long a side listens for a surplus message before its last authentication tag, which commits it to the key."""
_CAUSES = "the authentication keys differ, or a pre-shared X does, or the messages were changed on the way"


def forgery_probability(plan: Plan) -> float:
    """A bound on the chance that any forged authentication tag passes, from the most bytes that one can cover."""
    covered = 2 * most_bytes(limits_of(plan)) + max(plan.rounds, plan.longest_key) // 8 + 64
    return TAGS * 8 * -(-covered // 16) / 2**106


def check_poly1305() -> None:
    """Refuse, before anything is spent, a machine that will not compute the authentication tags."""
    try:
        _tag(bytes(_TAG_KEY_BYTES), [], [], BitString.zeros(0))
    except (UnsupportedAlgorithm, InternalError):
        raise InputError(
            "this machine's OpenSSL refuses Poly1305, as it does in FIPS mode, and two sites need it to authenticate; "
            "run distill on a machine or in a container without FIPS mode."
        ) from None


class Vault(Protocol):
    """What a site must never spend twice. Each call has written its record to disk when it returns."""

    def spend_key(self) -> bytes:
        """`KEY_BYTES` fresh bytes of the authentication key."""

    def check_rounds(self, inputs: Inputs, *, inputs_alone: bool = False) -> None:
        """Raises InputError if this site's rounds fail the gate, now that the other's inputs are known."""

    def spend_log(self) -> None: ...


class AuthenticatedLink(Link):
    def __init__(self, party: str, ec_max: int, connection: Connection, vault: Vault) -> None:
        super().__init__(party, ec_max, connection.inbox, connection.send)
        self._connection, self._vault = connection, vault
        self._tag_keys: list[bytes] = []
        self._taken = 0
        self._agreed = False
        self.log_spent = False

    def exchange_greetings(self, greeting: bytes) -> bytes:
        self.send(Kind.GREETING, BitString.of_bytes(greeting))
        return self._fetch(Kind.GREETING).bits.data.tobytes()

    def agree_on_inputs(self, inputs: Inputs) -> None:
        """Exchange the first authentication tags. They cover X, which may be pre-shared and never sent.

        Their one-time pads hide X. Each site runs the gate once it knows the other to be genuine, or a stranger could
        probe its outputs with inputs of their own. Bob does so before he sends his tag, since Alice spends her log on
        receiving that.
        """
        key = self._vault.spend_key()
        self._tag_keys = [key[start : start + _TAG_KEY_BYTES] for start in range(0, KEY_BYTES, _TAG_KEY_BYTES)]
        her_tag, his_tag = self._next_tags(inputs.x)
        if self.party == ALICE:
            self._send_tag(her_tag, last=False)
            try:
                self._expect(his_tag)
            except ObjectionError:
                self._vault.check_rounds(inputs, inputs_alone=True)  # in case she can name the cause
                raise
            self._check_rounds(inputs)
        else:
            self._expect(her_tag)
            self._check_rounds(inputs)
            self._send_tag(his_tag, last=False)
        self._agreed = True

    def _check_rounds(self, inputs: Inputs) -> None:
        try:
            self._vault.check_rounds(inputs)
        except InputError:
            with suppress(LinkError):
                self.send(Kind.OBJECTION, BitString.zeros(0))
            raise

    def agree_on_result(self, key: BitString | None) -> None:
        """Exchange the last authentication tags. They cover the key, so they fail if the sites hashed differently."""
        her_tag, his_tag = self._next_tags(key or BitString.zeros(0))
        if self.party == ALICE:
            self._send_tag(her_tag, last=True)
            self._expect(his_tag)
        else:
            self._expect(her_tag)
            self._send_tag(his_tag, last=True)

    def _next_tags(self, secret: BitString) -> tuple[bytes, bytes]:
        """Alice's and Bob's next authentication tags, over all that has been said and this secret."""
        sent, heard = list(self._connection.sent), self._connection.heard[: self._taken]
        hers, his = (sent, heard) if self.party == ALICE else (heard, sent)
        return _tag(self._tag_keys.pop(0), hers, his, secret), _tag(self._tag_keys.pop(0), hers, his, secret)

    def _send_tag(self, tag: bytes, *, last: bool) -> None:
        if last and not self._inbox.stays_empty(_ECHO_SECONDS):
            raise LinkError("the line did not stay open and quiet before the last authentication tags")
        self.send(Kind.AUTHENTICATION, BitString.of_bytes(tag))

    def _expect(self, tag: bytes) -> None:
        try:
            received = self.receive(Kind.AUTHENTICATION, AUTHENTICATION_BITS)
        except RefusedError as refusal:
            raise RefusedError(f"{refusal}: {_CAUSES}") from None
        if not hmac.compare_digest(received.data.tobytes(), tag):
            with suppress(LinkError):
                self.send(Kind.REFUSAL, BitString.zeros(0))
            raise RefusedError(f"the other side's authentication tag is wrong: {_CAUSES}")

    def _post(self, packet: Packet, author: str | None = None) -> None:
        if packet.kind not in SPENDS_NO_LOG:
            with self._lock:
                if not self._agreed:
                    raise RuntimeError(f"the {packet.kind} may not be sent before the other side is authenticated")
                if not self.log_spent:
                    self._vault.spend_log()
                    self.log_spent = True
        super()._post(packet, author)

    def _fetch(self, kind: Kind, conversation: int | None = None, author: str | None = None) -> Packet:
        packet = super()._fetch(kind, conversation, author)
        with self._lock:
            self._taken += 1
        return packet


def _tag(key: bytes, hers: list[Packet], his: list[Packet], secret: BitString) -> bytes:
    """One authentication tag. Each list and message follows its length, so no two conversations give the same bytes."""
    poly = Poly1305(key)
    for packets in (hers, his):
        poly.update(len(packets).to_bytes(8))
        for packet in packets:
            poly.update(header_of(packet))
            poly.update(packet.bits.data.data)
    poly.update(secret.data.data)
    return poly.finalize()
