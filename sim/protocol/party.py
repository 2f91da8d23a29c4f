"""What Alice and Bob have in common: their tools, the form of their strings, and what each ends with."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from ec.reconcile.schedule import BitGroup
from security.proofs.outcomes import Counts
from sim.basics.bits import BitString
from sim.basics.workers import Workers
from sim.planning.plan import Plan
from sim.protocol.hashing import Hasher
from sim.protocol.link import Link


@dataclass(frozen=True, kw_only=True)
class Party:
    plan: Plan
    link: Link
    hasher: Hasher
    workers: Workers
    room: AbstractContextManager[object] = field(default_factory=nullcontext)
    """Held while the party needs much memory. Two parties in one process share it, and so take turns at that."""

    def __post_init__(self) -> None:
        self.plan.check()

    def groups(self, lengths: list[int]) -> list[BitGroup]:
        """What is public about the strings that are corrected."""
        channels = self.plan.correction.channels(self.plan.flip)
        return [BitGroup(channel=channel, length=length) for channel, length in zip(channels, lengths, strict=True)]


@dataclass(frozen=True, kw_only=True)
class RawKey:
    """Alice's bits, or Bob's guess of them."""

    key_bits: BitString
    test_bits: BitString | None
    """None where the tests are public."""
    preshared_x: BitString | None

    def corrected(self) -> list[BitString]:
        return [self.key_bits] if self.test_bits is None else [self.key_bits, self.test_bits]

    def for_tag(self) -> BitString:
        return _joined(self.corrected())

    def for_key(self) -> BitString:
        return _joined(self._hashed())

    def key_seed_length(self, bits: int) -> int:
        """`seed_length(self.for_key(), bits)`, without that copy."""
        return 8 * max(1, sum(len(string.data) for string in self._hashed())) + bits - 1

    def _hashed(self) -> list[BitString]:
        return self.corrected() if self.preshared_x is None else [*self.corrected(), self.preshared_x]


def _joined(strings: list[BitString]) -> BitString:
    """Each padded to whole bytes. A hash needs some input, so nothing at all becomes one byte."""
    return BitString.join(strings) if any(string.length for string in strings) else BitString.zeros(8)


def seed_length(hashed: BitString, bits: int) -> int:
    return hashed.length + bits - 1


@dataclass(frozen=True, kw_only=True)
class Result:
    abort_reason: str | None
    key: BitString | None
    tests: int
    counts: Counts | None = None
    """The rounds by outcome. Only Bob knows them."""
    bell_passed: bool = False
    raw_key: RawKey
