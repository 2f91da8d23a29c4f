"""What one run gives."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from security.proofs.arithmetic import Json
from security.proofs.assumptions import AUTHENTICATION_KEY, EARLIER_RUNS, FIRST_ROUNDS, assumptions_of
from security.proofs.outcomes import KEY, OUTCOMES, SIFTED, TESTS, Counts, tests_and_wins
from sim.basics.bits import BitString, Bytes
from sim.basics.provenance import Provenance
from sim.basics.views import Shown, data_frame
from sim.planning.plan import Plan
from sim.protocol.gate import Verdicts
from sim.protocol.outcome_text import abort_text, outcome_lines
from sim.protocol.transcript import ALICE, BOB, FREE, Kind, Message

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class SiteReport:
    """What one of two sites adds to an outcome."""

    party: str
    auth_bits: int
    """The bits of the authentication key that this run spent."""
    forgery: float
    """A bound on the chance that a forged authentication tag passes. It is a part of the soundness."""
    failure: str | None
    """What went wrong with the connection or the authentication."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Outcome(Shown):
    """The result of `sim.run` or `sim.distill`. The keys are `alice_key` and `bob_key`, and no view shows them."""

    plan: Plan
    seed: int | None
    """None for recorded rounds."""
    abort_reason: str | None
    """None, "hash", "bell-test", "no-key" if the plan has none; at a site also "authentication" or "connection"."""
    ec_leak: int = 0
    tests: int = 0
    counts: Counts | None = field(default_factory=lambda: np.zeros(OUTCOMES, np.int64))
    """The rounds by outcome, with Bob's guess of Alice's bits. None at her site, as is all that follows from them."""
    qber: float | None = None
    """As Bob measures it after error correction, in the key rounds in which he has a clear output."""
    bell_passed: bool = False
    seconds: dict[str, float] = field(default_factory=dict)
    transcript: list[Message] = field(default_factory=list)
    keys: dict[str, BitString] = field(default_factory=dict)
    """By party. A site has only its own, and after an abort there is none."""
    rests_on: Provenance = field(default_factory=Provenance)
    """The provenance of the pre-shared keys and all runs before them; at a site also the chance of a forgery."""
    chained: bool = False
    """Whether the run was given a pre-shared key for its inputs, or an earlier run's key for authentication."""
    read_as: dict[str, Json] | None = None
    """For recorded rounds, how their files were read."""
    site: SiteReport | None = None
    unused_rounds: int = 0
    """The rounds left over at the end of a log that is longer than the plan's fixed number of rounds."""
    log_spent: bool = False
    """Whether the recorded rounds are now marked as spent, and so give no other key."""
    simulated: bool = False
    """Some of the recorded rounds are marked as simulated."""
    withheld_bits: int = 0
    """Left out of the key: the plan's secret inputs, where no pre-shared key showed that they were secret."""
    verdicts: Verdicts = field(default_factory=dict)
    arithmetic: str = "float"
    """How the plan's certificates were checked: "ball" for recorded rounds, and else "float"."""
    marks: bytes = b""
    """The recorded inputs' marks (`sim.basics.marks`), by which a key pool knows two keys of the same rounds."""

    # Known only to the simulator, which sees both sides.
    guess_correct: bool = False
    real_device: str | None = None
    """A description of the simulated device, if it is not the planned one."""
    reconciler: str | None = None
    """The class of the user's own error correction, if the run had one."""
    eve_entropy: float | None = None
    """What an adversary's Eve lacked of the hashed string before error correction, in bits."""

    def after(self, preshared: Provenance | None) -> Self:
        """This outcome as the next link of a chain, if its inputs came from a pre-shared key."""
        return replace(self, rests_on=preshared, chained=True) if preshared else self

    @property
    def assumptions(self) -> list[str]:
        """What must be true for the key to be secret: the plan's list, and what this run's pre-shared keys add."""
        further = {FIRST_ROUNDS: self.unused_rounds, AUTHENTICATION_KEY: self.site, EARLIER_RUNS: self.chained}
        of_plan = assumptions_of(self.plan.claim, self.plan.invert, net_only=bool(self.withheld_bits))
        return of_plan + [sentence for sentence, applies in further.items() if applies]

    @property
    def checks(self) -> dict[str, str]:
        """For each check of the gate that was run, "passed" or "failed"."""
        return {name: "failed" if fault else "passed" for name, fault in self.verdicts.items()}

    @property
    def preshared_bits(self) -> int:
        """The key bits that only replace the secret inputs, and so are no gain."""
        return self.plan.preshared_bits - self.withheld_bits

    @property
    def rounds(self) -> int:
        """The number of rounds that were used."""
        return self.plan.rounds

    @property
    def abort_detail(self) -> str | None:
        """After an abort with `hash` or `bell-test`: the limit that was broken, and what would have helped."""
        return abort_text(self)

    @property
    def accepted(self) -> bool:
        return self.abort_reason is None

    @property
    def entropy_claimed(self) -> int:
        """What Eve must have lacked, if the theorem holds: the key, and all that was published about the outputs."""
        published = [message for message in self.transcript if message.kind not in FREE or message.kind == Kind.TAG]
        return self.key_length + sum(message.bits.length for message in published)

    @property
    def refuted(self) -> bool:
        """Whether a simulated Eve knew more of an accepted key than its theorem allows."""
        return self.accepted and self.eve_entropy is not None and self.eve_entropy <= self.entropy_claimed

    @property
    def wins(self) -> int | None:
        return None if self.counts is None else tests_and_wins(self.counts)[1]

    @property
    def score(self) -> float | None:
        """The run's total, if the plan has a score."""
        score = self.plan.score
        return float(score.total(self.counts)) if score and self.counts is not None else None

    @property
    def losses(self) -> int | None:
        return None if self.wins is None else self.tests - self.wins

    @property
    def key_length(self) -> int:
        return min((key.length for key in self.keys.values()), default=0)

    @property
    def auth_bits(self) -> int:
        return self.site.auth_bits if self.site else 0

    @property
    def net_key_length(self) -> int:
        """The key less the pre-shared bits that it cost, for inputs and for authentication."""
        return self.key_length - self.preshared_bits - self.auth_bits if self.keys else 0

    @property
    def alice_key(self) -> Bytes | None:
        """A uint8 array of zeros and ones; None after an abort, and at Bob's site. It is the output of `randomness`."""
        return self.keys[ALICE].unpack() if ALICE in self.keys else None

    @property
    def bob_key(self) -> Bytes | None:
        return self.keys[BOB].unpack() if BOB in self.keys else None

    @property
    def keys_equal(self) -> bool:
        """Whether both keys agree. A site knows from the last authentication tags; `randomness` has only one key."""
        return self.keys[ALICE].same_as(self.keys[BOB]) if len(self.keys) == 2 else bool(self.keys)

    @property
    def provenance(self) -> Provenance:
        test_key = self.seed is not None or self.simulated
        return Provenance(soundness=self.plan.soundness, security=self.plan.security, test_key=test_key) + self.rests_on

    @property
    def test_key(self) -> bool:
        """Whether the rounds were simulated, or a pre-shared key was a test key. Such a key is no secret."""
        return self.provenance.test_key

    @property
    def total_soundness(self) -> float:
        return self.provenance.soundness

    @property
    def soundness(self) -> float:
        return self.total_soundness

    @property
    def security(self) -> str:
        """The weakest class of attacks among this run and those that its pre-shared key came from."""
        return self.provenance.security

    def to_dict(self) -> dict[str, Json]:
        """The fields that `diqkd run --json` prints. The keys are not among them."""
        data: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "accepted": self.accepted,
            "abort_reason": self.abort_reason,
            "key_length": self.key_length,
            "keys_equal": self.keys_equal,
            "ec_leak": self.ec_leak,
            "tests": self.tests,
            "wins": self.wins,
            "losses": self.losses,
            "qber": self.qber,
            "score": self.score,
            "seed": self.seed,
            "test_key": self.test_key,
            "total_soundness": self.total_soundness,
            "soundness": self.soundness,
            "security": self.security,
            "net_key_length": self.net_key_length,
            "auth_bits": self.auth_bits,
            "eve_entropy": self.eve_entropy,
            "read_as": self.read_as,
            "assumptions": self.assumptions,
            "rounds": self.rounds,
            "unused_rounds": self.unused_rounds,
            "log_spent": self.log_spent,
            "abort_detail": self.abort_detail,
            "refuted": self.refuted,
            "withheld_bits": self.withheld_bits,
            "arithmetic": self.arithmetic,
            "checks": self.checks,
            "fingerprint": self.plan.fingerprint,
            "counts": None,
        }
        if (counts := self.counts) is not None:
            tests, keys = counts[TESTS].reshape(2, 2, 2, 2).tolist(), counts[KEY].reshape(2, 2).tolist()
            data["counts"] = {"test": tests, "key": keys, "sifted": int(counts[SIFTED])}
        if self.reconciler:
            data["reconciler"] = self.reconciler
        if self.site:
            data |= vars(self.site)
        return data | {
            "seconds": {stage: round(seconds, 4) for stage, seconds in self.seconds.items()},
            "plan": self.plan.to_dict(),
        }

    def __repr__(self) -> str:
        result = f"a key of {self.key_length:,} bits" if self.accepted else f"aborted ({self.abort_reason})"
        return f"<Outcome: {self.plan.protocol}, {self.rounds:,} rounds, {result}>"

    def lines(self) -> Iterator[str]:
        return outcome_lines(self)

    def table(self) -> "pd.DataFrame":
        """One row, with the run's figures. Rows of several runs can be concatenated."""
        return data_frame([{"protocol": self.plan.protocol, "ec_max": self.plan.ec_max} | self.to_dict()])

    def plot(self) -> "Figure":
        """The leak of error correction message by message, against its cap and the Shannon limit."""
        from sim.basics.plotting import COLOURS, new_axes

        plan, sent = self.plan, [message.bits.length for message in self.transcript if message.kind not in FREE]
        figure, axes = new_axes("messages of error correction", "bits sent so far")
        axes.plot(np.cumsum([0, *sent]), drawstyle="steps-post", label="this run (measured)")
        axes.axhline(plan.ec_max, color="black", linewidth=1, label="cap (ec_max)")
        axes.axhline(plan.rounds * plan.h_hon, color=COLOURS[1], linestyle="--", label="Shannon limit, as planned")
        axes.locator_params(axis="x", integer=True)
        axes.set_title("Leak of error correction", fontsize=10)
        axes.legend(loc="lower right", frameon=False)
        return figure
