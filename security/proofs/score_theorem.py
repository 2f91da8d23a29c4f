"""The score theorem, against general attacks. docs/score-theorem.md has its proof.

If the score has T ≤ 1, and a run is accepted only when its total score reaches the threshold H, then

    ℓ = H − ec_max − tag bits − (α/β)·log(1/ε_secret) + 2

bits are ε_secret-secret. If K lengths are fixed beforehand, Bob may instead announce any of them with

    ℓ ≤ (total score) − (real leak) − tag bits − (α/β)·log(1/ε_secret) + 2 − log K − log N.

The run may then end after any number n ≤ N of rounds, with a K for each n. N counts as 1 if n is fixed beforehand.

A leak to Eve takes n·κ from ℓ; `allowances.py` has κ, and what takes the place of T ≤ 1 under a bias or crosstalk.
Secret inputs add their bits to ℓ. Bob scores with his guess of Alice's bits, so the soundness is ε_secret + 2ε_h.
In `randomness` one laboratory sees both outputs and hashes both. It has no guess, no leak and no tag.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .allowances import Allowances, corner_scores, exact_corners
from .arithmetic import BALLS, Ball, Real, ball
from .claim import Claim, KeyBudget
from .outcomes import SIFTED, Counts
from .score import Score
from .score_check import Inputs

MIN_GAMMA, MIN_BIAS = 1e-9, 0.001
"""The rarest inputs. Far rarer ones could not be drawn with just the chance that the score was certified for."""


@lru_cache(maxsize=16)
def score_bounds(
    score: Score, protocol: str, gamma: float, biases: tuple[float, float], allow: Allowances
) -> dict[str, tuple[Score, Inputs]]:
    """By name, each score that must have T ≤ 1, with its exact inputs. Cached, so that certificates can be kept."""
    all_inputs = exact_corners(protocol, gamma, biases, allow.bias)
    if not (allow.bias or allow.crosstalk):
        return {"score": (score, all_inputs[0])}
    pairs = zip(corner_scores(score, all_inputs, allow.crosstalk), all_inputs, strict=True)
    return {f"corner-{number}": pair for number, pair in enumerate(pairs, 1)}


@dataclass(frozen=True, kw_only=True, eq=False)
class ScoreClaim(Claim):
    biases: tuple[float, float]
    """The chances of Alice's input 0 and of Bob's key basis 0. With γ they give the score's input distribution."""
    score: Score
    threshold: float

    protocols = ("sifted", "preshared", "single-basis", "biased", "randomness")
    proof = "score"
    title = "the score theorem, which is not peer reviewed"
    authors = "ours"
    parameter_names = ("alpha", "eps_secret", "eps_h", "eps_ec", "eps_pe")

    def to_dict(self) -> dict[str, Any]:
        data = super().to_dict()
        score = self.score.to_dict() | {"threshold": data.pop("threshold")}
        return data | {"inputs": self.score.inputs.tolist(), "biases": list(self.biases), "score": score}

    @property
    def input_biases(self) -> tuple[float, float]:
        return self.biases

    @property
    def tag_bits(self) -> int:
        return 0 if self.score.keeps_bobs_bit else super().tag_bits

    def secrecy_penalty(self) -> Any:
        """(α/β)·log(1/ε_secret)."""
        alpha = ball(self.score.alpha)
        return alpha / (alpha - 1) * BALLS.log(1 / self.secrecy(), 2)

    def hashing_penalty(self) -> Any:
        return self.tag_bits - 2

    def leakage_penalty(self) -> Any:
        """n·κ."""
        return self.rounds * self.allow.kappa(ball(self.score.alpha))

    def budget(self) -> KeyBudget:
        return self.budget_at(self.threshold, self.ec_max)

    def budget_at(self, total: Real | Fraction, leak: float) -> KeyBudget:
        """ℓ, for this total score and leak."""
        return KeyBudget(
            accumulated=ball(total) + self.rounds * self.secret_inputs,
            finite_size=self.secrecy_penalty(),
            test_outputs=0,
            error_correction=leak,
            hashing=self.hashing_penalty(),
            leakage=self.leakage_penalty(),
        )

    def secrecy(self) -> Ball:
        return ball(self.parameters["eps_secret"])

    @property
    def inputs(self) -> list[list[Fraction]]:
        """μ as [x][y], exactly as the protocol draws it. The score holds the same, rounded to floats."""
        return exact_corners(self.protocol, self.gamma, self.biases, 0)[0]

    def accepts(self, counts: Counts) -> bool:
        never_drawn = self.score.weights == 0  # T does not limit the score of such inputs
        return not counts[never_drawn].any() and self.score.total(counts) >= Fraction(self.threshold)

    def bounds(self) -> Mapping[str, Score]:
        return {name: score for name, (score, _) in self._bounds.items()}

    def inputs_of_bounds(self) -> Mapping[str, Inputs]:
        return {name: inputs for name, (_, inputs) in self._bounds.items()}

    @property
    def _bounds(self) -> dict[str, tuple[Score, Inputs]]:
        return score_bounds(self.score, self.protocol, self.gamma, self.biases, self.allow)

    def conditions(self) -> dict[str, bool]:
        epsilons = {name: value for name, value in self.parameters.items() if "eps" in name}
        if self.score.keeps_bobs_bit:
            nothing_leaks = epsilons.pop("eps_h") == epsilons.pop("eps_ec") == self.ec_max == 0
            conditions = {"every round is a test, and nothing leaks": self.gamma == 1 and nothing_leaks}
        else:
            conditions = {f"{MIN_GAMMA:g} ≤ gamma < 1": MIN_GAMMA <= self.gamma < 1}
        conditions |= {f"0 < {name} ≤ 1": 0 < value <= 1 for name, value in epsilons.items()}
        hers_fits, his_fits = (MIN_BIAS <= bias <= 1 - MIN_BIAS for bias in self.biases)
        biases_fit = hers_fits and (his_fits or self.biases[1] == 1)
        conditions |= self.allow.conditions() | {
            "only randomness expansion keeps Bob's bit": self.score.keeps_bobs_bit == (self.protocol == "randomness"),
            "alpha is that of the score": self.parameters["alpha"] == self.score.alpha,
            "the score is for the inputs that the protocol draws": np.allclose(
                self.score.inputs, np.array(self.inputs, float), rtol=1e-12, atol=0
            ),
            "the flip is that of the score": self.flip == self.score.flip,
            f"the biases lie between {MIN_BIAS} and {1 - MIN_BIAS}, or Bob's is 1": biases_fit,
            **dict.fromkeys(self.score.violations(), False),
        }
        if self.allow.crosstalk and all(conditions.values()):
            conditions["δ·T_open < 1"] = all(np.isfinite(score.values).all() for score in self.bounds().values())
        return conditions


@dataclass(frozen=True, kw_only=True, eq=False)
class VariableClaim(ScoreClaim):
    """Its `threshold` is the total that gains one bit if nothing at all leaks."""

    lengths: int
    """K. The lengths are those that gain 1, 2, …, K bits over the secret inputs."""
    max_rounds: int | None = None
    """N, if the run may stop at any time. `rounds` is then where it stops."""

    length = "variable"
    length_bits = 64

    @property
    def may_stop(self) -> bool:
        return self.max_rounds is not None

    @property
    def last_round(self) -> int:
        return self.max_rounds or self.rounds

    def meanings(self) -> dict[str, str]:
        check = "verification hash, " if self.tag_bits else ""
        return super().meanings() | {
            "error_correction": "error correction, on average",
            "hashing": f"{check}privacy amplification and the choice of a length",
        }

    def hashing_penalty(self) -> Any:
        return self.tag_bits - 2 + BALLS.log(self.lengths * (self.max_rounds or 1), 2)

    def key_length(self, counts: Counts, leak: int) -> int:
        if self.violations() or not self.accepts(counts) or leak > self.ec_max:
            return 0
        total, secret = self.score.total(counts), self.rounds * self.secret_inputs
        earned = self.budget_at(total, leak).key_length
        outputs = (self.rounds - int(counts[SIFTED])) * self.outputs_a_round
        gain = min(earned - secret, self.lengths, outputs)
        return secret + gain if gain >= 1 else 0

    def conditions(self) -> dict[str, bool]:
        conditions = super().conditions() | {"there is at least one length": self.lengths >= 1}
        if self.max_rounds is not None:
            conditions["the run ends by round N"] = self.rounds <= self.max_rounds
            conditions["K is the number of outputs"] = self.lengths == self.rounds * self.outputs_a_round
        return conditions
