"""The protocols: how inputs are drawn, what is announced, and which bits are corrected and hashed.

Bob's input is y = 2·test + basis: 0 or 1 in key rounds, 2 or 3 in tests. A key round counts when x equals his basis.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from security.theorems import THEOREMS

if TYPE_CHECKING:
    from sim.basics.bits import BitString
    from sim.basics.randomness import Randomness

    Bases = tuple[BitString, BitString]


@dataclass(frozen=True, kw_only=True)
class Protocol:
    name: str
    assumes: str
    key_inputs: tuple[tuple[float, float], tuple[float, float]]
    """P(x, y) in a round that is not a test."""
    chooser: str = "bob"
    """Who decides on the tests and Bob's bases, and announces them."""
    secret_x: bool = False
    """X is a pre-shared key: never announced, and hashed with the outputs."""
    public_tests: bool = False
    """Alice publishes her test outputs. Otherwise they are corrected and hashed like the rest."""
    no_theorem: str = ""
    """Why the other class of attacks is not offered."""

    alice_tests: tuple[float, float] = (0.5, 0.5)
    """P(x) in a test. Bob's two test inputs are equally likely."""

    fixed_tests: ClassVar[bool] = False
    biased: ClassVar[bool] = False
    expands: ClassVar[bool] = False
    """It makes randomness in one laboratory, and no key between two."""

    @property
    def secret_inputs(self) -> int:
        """The pre-shared bits that a round consumes, and that are hashed with its outputs."""
        return 1 if self.secret_x else 0

    def secret_bits(self, rounds: int) -> int:
        return rounds * self.secret_inputs

    def inputs_from(self, secret: "BitString") -> dict[str, "BitString"]:
        """What the pre-shared bits fix: Alice's `x`, and perhaps Bob's `basis`."""
        return {"x": secret}

    @property
    def bob_holds_x(self) -> bool:
        return self.secret_x and not self.expands

    @property
    def proofs(self) -> list[str]:
        """The default first. The score theorem needs each round to be a test by its own chance."""
        published = ["published"] if self.securities else []
        return published if self.fixed_tests else [*published, "score"]

    def with_biases(self, biases: tuple[float, float]) -> "Protocol":
        return self

    @property
    def securities(self) -> list[str]:
        """The classes of attack with a published theorem, strongest first."""
        return [attacks for name, attacks in THEOREMS if name == self.name]

    @property
    def key_bases(self) -> NDArray[np.float64]:
        """The chance that a round which is not a test gives a key bit in each basis."""
        return np.diag(self.key_inputs)

    def input_table(self, gamma: float) -> NDArray[np.float64]:
        """P(x, y) for y from 0 to 3."""
        return np.hstack([(1 - gamma) * np.array(self.key_inputs), np.outer(self.alice_tests, [gamma / 2, gamma / 2])])

    def draw_tests(self, rounds: int, gamma: float, randomness: "Randomness") -> "BitString":
        return randomness.biased_bits("test", rounds, gamma)

    def draw_bases(self, x: "BitString", test: "BitString", randomness: "Randomness") -> "Bases":
        """Alice's input and Bob's basis. `x` is uniform, with a bit for each round or each secret input."""
        return x, randomness.bits("y", test.length)


class _Matched(Protocol):
    def draw_bases(self, x: "BitString", test: "BitString", randomness: "Randomness") -> "Bases":
        return x, (randomness.bits("y", test.length) & test) | (x & ~test)


class _Coordinated(_Matched):
    fixed_tests = True

    def draw_tests(self, rounds: int, gamma: float, randomness: "Randomness") -> "BitString":
        """Independent flags, then uniformly chosen ones turned until their number is right: a uniform subset."""
        test, rng = super().draw_tests(rounds, gamma, randomness), randomness.generator("subset")
        excess = test.ones() - round(gamma * rounds)
        while excess:
            places = rng.choice(rounds, min(rounds, 1 << 16), replace=False)
            masks = (128 >> places % 8).astype(np.uint8)
            turned = np.flatnonzero((test.data[places // 8] & masks > 0) == (excess > 0))[: abs(excess)]
            np.bitwise_xor.at(test.data, places[turned] // 8, masks[turned])
            excess -= len(turned) if excess > 0 else -len(turned)
        return test


class _SingleBasis(Protocol):
    def draw_bases(self, x: "BitString", test: "BitString", randomness: "Randomness") -> "Bases":
        return x & test, randomness.bits("y", test.length) & test


@dataclass(frozen=True, kw_only=True)
class _Biased(Protocol):
    """Alice's device never learns of a test, so her bias is the same in every round."""

    biases: tuple[float, float] = (0.5, 0.5)
    biased = True

    def with_biases(self, biases: tuple[float, float]) -> Protocol:
        alice, bob = ((first, 1 - first) for first in biases)
        key_inputs = tuple((own * bob[0], own * bob[1]) for own in alice)
        return replace(self, biases=biases, alice_tests=alice, key_inputs=(key_inputs[0], key_inputs[1]))

    def draw_bases(self, x: "BitString", test: "BitString", randomness: "Randomness") -> "Bases":
        count, (alice, bob) = test.length, self.biases
        in_key_rounds, in_tests = randomness.biased_bits("key-basis", count, 1 - bob), randomness.bits("y", count)
        return randomness.biased_bits("x", count, 1 - alice), (in_tests & test) | (in_key_rounds & ~test)


class _Expansion(Protocol):
    """Every round is a test. Round i takes x and y − 2 from the secret bits 2i and 2i + 1."""

    expands = True

    @property
    def secret_inputs(self) -> int:
        return 2

    def inputs_from(self, secret: "BitString") -> dict[str, "BitString"]:
        x, basis = secret.alternating()
        return {"x": x, "basis": basis}

    def draw_bases(self, x: "BitString", test: "BitString", randomness: "Randomness") -> "Bases":
        return x.alternating()


PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol(name="sifted", assumes="independent inputs", key_inputs=((0.25, 0.25), (0.25, 0.25))),
        _Matched(
            name="preshared",
            assumes="a pre-shared key of one bit a round",
            key_inputs=((0.5, 0), (0, 0.5)),
            secret_x=True,
            no_theorem="its only theorem is for general attacks, which covers collective ones too",
        ),
        _Coordinated(
            name="coordinated",
            assumes="states stored while both inputs are announced",
            key_inputs=((0.5, 0), (0, 0.5)),
            chooser="alice",
            public_tests=True,
            no_theorem=(
                "its fixed set of published tests is proved secure only for devices that act alike in every round"
            ),
        ),
        _SingleBasis(
            name="single-basis",
            assumes="a test flag shared once the devices hold their state",
            key_inputs=((1, 0), (0, 0)),
            no_theorem="its only theorem is for general attacks, which covers collective ones too",
        ),
        _Biased(name="biased", assumes="independent inputs", key_inputs=((0.25, 0.25), (0.25, 0.25))),
        _Expansion(name="randomness", assumes="two secret bits a round", key_inputs=((0, 0), (0, 0)), secret_x=True),
    )
}
