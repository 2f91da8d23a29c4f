"""The protocols: how inputs are drawn, what is announced, and which bits are corrected and hashed.

Bob's input is y = 2·test + basis: 0 or 1 in key rounds, 2 or 3 in tests. A key round counts when x equals his basis.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import NDArray

from security.proofs import claim
from security.proofs.allowances import Allowances, corners, planned_coins
from security.proofs.score_theorem import ScoreClaim
from security.proofs.theorems import PUBLISHED

if TYPE_CHECKING:
    from sim.basics.bits import BitString
    from sim.basics.randomness import Randomness

    Bases = tuple[BitString, BitString]


@dataclass(frozen=True, kw_only=True)
class Protocol:
    name: str
    assumes: str
    """What it needs beyond the others, in a few words."""
    key_inputs: tuple[tuple[float, float], tuple[float, float]]
    """P(x, y) in a round that is not a test."""
    alice_tests: tuple[float, float] = (0.5, 0.5)
    """P(x) in a test. Bob's two test inputs are equally likely."""
    laboratories: int = 2
    chooser: str = "bob"
    """Who decides on the tests and Bob's bases, and announces them."""
    corrected: tuple[str, ...] = ("key", "tests")
    """The rounds in which Bob must learn Alice's output by error correction."""
    public_tests: bool = False
    """Alice publishes her test outputs, which are then not hashed."""
    hashes_bobs_bit: bool = False
    no_theorem: str = ""
    """Why the other class of attacks is not offered."""
    fixes: Mapping[str, float | None] = field(default_factory=dict)
    """The options that mean nothing for it, each with the value that it takes."""
    biases: tuple[float, float] = (0.5, 0.5)
    """The chances of Alice's input 0 and of Bob's key basis 0."""
    allow: Allowances = field(default_factory=Allowances)

    fixed_tests: ClassVar[bool] = False
    biased: ClassVar[bool] = False

    @property
    def secret_inputs(self) -> int:
        """The pre-shared bits that a round consumes as its inputs. They are hashed, and never announced."""
        return claim.secret_inputs_of(self.name, self.allow)

    def allowing(self, allow: Allowances) -> "Protocol":
        return replace(self, allow=allow)

    def inputs_from(self, secret: "BitString") -> dict[str, "BitString"]:
        """What the pre-shared bits fix: Alice's `x`, and perhaps Bob's `basis`."""
        return {"x": secret}

    @property
    def bob_holds_x(self) -> bool:
        return bool(self.secret_inputs) and self.has_key_rounds

    @property
    def has_key_rounds(self) -> bool:
        return bool(self.key_bases.any())

    @property
    def qber_weights(self) -> NDArray[np.float64]:
        """How much each key basis counts in the error rate."""
        return self.key_bases if self.has_key_rounds else np.ones(2)

    def hashed_bits(self, rounds: int, gamma: float) -> float:
        """The mean length of the string that is hashed to the key."""
        outputs = 2 if self.hashes_bobs_bit else 1
        in_tests = 0 if self.public_tests else outputs
        return rounds * ((1 - gamma) * float(self.key_bases.sum()) + gamma * in_tests + self.secret_inputs)

    @property
    def proofs(self) -> list[str]:
        """The kinds of theorem that cover this protocol, the default first."""
        proofs = ["published"] if self.securities else []
        if self.name in ScoreClaim.protocols:
            proofs.append("score")
        return proofs

    def with_biases(self, biases: tuple[float, float]) -> "Protocol":
        return self

    @property
    def securities(self) -> list[str]:
        """The classes of attack with a published theorem, strongest first."""
        return [attacks for name, attacks in PUBLISHED if name == self.name]

    @property
    def key_bases(self) -> NDArray[np.float64]:
        """The chance that a round which is not a test gives a key bit in each basis."""
        return np.diag(self.key_inputs)

    def input_table(self, gamma: float) -> NDArray[np.float64]:
        """P(x, y) for y from 0 to 3."""
        return np.hstack([(1 - gamma) * np.array(self.key_inputs), np.outer(self.alice_tests, [gamma / 2, gamma / 2])])

    def input_corners(self, gamma: float, bias: float) -> NDArray[np.float64]:
        """By [corner, x, y]: the input distributions in which each coin is as far off as this bias lets it be."""
        coins = planned_coins(self.name, float(gamma), self.biases)
        return np.array(corners(self.name, coins, bias) if bias else [self.input_table(gamma)], float)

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
        drawn = np.zeros(0, np.int64)
        while excess:
            if not len(drawn):
                drawn = rng.choice(rounds, min(rounds, 1 << 16), replace=False)
            places, drawn = drawn[:2048], drawn[2048:]  # mostly the first few are enough
            masks = np.uint8(128) >> (places.astype(np.uint8) & 7)
            is_test = (test.data.take(places // 8) & masks) > 0
            turned = np.flatnonzero(is_test == (excess > 0))[: abs(excess)]
            np.bitwise_xor.at(test.data, places[turned] // 8, masks[turned])
            excess -= len(turned) if excess > 0 else -len(turned)
        return test


class _SingleBasis(Protocol):
    def draw_bases(self, x: "BitString", test: "BitString", randomness: "Randomness") -> "Bases":
        return x & test, randomness.bits("y", test.length) & test


@dataclass(frozen=True, kw_only=True)
class _Biased(Protocol):
    """Alice's device never learns of a test, so her bias is the same in every round."""

    biased = True

    def with_biases(self, biases: tuple[float, float]) -> Protocol:
        alice, bob = ((first, 1 - first) for first in biases)
        key_inputs = tuple((chance * bob[0], chance * bob[1]) for chance in alice)
        return replace(self, biases=biases, alice_tests=alice, key_inputs=(key_inputs[0], key_inputs[1]))

    def draw_bases(self, x: "BitString", test: "BitString", randomness: "Randomness") -> "Bases":
        count, (alice, bob) = test.length, self.biases
        in_key_rounds, in_tests = randomness.biased_bits("key-basis", count, 1 - bob), randomness.bits("y", count)
        return randomness.biased_bits("x", count, 1 - alice), (in_tests & test) | (in_key_rounds & ~test)


class _Expansion(Protocol):
    """Every round is a test. Round i takes x and y − 2 from the secret bits 2i and 2i + 1, unless they are public."""

    def inputs_from(self, secret: "BitString") -> dict[str, "BitString"]:
        x, basis = secret.alternating()
        return {"x": x, "basis": basis}

    def draw_bases(self, x: "BitString", test: "BitString", randomness: "Randomness") -> "Bases":
        return x.alternating() if self.secret_inputs else super().draw_bases(x, test, randomness)


PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol(name="sifted", assumes="independent inputs", key_inputs=((0.25, 0.25), (0.25, 0.25))),
        _Matched(
            name="preshared",
            assumes="a pre-shared key of one bit a round",
            key_inputs=((0.5, 0), (0, 0.5)),
            no_theorem="its only theorem is for general attacks, which covers collective ones too",
        ),
        _Coordinated(
            name="coordinated",
            assumes="states stored while both inputs are announced",
            key_inputs=((0.5, 0), (0, 0.5)),
            chooser="alice",
            corrected=("key",),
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
        _Expansion(
            name="randomness",
            assumes="two secret bits a round",
            key_inputs=((0, 0), (0, 0)),
            laboratories=1,
            corrected=(),
            hashes_bobs_bit=True,
            fixes={"gamma": 1.0, "flip": 0.0, "ec_max": None, "tag_bits": None},
        ),
    )
}
