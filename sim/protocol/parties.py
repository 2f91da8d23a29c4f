"""Alice and Bob. Each holds their own data, and what the channel has told them."""

from dataclasses import dataclass

from sim.basics.bits import BitString
from sim.planning.protocols import Protocol
from sim.protocol.hashing import Hasher
from sim.protocol.rounds import Rounds, key_rounds
from sim.protocol.transcript import Channel


@dataclass(kw_only=True)
class Party:
    strings: list[BitString]
    """The key rounds' bits, then the tests' unless those are public: Alice's own, or Bob's guess of them."""
    preshared: list[BitString]
    """X, where it is secret."""
    hasher: Hasher

    def tag(self, seed: BitString, bits: int) -> BitString:
        return self.hasher.tag(_joined(self.strings), seed, bits)

    def amplify(self, seed: BitString, bits: int) -> BitString:
        return self.hasher.key(_joined(self.strings + self.preshared), seed, bits)

    def seed_length(self, bits: int, *, with_preshared: bool) -> int:
        return _hashed_length(self.strings + self.preshared * with_preshared) + bits - 1


@dataclass(kw_only=True)
class Bob(Party):
    symbols: list[list[BitString]]
    """For each of Alice's strings, the bit planes of what he knows about it."""
    winning: BitString
    """For each test, the output of Alice's that would win it."""
    published: BitString | None

    def wins(self) -> int:
        """The tests won, if Alice's outputs are as he believes."""
        return self.winning.length - ((self.published or self.strings[1]) ^ self.winning).ones()


def _hashed_length(strings: list[BitString]) -> int:
    return 8 * max(1, sum(len(string.data) for string in strings))


def _joined(strings: list[BitString]) -> BitString:
    return BitString.join(strings if any(string.length for string in strings) else [BitString.zeros(8)])


def announce_and_sift(protocol: Protocol, rounds: Rounds, channel: Channel, hasher: Hasher) -> tuple[Party, Bob]:
    """After the last round, announce the inputs, and let each side sort its outputs by them."""
    test = channel.send(protocol.chooser, "test-flags", rounds.test)
    if protocol.secret_x:  # both hold X already, and Bob's key bases are X
        x, announced = rounds.x, channel.send(protocol.chooser, "test-bases", rounds.basis & test)
        basis = announced | (x & ~test)
    else:
        x, basis = channel.send("alice", "x", rounds.x), channel.send(protocol.chooser, "bases", rounds.basis)
    key, preshared = key_rounds(x, test, basis), [x] * protocol.secret_x
    alice = Party(strings=[rounds.a.where(key), rounds.a.where(test)], preshared=preshared, hasher=hasher)
    published = channel.send("alice", "test-outputs", alice.strings.pop()) if protocol.public_tests else None
    key_planes = [plane.where(key) for plane in (x, rounds.b, rounds.missed)]
    test_x, test_basis, test_b = test_planes = [plane.where(test) for plane in (x, basis, rounds.b)]
    symbols = [key_planes, test_planes][: len(alice.strings)]
    return alice, Bob(
        strings=[],
        preshared=preshared,
        symbols=symbols,
        winning=test_b ^ (test_x & test_basis),
        published=published,
        hasher=hasher,
    )
