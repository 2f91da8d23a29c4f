"""Check that a score has T ≤ 1, in ball arithmetic. The formulas are those of docs/score-theorem.md."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from itertools import product

from flint import arb_mat

from .arithmetic import Ball, Floats, ball
from .cover import GRID
from .matrices import Matrix, chord_flip, diagonal, eigenbasis, is_positive, kron, root_of_effect, upper_bound
from .score import Score

Inputs = Sequence[Sequence[Fraction]]
"""μ as [x][y], exactly."""
_BITS = (0, 1)


class Condition:
    """T, for a score and the exact distribution of its inputs."""

    def __init__(self, score: Score, inputs: Inputs) -> None:
        self.alpha, self.beta, self.flip = ball(score.alpha), ball(score.alpha) - 1, score.flip
        given = score.to_dict()

        def weight(chance: Fraction, bits: float, dropped: Ball = 1) -> Ball:
            """w = μ(z)·π^(−β)·2^(β·s)."""
            return ball(chance) * ball(dropped) ** -self.beta * 2 ** (self.beta * bits)

        self.tests = {}
        for x, y, a, b in product(_BITS, repeat=4):
            pair = list(map(Fraction, given["dropped"][x][y][a]))
            dropped = 1 if score.keeps_bobs_bit else pair[b] / sum(pair)  # so that π sums to exactly 1
            self.tests[x, y, a, b] = weight(inputs[x][y + 2], given["test"][x][y][a][b], dropped)
        self.keys = {(x, a): weight(inputs[x][x], given["key"][x][a]) for x, a in product(_BITS, _BITS)}
        self.sifted = weight(inputs[0][1] + inputs[1][0], given["sifted"])
        self._loss_by_widths = lru_cache(maxsize=None)(self._loss_of_widths)

    def chord_loss(self, cell: list[int]) -> Ball:
        """How far T on a cell's arcs may lie above T on its chords."""
        return self._loss_by_widths(cell[1] - cell[0], cell[3] - cell[2])

    def _loss_of_widths(self, alices: int, bobs: int) -> Ball:
        alice, bob, p, w = chord_flip(alices), chord_flip(bobs), ball(self.flip), self.tests
        pairs, noisy = [(self.keys[1, a], self.keys[1, 1 - a]) for a in _BITS], p + alice * (1 - 2 * p)
        loss = self._loss(alice, pairs).min(alice * (1 - 2 * p) / noisy * self._loss(noisy, pairs))
        for remote in _BITS:
            loss += self._loss(alice, [(w[1, remote, a, b], w[1, remote, 1 - a, b]) for a in _BITS for b in _BITS])
            loss += self._loss(bob, [(w[remote, 1, a, b], w[remote, 1, a, 1 - b]) for a in _BITS for b in _BITS])
        return loss

    def _loss(self, e: Ball, pairs: list[tuple[Ball, Ball]]) -> Ball:
        """L(e) for the outcomes of one z, from each w beside the w with the party's bit turned over."""
        mixing = 1 - (1 - e) ** self.alpha - e**self.alpha
        each = [own * mixing + (own - turned).max(ball(0)) * e**self.alpha for own, turned in pairs]
        return reduce(lambda one, other: one.max(other), each)

    def tangent(self, corner: list[int], state: Floats) -> Matrix | None:
        """A matrix that is at least W, in the eigenbasis of ρ. None if the state is not positive.

        Any positive ρ gives a W with T(σ) ≤ tr Wσ. This one has the computed eigenvalues of `state`, in a basis near
        its own. An upper bound on G gives one on W, as the derivative of the operator monotone ρ^(1/α) keeps order.
        """
        spectrum, basis = eigenbasis(state)
        if not 0 < min(spectrum) <= max(spectrum) < 2:
            return None
        roots, alice, bob = [ball(value) ** (1 / self.alpha) for value in spectrum], (0, corner[0]), (0, corner[1])
        # In a test K projects on one vector v, and K(Kρ^(1/α)K)^β K = ⟨v|ρ^(1/α)|v⟩^β |v⟩⟨v|.
        vectors = arb_mat([_product(alice[x], a, bob[y], b) for x, y, a, b in self.tests]) * basis
        overlaps = [sum(root * part * part for root, part in zip(roots, v, strict=True)) for v in vectors.tolist()]
        factors = [w * overlap**self.beta for w, overlap in zip(self.tests.values(), overlaps, strict=True)]
        g = vectors.transpose() * diagonal(factors) * vectors
        g += diagonal([self.sifted * root**self.beta for root in roots])
        for (x, a), w in self.keys.items():
            if not w.is_zero():
                k = basis.transpose() * kron(root_of_effect(alice[x], a, self.flip), diagonal([1, 1])) * basis
                g += w * k * upper_bound(lambda value: value**self.beta, k * diagonal(roots) * k) * k
        for i, j in product(range(4), repeat=2):
            if spectrum[i] == spectrum[j]:
                g[i, j] *= roots[i] / spectrum[i]
            else:
                g[i, j] *= self.alpha * (roots[i] - roots[j]) / (ball(spectrum[i]) - spectrum[j])
        return g

    def corner_holds(self, corner: list[int], state: Floats, loss: float) -> bool:
        """Whether T ≤ 1 − loss at this corner, for every state."""
        w = self.tangent(corner, state)
        return w is not None and is_positive(diagonal([1 - ball(loss)] * 4) - w)


def _product(alices_angle: int, a: int, bobs_angle: int, b: int) -> list[Ball]:
    return [hers * his for hers in _vector(alices_angle, a) for his in _vector(bobs_angle, b)]


@lru_cache(maxsize=4096)
def _vector(angle: int, output: int) -> tuple[Ball, Ball]:
    """The eigenvector of cos θ·Z + sin θ·X for this output."""
    sin, cos = (ball(angle) / (2 * GRID)).sin_cos_pi()
    return (-sin, cos) if output else (cos, sin)
