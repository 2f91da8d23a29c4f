"""What each party holds after the rounds, and how the inputs sort it."""

from dataclasses import dataclass

from security.proofs.outcomes import Counts
from sim.basics.bits import BitString, selected
from sim.protocol.scoring import count_patterns


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Both parties' inputs, as each knows them after the announcements. Bob's is 2·test + basis."""

    x: BitString
    test: BitString
    basis: BitString

    @classmethod
    def with_secret_x(cls, x: BitString, test: BitString, test_bases: BitString) -> "Inputs":
        """Where X is pre-shared, Bob's key bases are X, and only those of his tests are announced."""
        return cls(x=x, test=test, basis=(test_bases & test) | (x & ~test))

    def key_rounds(self, start: int, stop: int) -> BitString:
        """Which of these rounds survive sifting and are not tests."""
        x, test, basis = (plane.part(start, stop) for plane in (self.x, self.test, self.basis))
        return ~(test | (x ^ basis))


@dataclass(frozen=True, kw_only=True)
class AliceRounds:
    x: BitString
    a: BitString

    def sift(self, inputs: Inputs) -> tuple[BitString, BitString]:
        """Alice's outputs in key rounds and in tests."""
        return selected(self.a, inputs.key_rounds), self.a.where(inputs.test)


@dataclass(frozen=True, kw_only=True)
class KeyRounds:
    """What Bob knows about each of Alice's key bits. His output is b + 2·unclear."""

    x: BitString
    b: BitString
    unclear: BitString

    def symbols(self) -> list[BitString]:
        """The bit planes of the symbols in `Correction.key_channel`."""
        return [self.x, self.b, self.unclear]

    def counts(self, a: BitString) -> Counts:
        """The key rounds counted by [x, a], taking `a` for Alice's bits."""
        return count_patterns(self.x, a)

    def error_rate(self, a: BitString, flip: float) -> float | None:
        """The QBER of the key rounds in which Bob has a clear output, with Alice's flips taken out of her bits `a`.

        A basis in which most outputs are opposite counts as turned over. None if there are no such rounds.
        """
        by_basis = count_patterns(self.unclear, self.x, a ^ self.b)[0]
        if not by_basis.any() or flip == 0.5:
            return None
        return max(0.0, (float(by_basis.min(axis=1).sum() / by_basis.sum()) - flip) / (1 - 2 * flip))


@dataclass(frozen=True, kw_only=True)
class Tests:
    """What Bob knows about each test."""

    x: BitString
    basis: BitString
    b: BitString

    def symbols(self) -> list[BitString]:
        """The bit planes of the symbols in `Correction.test_channel`."""
        return [self.x, self.basis, self.b]

    def counts(self, a: BitString) -> Counts:
        """The tests counted by [x, basis, a, b], taking `a` for Alice's outputs."""
        return count_patterns(self.x, self.basis, a, self.b)


@dataclass(frozen=True, kw_only=True)
class BobRounds:
    test: BitString
    basis: BitString
    b: BitString
    unclear: BitString
    preshared_x: BitString | None

    def sift(self, inputs: Inputs) -> tuple[KeyRounds, Tests]:
        """Bob's key rounds and tests."""
        x, b, unclear = (selected(plane, inputs.key_rounds) for plane in (inputs.x, self.b, self.unclear))
        tests = Tests(x=inputs.x.where(inputs.test), basis=inputs.basis.where(inputs.test), b=self.b.where(inputs.test))
        return KeyRounds(x=x, b=b, unclear=unclear), tests
