"""Bob's side of the protocol."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from sim.basics.bits import BitString, Bytes
from sim.protocol import gate
from sim.protocol.party import Party, RawKey, Result, seed_length
from sim.protocol.scoring import run_counts
from sim.protocol.sifting import BobRounds, Inputs, KeyRounds, Tests
from sim.protocol.transcript import Kind

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Bob(Party):
    rounds: BobRounds
    tries_signs: bool = False
    """For recorded rounds, whose key outputs may be opposite to Alice's in either basis. No theorem rests on those."""

    def run(self) -> Result:
        with self.workers.stage("sift"):
            key_rounds, tests = self.rounds.sift(self.announce_inputs())
        raw_key, test_bits = self.correct_errors(key_rounds, tests)
        counts = run_counts(self.plan.rounds, key_rounds.counts(raw_key.key_bits), tests.counts(test_bits))
        with self.workers.stage("check"):
            tags_match = self.compare_tags(raw_key)
            verdicts = gate.check_outputs(self.plan, counts) if tags_match else {}
            length = 0 if any(verdicts.values()) else self.plan.length_earned(counts, self.link.ec_leak)
            abort_reason = self.announce_verdict(tags_match, length > 0)
        key = None if abort_reason else self.amplify(raw_key, self.announce_length(length - self.withheld_bits))
        self.link.agree_on_result(key)
        return Result(
            abort_reason=abort_reason,
            key=key,
            tests=test_bits.length,
            counts=counts,
            qber=key_rounds.error_rate(raw_key.key_bits, self.plan.flip) if tags_match else None,
            bell_passed=length > 0,
            verdicts=verdicts,
            raw_key=raw_key,
        )

    def announce_inputs(self) -> Inputs:
        """Exchange the public inputs, after the last round. Where Alice chose Bob's, he repeats what she told him."""
        link, rounds, chooser = self.link, self.rounds, self.plan.definition.chooser
        link.send(Kind.TEST_FLAGS, rounds.test, author=chooser)
        if rounds.preshared_x is not None:
            test_bases = link.send(Kind.TEST_BASES, rounds.basis & rounds.test, author=chooser)
            inputs = Inputs.with_secret_x(rounds.preshared_x, rounds.test, test_bases)
        else:
            x = link.receive(Kind.X, self.plan.rounds)
            inputs = Inputs(x=x, test=rounds.test, basis=link.send(Kind.BASES, rounds.basis, author=chooser))
        link.agree_on_inputs(inputs)
        return inputs

    def correct_errors(self, key_rounds: KeyRounds, tests: Tests) -> tuple[RawKey, BitString]:
        """Bob's guess of Alice's raw key, and what he takes for her outputs in the tests."""
        if self.plan.definition.public_tests:
            published = self.link.receive(Kind.TEST_OUTPUTS, tests.b.length)
            (key_bits,) = self._decode([key_rounds])
            return RawKey.of(key_bits, None, self.rounds.preshared_x), published
        key_bits, test_bits = self._decode([key_rounds, tests])
        return RawKey.of(key_bits, test_bits, self.rounds.preshared_x), test_bits

    def _decode(self, known: list[KeyRounds | Tests]) -> list[BitString]:
        with self.workers.stage("reconcile", sum(rounds.b.length for rounds in known)) as advance:
            setting = replace(self.setting(advance), relabellings=self._signs() if self.tries_signs else ())
            guesses = self.scheme.listen([rounds.symbols() for rounds in known], setting)
        if guesses.relabelled:
            _log.warning("Bob's outputs in key rounds were opposite to Alice's, so he turned them over, in private.")
        return guesses.strings

    def _signs(self) -> list[Bytes]:
        """The other ways to read his key symbols x + 2b + 4·unclear: with b turned over in one basis, or in both."""
        symbols = np.arange(8, dtype=np.uint8)
        keys_in_both_bases = all(self.plan.definition.key_bases > 0)
        turned = [[0, 1], [0], [1]] if keys_in_both_bases else [[0, 1]]
        return [np.where(np.isin(symbols & 1, bases) & (symbols < 4), symbols ^ 2, symbols) for bases in turned]

    def compare_tags(self, raw_key: RawKey) -> bool:
        hashed, bits = raw_key.for_tag, self.plan.tag_bits
        own_tag = self.hasher.tag(hashed, self.link.receive(Kind.TAG_SEED, seed_length(hashed, bits)), bits)
        return self.link.receive(Kind.TAG, bits).same_as(own_tag)

    def announce_verdict(self, tags_match: bool, bell_passed: bool) -> str | None:
        """Why he aborts, if he does. There is then no key to protect, so Alice may know the reason too."""
        self.link.send(Kind.ACCEPT, BitString.of([tags_match and bell_passed]))
        if tags_match and bell_passed:
            return None
        self.link.send(Kind.REASON, BitString.of([tags_match]))
        return "bell-test" if tags_match else "hash"

    def announce_length(self, length: int) -> int:
        if bits := self.plan.claim.length_bits:
            self.link.send(Kind.LENGTH, BitString.of_bytes(length.to_bytes(bits // 8)))
        return length

    def amplify(self, raw_key: RawKey, bits: int) -> BitString:
        with self.workers.stage("amplify"):
            seed = self.link.receive(Kind.KEY_SEED, seed_length(raw_key.for_key, bits))
            return self.hasher.key(raw_key.for_key, seed, bits)
