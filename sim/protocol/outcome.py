"""What one run gives."""

from dataclasses import dataclass, field
from typing import Any

from sim.basics.bits import BitString, Bytes
from sim.basics.provenance import Provenance
from sim.planning.plan import Plan
from sim.protocol.transcript import Message

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    plan: Plan = field(repr=False)
    seed: int | None
    """None for recorded rounds."""
    abort_reason: str | None
    """None, "hash", "bell-test", or "no-key" when the plan has none."""
    ec_leak: int = 0
    tests: int = 0
    wins: int = 0
    """As Bob scores them, with his guess of Alice's outputs."""
    bell_passed: bool = False
    seconds: dict[str, float] = field(default_factory=dict)
    transcript: list[Message] = field(default_factory=list, repr=False)
    keys: tuple[BitString, BitString] | None = field(default=None, repr=False)
    rests_on: Provenance = field(default_factory=Provenance)
    """The pre-shared key, with all the runs before it."""
    read_as: dict[str, Any] | None = None
    """For recorded rounds, how their files were read."""

    # Known only to the simulator, which sees both sides.
    guess_correct: bool = False
    eve_entropy: float | None = None
    """What an adversary's Eve lacked of the hashed string before error correction, in bits."""

    @property
    def accepted(self) -> bool:
        return self.abort_reason is None

    @property
    def losses(self) -> int:
        return self.tests - self.wins

    @property
    def key_length(self) -> int:
        return self.keys[0].length if self.keys else 0

    @property
    def alice_key(self) -> Bytes | None:
        """A uint8 array of zeros and ones, or None after an abort."""
        return self.keys[0].unpack() if self.keys else None

    @property
    def bob_key(self) -> Bytes | None:
        return self.keys[1].unpack() if self.keys else None

    @property
    def keys_equal(self) -> bool:
        return bool(self.keys and self.keys[0].same_as(self.keys[1]))

    @property
    def provenance(self) -> Provenance:
        own = Provenance(soundness=self.plan.soundness, security=self.plan.security, test_key=self.seed is not None)
        return own + self.rests_on

    @property
    def test_key(self) -> bool:
        """Whether anyone who knows a seed can make this key again."""
        return self.provenance.test_key

    @property
    def total_soundness(self) -> float:
        return self.provenance.soundness

    @property
    def security(self) -> str:
        """The weakest class of attacks among this run and those that its pre-shared key came from."""
        return self.provenance.security

    def to_dict(self) -> dict[str, Any]:
        names = (
            "accepted abort_reason key_length keys_equal ec_leak tests wins losses seed test_key total_soundness "
            "security read_as"
        )
        data = {"format_version": FORMAT_VERSION} | {name: getattr(self, name) for name in names.split()}
        return data | {
            "net_key_length": self.plan.net_key_length if self.keys else 0,
            "eve_entropy": self.eve_entropy,
            "seconds": {stage: round(seconds, 4) for stage, seconds in self.seconds.items()},
            "plan": self.plan.to_dict(),
        }
