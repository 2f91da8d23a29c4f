"""Bob's side of the protocol."""

from dataclasses import dataclass

from ec.receiver import Receiver
from sim.basics.bits import BitString
from sim.protocol.party import Party, RawKey, Result, seed_length
from sim.protocol.scoring import run_counts
from sim.protocol.sifting import BobRounds, Inputs, KeyRounds, Tests
from sim.protocol.transcript import LENGTH_BITS, Kind


@dataclass(frozen=True, kw_only=True)
class Bob(Party):
    rounds: BobRounds

    def run(self) -> Result:
        with self.workers.stage("sift"):
            key_rounds, tests = self.rounds.sift(self.announce_inputs())
        raw_key, test_bits = self.correct_errors(key_rounds, tests)
        counts = run_counts(self.plan.rounds, key_rounds.counts(raw_key.key_bits), tests.counts(test_bits))
        del key_rounds  # a long run needs the memory
        with self.workers.stage("check"):
            tags_match = self.compare_tags(raw_key)
            length = self.plan.length_earned(counts, self.link.ec_leak)
            abort_reason = self.announce_verdict(tags_match, length > 0)
        key = None if abort_reason else self.amplify(raw_key, self.announce_length(length))
        self.link.agree_on_result(key)
        return Result(
            abort_reason=abort_reason,
            key=key,
            tests=test_bits.length,
            counts=counts,
            bell_passed=length > 0,
            raw_key=raw_key,
        )

    def announce_inputs(self) -> Inputs:
        """This comes after the last round. Where Alice chose his inputs, he reads back what she told him then."""
        link, own, chooser = self.link, self.rounds, self.plan.definition.chooser
        link.send(Kind.TEST_FLAGS, own.test, author=chooser)
        if own.preshared_x is not None:
            test_bases = link.send(Kind.TEST_BASES, own.basis & own.test, author=chooser)
            inputs = Inputs.with_secret_x(own.preshared_x, own.test, test_bases)
        else:
            x = link.receive(Kind.X, self.plan.rounds)
            inputs = Inputs(x=x, test=own.test, basis=link.send(Kind.BASES, own.basis, author=chooser))
        link.agree_on_inputs(inputs)
        return inputs

    def correct_errors(self, key_rounds: KeyRounds, tests: Tests) -> tuple[RawKey, BitString]:
        """His guess of her raw key, and what he takes for her outputs in the tests."""
        if self.plan.definition.public_tests:
            published = self.link.receive(Kind.TEST_OUTPUTS, tests.b.length)
            (key_bits,) = self._decode([key_rounds])
            return RawKey(key_bits=key_bits, test_bits=None, preshared_x=self.rounds.preshared_x), published
        key_bits, test_bits = self._decode([key_rounds, tests])
        return RawKey(key_bits=key_bits, test_bits=test_bits, preshared_x=self.rounds.preshared_x), test_bits

    def _decode(self, known: list[KeyRounds | Tests]) -> list[BitString]:
        lengths = [rounds.b.length for rounds in known]
        with self.workers.stage("reconcile", sum(lengths)) as advance:
            guesses = Receiver(
                blocks=self.blocks(lengths),
                symbols=[[plane.data for plane in rounds.symbols()] for rounds in known],
                line=self.link.correction,
                mapper=self.workers.map,
                side_by_side=3 * self.workers.threads - 2,  # spare frames keep the threads busy behind a slow one
                progress=advance,
            ).run(self.plan.ec_max)
        return [BitString(guess, length) for guess, length in zip(guesses, lengths, strict=True)]

    def compare_tags(self, raw_key: RawKey) -> bool:
        hashed, bits = raw_key.for_tag(), self.plan.tag_bits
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
        if self.plan.length == "variable":
            self.link.send(Kind.LENGTH, BitString.of_bytes(length.to_bytes(LENGTH_BITS // 8)))
        return length

    def amplify(self, raw_key: RawKey, bits: int) -> BitString:
        with self.workers.stage("amplify"):
            hashed = raw_key.for_key()
            return self.hasher.key(hashed, self.link.receive(Kind.KEY_SEED, seed_length(hashed, bits)), bits)
