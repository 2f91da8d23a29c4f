"""What two sites must agree on before a run, and how they say what differs."""

import hashlib
import json
import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from ec.reconcile.schedule import fingerprint
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import parse_json
from sim.basics.provenance import ATTACKS, Provenance
from sim.planning.plan import Plan
from sim.protocol.mailbox import LinkError
from sim.protocol.transcript import ALICE, other_party

_MOST_SHOWN = 5


@dataclass(frozen=True, kw_only=True)
class Greeting:
    party: str
    plan: dict[str, Any]
    """The plan's identity, always with the device's table, as that picks the error-correcting code."""
    rounds: int
    """The number of rounds that this site will use."""
    codes: str
    """A fingerprint of the frames and graphs of error correction."""
    trials: str | None
    """A digest of the log's trial numbers, if it has any."""
    spent: list[list[int]]
    """The first and last slots of each spent stretch of the authentication key."""
    slow_hasher: bool
    simulated: bool
    """Some of this site's rounds were simulated, so both get a test key."""
    has_preshared_key: bool
    """This site has shown its inputs to be a pre-shared key. They count as secret only if both have."""
    rests_on: Provenance
    """What this site knows of the keys that the run uses. Both sites report the weaker account."""
    nonce: str
    """Makes this run's authentication tags worthless in any other."""

    @classmethod
    def of(
        cls,
        party: str,
        plan: Plan,
        trials: str | None,
        spent: list[list[int]],
        slow_hasher: bool,
        *,
        simulated: bool = False,
        has_preshared_key: bool = False,
        rests_on: Provenance | None = None,
    ) -> "Greeting":
        """This site's greeting. `plan` must already have the number of rounds that its log gives."""
        return cls(
            party=party,
            plan=plan.promise.identity() | {"table": plan.device.to_dict()["table"]},
            rounds=plan.rounds,
            codes=fingerprint(),
            trials=trials,
            spent=spent,
            slow_hasher=slow_hasher,
            simulated=simulated,
            has_preshared_key=has_preshared_key,
            rests_on=rests_on or Provenance(),
            nonce=secrets.token_hex(16),
        )

    def to_bytes(self) -> bytes:
        return json.dumps(asdict(self), separators=(",", ":")).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Greeting":
        try:
            fields = parse_json(data.decode())
            rests_on = Provenance(**fields["rests_on"])
            greeting = cls(**fields | {"rests_on": rests_on})
            typed = isinstance(greeting.plan, dict) and isinstance(greeting.spent, list)
            flags = (greeting.slow_hasher, greeting.simulated, greeting.has_preshared_key, rests_on.test_key)
            typed &= rests_on.security in ATTACKS and 0 <= rests_on.soundness <= 1
            typed &= all(type(flag) is bool for flag in flags)
            if typed and all(type(first) is int and type(last) is int for first, last in greeting.spent):
                return greeting
        except (ValueError, TypeError, KeyError):
            pass
        raise LinkError("the other side's greeting cannot be read")

    def name_of_run(self, other: "Greeting") -> str:
        """A digest of Alice's nonce and then Bob's. Both sides get the same, and a peer cannot give two runs one."""
        hers, his = (self, other) if self.party == ALICE else (other, self)
        return hashlib.sha256(ascii([hers.nonce, his.nonce]).encode()).hexdigest()

    def check(self, other: "Greeting") -> None:
        """Raises InputError with what differs."""
        if other.party == self.party:
            raise InputError(f"the other side runs --as {self.party} too; one must be alice and the other bob.")
        if other.party != other_party(self.party):
            raise LinkError("the other side's greeting names no party")
        if differences := list(_differences(self.plan, other.plan)):
            more = f"; and {len(differences) - _MOST_SHOWN} more" if len(differences) > _MOST_SHOWN else ""
            raise InputError(
                f"the two sides have different plans: {'; '.join(differences[:_MOST_SHOWN])}{more}. Give both the "
                "same plan file."
            )
        if self.rounds != other.rounds:
            raise InputError(
                f"the log has {self.rounds} rounds here and {values.quoted(other.rounds)} there; both sites must "
                "give every round up to the stop, and none after it."
            )
        if other.codes != self.codes:
            raise InputError(
                "the two sides would build different codes for error correction; install the same versions of "
                "diqkd-sim and numpy on both."
            )
        if self.trials and other.trials and other.trials != self.trials:
            raise InputError(
                "the two logs have different trial numbers, so their rounds do not pair up; compare those columns. If "
                "they do not number the same trials, say --columns trial=none."
            )


def _differences(here: dict[str, Any], there: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, ours in here.items():
        theirs = there.get(name)
        if isinstance(ours, dict) and isinstance(theirs, dict):
            yield from _differences(ours, theirs, f"{prefix}{name}.")
        elif ours != theirs and isinstance(ours, list):
            yield f"{prefix}{name} differs"
        elif ours != theirs:
            yield f"{prefix}{name} is {values.quoted(ours)} here and {values.quoted(theirs)} there"
    for name in there.keys() - here.keys():
        yield f"only the other side has {values.quoted(prefix + name)}"
