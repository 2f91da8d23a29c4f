"""The score theorem, against general attacks, at a fixed length. docs/score-theorem.md has its proof.

If the score has T ≤ 1, and a run is accepted only when its total score reaches the threshold H, then

    ℓ = H − (cap on the leak, with the tag) − (α/β)·log(1/ε_secret) + 2

bits are ε_secret-secret. Bob scores with his guess of Alice's bits, so the soundness is ε_secret + 2ε_h.
A score that keeps Bob's bit is for one laboratory that sees both outputs. It has no guess, no leak and no tag.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from math import ceil, log2
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from security.design import KeyBudget
from security.score import Floats, Score, outcome_chances
from security.score_tails import Total
from security.theorems.base import precise

PARAMETER_NAMES = ("alpha", "eps_secret", "eps_h", "eps_ec", "eps_pe")
MIN_GAMMA, MIN_BIAS = 1e-9, 0.001
"""The rarest inputs. Far rarer ones could not be drawn with just the chance that the score was certified for."""


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoreDesign:
    """Every number that the theorem needs."""

    rounds: int
    gamma: float
    biases: tuple[float, float]
    """With γ, what the score's inputs were made from."""
    score: Score
    threshold: float
    ec_max: int
    parameters: Mapping[str, float]

    @property
    def flip(self) -> float:
        return self.score.flip

    @property
    def tag_bits(self) -> int:
        return 0 if self.score.keeps_bobs_bit else ceil(-log2(self.parameters["eps_h"]))

    @property
    def leak_bound(self) -> float:
        """What error correction passes with probability ε_EC."""
        return self.ec_max

    @property
    def total_needed(self) -> float:
        """With such a leak or less, a run is accepted from this total on."""
        return self.threshold

    def secrecy_toll(self) -> Any:
        """(α/β)·log(1/ε_secret), at 40 digits."""
        alpha = precise().mpf(self.score.alpha)
        return alpha / (alpha - 1) * precise().log(1 / precise().mpf(self.parameters["eps_secret"]), 2)

    def hashing_toll(self) -> Any:
        return self.tag_bits - 2

    @property
    def soundness(self) -> float:
        return self.parameters["eps_secret"] + 2 * self.parameters["eps_h"]

    def total(self, table: Floats) -> Total:
        """The law of the total score, for a device without memory."""
        return Total(self.score.values, outcome_chances(self.score.inputs, table, self.score.flip), self.rounds)

    def budget(self, table: Floats, secret_bits: int) -> KeyBudget:
        """The key length, at 40 digits. The honest `table` only splits the threshold into a mean and a margin.

        Each round's `secret_bits` of pre-shared input are hashed too, and count in full.
        """
        number = precise().mpf
        mean = self.rounds * number(self.total(table).mean)
        return KeyBudget(
            entropy=mean + self.rounds * secret_bits,
            tolerance=mean - number(self.threshold),
            finite_size=self.secrecy_toll(),
            test_outputs=0,
            error_correction=self.ec_max,
            hashing=self.hashing_toll(),
        )

    def violations(self) -> list[str]:
        """The conditions, other than T ≤ 1, that it breaks. The theorem says nothing of a design that breaks one."""
        if set(self.parameters) != set(PARAMETER_NAMES):
            return [f"the parameters are {', '.join(PARAMETER_NAMES)}"]
        epsilons = {name: value for name, value in self.parameters.items() if "eps" in name}
        if self.score.keeps_bobs_bit:
            nothing_leaks = epsilons.pop("eps_h") == epsilons.pop("eps_ec") == self.ec_max == 0
            conditions = {"every round is a test, and nothing leaks": self.gamma == 1 and nothing_leaks}
        else:
            conditions = {f"{MIN_GAMMA:g} ≤ gamma < 1": MIN_GAMMA <= self.gamma < 1}
        conditions |= {f"0 < {name} ≤ 1": 0 < value <= 1 for name, value in epsilons.items()}
        conditions["alpha is that of the score"] = self.parameters["alpha"] == self.score.alpha
        conditions["ec_max ≥ 0"] = self.ec_max >= 0
        alice_is_mixed, bob_is_mixed = (MIN_BIAS <= bias <= 1 - MIN_BIAS for bias in self.biases)
        conditions[f"the biases lie between {MIN_BIAS} and {1 - MIN_BIAS}, or Bob's is 1"] = alice_is_mixed and (
            bob_is_mixed or self.biases[1] == 1
        )
        return [text for text, met in conditions.items() if not met] + self.score.violations()

    def accepts(self, counts: ArrayLike) -> bool:
        """The Bell check, on a run's counts by outcome, without any rounding."""
        # T does not limit the score of inputs that are never drawn.
        impossible = np.asarray(counts)[self.score.weights == 0].any()
        return not impossible and self.score.total(counts) >= Fraction(self.threshold)
