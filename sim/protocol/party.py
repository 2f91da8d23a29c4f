"""What Alice and Bob have in common: their tools, the form of their strings, and what each ends with."""

from collections.abc import Callable
from dataclasses import dataclass, field

from security.proofs.outcomes import Counts
from sim.basics.bits import BitString
from sim.basics.workers import Workers
from sim.planning.plan import Plan
from sim.protocol.gate import Verdicts
from sim.protocol.hashing import Hasher
from sim.protocol.link import Link
from sim.protocol.schemes.scheme import Scheme, Setting


@dataclass(frozen=True, kw_only=True)
class Party:
    plan: Plan
    link: Link
    scheme: Scheme
    hasher: Hasher
    workers: Workers
    withheld_bits: int = 0
    """Taken off the key: the plan's secret inputs, where nothing shows that they were secret."""

    def __post_init__(self) -> None:
        self.plan.check()

    def setting(self, progress: Callable[[int], object]) -> Setting:
        channels = self.plan.correction.channels(self.plan.flip)
        return Setting(link=self.link, channels=channels, workers=self.workers, progress=progress)


@dataclass(frozen=True, kw_only=True)
class RawKey:
    """Alice's bits, or Bob's guess of them."""

    key_bits: BitString
    test_bits: BitString | None
    """None where the tests are public."""
    for_tag: BitString
    """The input of the verification hash: the key bits and then the test bits, each padded to whole bytes."""
    for_key: BitString
    """The input of privacy amplification: the padded key bits and test bits, and then X where that is pre-shared."""

    @classmethod
    def of(cls, key_bits: BitString, test_bits: BitString | None, preshared_x: BitString | None) -> "RawKey":
        """All four strings share one stretch of memory. A hash needs some input, so nothing at all becomes one byte."""
        joined = BitString.join(string for string in (key_bits, test_bits, preshared_x) if string is not None)
        middle = 8 * len(key_bits.data)
        end = middle + (8 * len(test_bits.data) if test_bits else 0)
        return cls(
            key_bits=joined.part(0, key_bits.length),
            test_bits=joined.part(middle, middle + test_bits.length) if test_bits else None,
            for_tag=joined.part(0, end) if end else BitString.zeros(8),
            for_key=joined if joined.length else BitString.zeros(8),
        )

    def corrected(self) -> list[BitString]:
        return [self.key_bits] if self.test_bits is None else [self.key_bits, self.test_bits]


def seed_length(hashed: BitString, bits: int) -> int:
    return hashed.length + bits - 1


@dataclass(frozen=True, kw_only=True)
class Result:
    abort_reason: str | None
    key: BitString | None
    tests: int
    counts: Counts | None = None
    """The rounds by outcome. Only Bob knows them."""
    qber: float | None = None
    bell_passed: bool = False
    verdicts: Verdicts = field(default_factory=dict)
    """The verdicts of the gate's checks on the decoded outputs. Only Bob knows them."""
    raw_key: RawKey
