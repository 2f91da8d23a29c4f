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
from .claim import Claim
from .claim_file import whole
from .outcomes import KEY, SIFTED, TESTS, Counts, by_outcome
from .proof import Promise, shapes_checked
from .score_theorem import VariableClaim

NO_LEAK = ("test-flags", "x", "bases", "test-bases", "tag-seed", "tag", "accept", "length", "key-seed")
"""Messages that are inputs or fresh randomness, or that the theorem pays for apart. Each may be sent once."""
_MOST_REPORT_BYTES = 1 << 24


@dataclass(frozen=True, kw_only=True)
class Run:
    promise: Promise
    key_length: int
    counts: Counts
    leak: int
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
        free = NO_LEAK + ("test-outputs",) * (promise.claim.protocol == "coordinated")
        leak, messages = 0, {}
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
        return cls(promise=promise, key_length=key_length, counts=counts, leak=leak, messages=messages)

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
        if fault := self._fault_of_counts(claim) or self._fault_of_messages(claim):
            return fault
        allowed = claim.key_length(self.counts, self.leak)
        if self.key_length > (allowed if claim.length == "variable" else min(allowed, proved.key_length)):
            return f"the run's key has {self.key_length:,} bits, and its counts and leak earn {allowed:,}"
        return None

    def _fault_of_counts(self, claim: Claim) -> str | None:
        counts, n = self.counts, claim.rounds
        if counts.min() < 0 or sum(counts.tolist()) != n:
            return f"the run's counts are not those of {n:,} rounds"
        if claim.protocol == "randomness":  # which announces no inputs
            return None
        kinds = ("test-flags", "test-bases") if claim.secret_inputs else ("test-flags", "bases", "x")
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
        if claim.secret_inputs:
            agree = np.array_equal(tests.sum(axis=0), announced[0, 1]) and not counts[SIFTED]
        else:
            agree = np.array_equal(tests, announced[:, 1]) and np.array_equal(keys, np.diag(announced[:, 0]))
        return None if agree else "the run's counts are not those of the inputs in its transcript"

    def _fault_of_messages(self, claim: Claim) -> str | None:
        if claim.protocol == "randomness":
            return None if set(self.messages) == {"key-seed"} else "the transcript holds more than the hash seed"
        if self.messages.get("tag", (0, 0))[0] != claim.tag_bits or self.messages.get("accept") != (1, 1):
            return "the transcript lacks a tag of the plan's length, or Bob's acceptance"
        if self.messages.get("length") != ((64, self.key_length) if claim.length == "variable" else None):
            return "the transcript announces another length than the report has"
        return None
