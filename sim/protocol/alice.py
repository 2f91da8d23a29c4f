"""Alice's side of the protocol."""

from dataclasses import dataclass

from sim.basics.bits import BitString
from sim.basics.randomness import Randomness
from sim.protocol.mailbox import LinkError
from sim.protocol.party import Party, RawKey, Result, seed_length
from sim.protocol.sifting import AliceRounds, Inputs
from sim.protocol.transcript import Kind


@dataclass(frozen=True, kw_only=True)
class Alice(Party):
    rounds: AliceRounds
    randomness: Randomness

    def run(self) -> Result:
        with self.workers.stage("sift"):
            raw_key, tests = self.sift(self.announce_inputs())
        self.correct_errors(raw_key)
        with self.workers.stage("check"):
            self.send_tag(raw_key)
            abort_reason = self.hear_verdict()
        key = None if abort_reason else self.amplify(raw_key, self.hear_length(raw_key))
        self.link.agree_on_result(key)
        return Result(abort_reason=abort_reason, key=key, tests=tests, raw_key=raw_key)

    def announce_inputs(self) -> Inputs:
        """Exchange the public inputs with Bob, after the last round."""
        link, count, chooser = self.link, self.plan.rounds, self.plan.definition.chooser
        test = link.receive(Kind.TEST_FLAGS, count, author=chooser)
        if self.plan.definition.secret_inputs:
            inputs = Inputs.with_secret_x(self.rounds.x, test, link.receive(Kind.TEST_BASES, count, author=chooser))
        else:
            link.send(Kind.X, self.rounds.x)
            inputs = Inputs(x=self.rounds.x, test=test, basis=link.receive(Kind.BASES, count, author=chooser))
        link.agree_on_inputs(inputs)
        return inputs

    def sift(self, inputs: Inputs) -> tuple[RawKey, int]:
        """Her raw key, with its trusted noise; and the number of tests."""
        protocol = self.plan.definition
        key_bits, test_bits = self.rounds.sift(inputs)
        if self.plan.flip:
            key_bits ^= self.randomness.biased_bits("flip", key_bits.length, self.plan.flip)
        secret_x = inputs.x if protocol.secret_inputs else None
        raw_key = RawKey.of(key_bits, None if protocol.public_tests else test_bits, secret_x)
        if protocol.public_tests:
            self.link.send(Kind.TEST_OUTPUTS, test_bits)
        return raw_key, test_bits.length

    def correct_errors(self, raw_key: RawKey) -> None:
        strings = raw_key.corrected()
        with self.workers.stage("reconcile", sum(string.length for string in strings)) as advance:
            self.scheme.speak(strings, self.setting(advance))

    def send_tag(self, raw_key: RawKey) -> None:
        hashed, bits = raw_key.for_tag, self.plan.tag_bits
        seed = self.link.send(Kind.TAG_SEED, self.randomness.bits("tag-seed", seed_length(hashed, bits)))
        self.link.send(Kind.TAG, self.hasher.tag(hashed, seed, bits))

    def hear_verdict(self) -> str | None:
        """Why Bob aborts, if he does."""
        if self.link.receive(Kind.ACCEPT, 1).ones():
            return None
        tags_match = self.link.receive(Kind.REASON, 1).ones()
        return "bell-test" if tags_match else "hash"

    def hear_length(self, raw_key: RawKey) -> int:
        """The key's length: the plan's, or one that Bob announces and the last authentication tags cover."""
        if not (bits := self.plan.claim.length_bits):
            return self.plan.key_length - self.withheld_bits
        length = int.from_bytes(self.link.receive(Kind.LENGTH, bits).data.tobytes())
        gain = length + self.withheld_bits - self.plan.preshared_bits
        if not 0 < gain <= sum(string.length for string in raw_key.corrected()):
            raise LinkError(f"the other side announced a key of {length:,} bits, which no run of this plan can earn")
        return length

    def amplify(self, raw_key: RawKey, bits: int) -> BitString:
        with self.workers.stage("amplify"):
            seed = self.link.send(Kind.KEY_SEED, self.randomness.bits("key-seed", seed_length(raw_key.for_key, bits)))
            return self.hasher.key(raw_key.for_key, seed, bits)
