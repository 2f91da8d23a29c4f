"""Check the length of one run's key, from its counts and its public transcript.

The counts are Bob's secret, so a referee can check only that they agree with the announced inputs. That they are
those of the real outputs remains the laboratory's word.
"""

import base64
import json
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from .arithmetic import MalformedError, numbers
from .assumptions import FIRST_ROUNDS, assumptions_of
from .claim import Claim
from .claim_file import shapes_checked, whole
from .collective import CoordinatedClaim
from .outcomes import KEY, SIFTED, TESTS, Counts, by_outcome
from .promise import Promise
from .score_theorem import VariableClaim

_MOST_REPORT_BYTES = 1 << 24


def _announced(claim: Claim) -> tuple[str, ...]:
    """The messages with a bit for each round: whether it is a test, Bob's basis, and x unless that is secret."""
    return ("test-flags", "test-bases") if claim.secret_inputs else ("test-flags", "bases", "x")


def free_messages(claim: Claim, counts: Counts, key_length: int) -> dict[str, int]:
    """The bits of each message that is no leak: inputs, hash seeds, and what the theorem pays for apart.

    Each is sent once. A Toeplitz seed has one bit less than the hash's input and output together. That input is one
    string after another, each padded to whole bytes.
    """

    def seed(strings: list[int], output: int) -> int:
        return 8 * max(1, sum(-(-bits // 8) for bits in strings)) + output - 1

    n, tests, keys = claim.rounds, int(counts[TESTS].sum()), int(counts[KEY].sum())
    if claim.protocol == "randomness":
        return {"key-seed": seed([n] * (2 + claim.secret_inputs), key_length)}
    due = dict.fromkeys(_announced(claim), n) | {"tag": claim.tag_bits, "accept": 1}
    corrected = [keys, tests]
    if isinstance(claim, CoordinatedClaim):
        due["test-outputs"] = corrected.pop()
    if claim.length_bits:
        due["length"] = claim.length_bits
    hashed = corrected + [n] * claim.secret_inputs
    return due | {"tag-seed": seed(corrected, claim.tag_bits), "key-seed": seed(hashed, key_length)}


@dataclass(frozen=True, kw_only=True)
class Run:
    promise: Promise
    key_length: int
    counts: Counts
    leak: int
    net_only: bool
    """The run did not count its inputs as secret, so its key may be no longer than its net gain."""
    has_unused_rounds: bool
    messages: dict[str, tuple[int, int]]
    """For each kind that is no leak: its number of bits, and those as a whole number with the first bit highest."""

    @classmethod
    def read(cls, folder: Path) -> "Run":
        """Raises MalformedError or OSError."""
        with (folder / "report.json").open("rb") as file, shapes_checked():
            report = json.loads(file.read(_MOST_REPORT_BYTES))
            if report.get("counts") is None:
                raise MalformedError("its report has no counts; only Bob's has them, and none from before fingerprints")
            given, promise = report["counts"], Promise.of(report["plan"])
            shapes = {"test": (2, 2, 2, 2), "key": (2, 2), "sifted": ()}
            counts = by_outcome(*(numbers(given[name], shape, whole=True) for name, shape in shapes.items()))
            key_length = whole(report["key_length"], "key_length")
        free, leak, messages = free_messages(promise.claim, counts, key_length), 0, {}
        with (folder / "transcript.jsonl").open("rb") as file, shapes_checked():
            if json.loads(file.readline()) != {"format_version": 1}:
                raise MalformedError("its transcript is not one of version 1")
            for message in map(json.loads, file):
                kind, bits, data = message["kind"], whole(message["bits"], "bits"), base64.b64decode(message["data"])
                if len(data) != -(-bits // 8):
                    raise MalformedError("a message of its transcript has not the length that it states")
                if kind in free and kind not in messages:
                    messages[kind] = bits, int.from_bytes(data) >> -bits % 8
                else:
                    leak += bits
        return cls(
            promise=promise,
            key_length=key_length,
            counts=counts,
            leak=leak,
            net_only=bool(report.get("withheld_bits")),
            has_unused_rounds=bool(report.get("unused_rounds")),
            messages=messages,
        )

    @property
    def assumptions(self) -> list[str]:
        """The plan's, as they apply to this run."""
        of_plan = assumptions_of(self.promise.claim, self.promise.signs.invert, net_only=self.net_only)
        return [*of_plan, FIRST_ROUNDS] if self.has_unused_rounds else of_plan

    def fault(self, proved: Promise) -> str | None:
        """None if the run is one of this proved plan, and its key is no longer than the theorem allows."""
        if self.promise.fingerprint != proved.fingerprint:
            return "the run has another plan, with the fingerprint " + self.promise.fingerprint
        # Only a plan that may stop at any time has a run with other rounds, and it has the same score.
        claim = self.promise.claim if isinstance(proved.claim, VariableClaim) else proved.claim
        if violations := claim.violations():
            return f"the run breaks the condition that {violations[0]}"
        if not self.key_length:
            return None
        if claim.allow.leakage and self.has_unused_rounds:
            return "the devices played further rounds, whose leakage the plan does not pay for"
        if fault := self._fault_of_counts(claim) or self._fault_of_inputs(claim) or self._fault_of_messages(claim):
            return fault
        allowed = claim.key_length(self.counts, self.leak)
        if claim.length == "fixed":
            allowed = min(allowed, proved.key_length)
        if self.net_only:
            allowed = max(0, allowed - claim.rounds * claim.secret_inputs)
        if self.key_length > allowed:
            return f"the run's key has {self.key_length:,} bits, and its counts and leak earn {allowed:,}"
        return None

    def _fault_of_counts(self, claim: Claim) -> str | None:
        counts, n = self.counts, claim.rounds
        if counts.min() < 0 or sum(counts.tolist()) != n:
            return f"the run's counts are not those of {n:,} rounds"
        never_drawn = [
            claim.protocol not in ("sifted", "biased") and counts[SIFTED],
            claim.protocol == "single-basis" and counts[KEY].reshape(2, 2)[1].any(),
            isinstance(claim, CoordinatedClaim) and counts[TESTS].sum() != claim.test_trials()[0],
        ]
        return f"the run's counts have inputs that {claim.protocol} never draws" if any(never_drawn) else None

    def _fault_of_inputs(self, claim: Claim) -> str | None:
        if claim.protocol == "randomness":  # which announces none
            return None
        counts, n, kinds = self.counts, claim.rounds, _announced(claim)
        if any(self.messages.get(kind, (0, 0))[0] != n for kind in kinds):
            return f"the transcript does not announce the inputs of {n:,} rounds"
        announced = np.zeros((2, 2, 2), np.int64)  # by [x, test, basis]; a secret x counts as 0
        planes = [self.messages[kind][1] for kind in kinds] + [0]
        for test, basis, x in product((0, 1), repeat=3):
            rounds = (1 << n) - 1
            for plane, bit in zip(planes, (test, basis, x), strict=False):
                rounds &= plane if bit else ~plane
            announced[x, test, basis] = rounds.bit_count()
        tests, keys = counts[TESTS].reshape(2, 2, 4).sum(axis=2), counts[KEY].reshape(2, 2).sum(axis=1)
        if claim.secret_inputs:  # Bob's basis in a key round is the secret x, so a 0 stands in its place
            agree = np.array_equal(tests.sum(axis=0), announced[0, 1]) and not announced[0, 0, 1]
        else:
            agree = np.array_equal(tests, announced[:, 1]) and np.array_equal(keys, np.diag(announced[:, 0]))
        return None if agree else "the run's counts are not those of the inputs in its transcript"

    def _fault_of_messages(self, claim: Claim) -> str | None:
        if "length" in self.messages and self.messages["length"][1] != self.key_length:
            return "the transcript announces another length than the report has"
        if "accept" in self.messages and self.messages["accept"][1] != 1:
            return "the transcript says that Bob did not accept the run"
        for kind, due in free_messages(claim, self.counts, self.key_length).items():
            if (bits := self.messages.get(kind, (0, 0))[0]) != due:
                return f"the transcript's {kind} has {bits:,} bits, where {due:,} are due"
        return None
