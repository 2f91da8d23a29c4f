"""The hardest simple test of a theorem: the attack that leaves Eve least ignorant and still passes the Bell check."""

from math import log2
from typing import TYPE_CHECKING

import numpy as np

from security.proofs.allowances import Allowances
from security.proofs.entropy import binary_entropy
from security.proofs.outcomes import WIN_SIGNS, by_outcome
from security.proofs.score import Score
from sim.devices.table import Memoryless

if TYPE_CHECKING:
    from sim.planning.plan import Plan

_PR_BOX = (WIN_SIGNS > 0) / 2
_SLOPE = 10
"""About the entropy that a unit of win probability buys. The search for attacks starts from this price."""


class OptimalAttack(Memoryless):
    """In each round Eve draws one of a few explicit attacks, and keeps the purification of its state.

    Bob's key outputs follow Alice's as they do in the planned table, so that error correction costs what was planned.
    They bear neither on the Bell check nor on what Eve knows.

    She makes the most of the laboratory's `flaws`. She sets each round's coins to a corner, and picks her attack for
    it. In open rounds the devices are a PR box, played from bits that she knows. The leak carries earlier outputs.
    """

    def __init__(self, plan: "Plan", flaws: Allowances | None = None) -> None:
        from security.search.designer.weakest import weakest_mixture

        flaws, (score, mean) = flaws or Allowances(), _score_to_reach(plan)
        delta, hashes_tests = flaws.crosstalk, not plan.definition.public_tests
        of_pr_box = float(by_outcome(_PR_BOX, 0.5, 1) @ (score.weights * score.values))
        corners = list(plan.definition.input_corners(plan.gamma, flaws.bias)) if flaws.bias else []
        closed = weakest_mixture(score, (mean - delta * of_pr_box) / (1 - delta), corners, hashes_tests=hashes_tests)
        tests = (1 - delta) * closed.tests + delta * _PR_BOX

        of_flips = float(np.trace(plan.inputs)) * binary_entropy(plan.flip)
        untold = 1 - min(1, leak_capacity(flaws) / max((1 - delta) * closed.of_raw_output, 1e-300))
        self.ignorance = closed.ignorance - (1 - (1 - delta) * untold) * (closed.ignorance - of_flips)
        """The entropy of one round's outputs given Eve, in bits. Of one that she is told, she lacks the flip."""

        key_rounds = plan.device.table[:, :2] + 1e-300
        given_alice = key_rounds / key_rounds.sum(axis=3, keepdims=True)
        self.table = np.zeros_like(plan.device.table)
        self.table[:, :2] = tests[:, :1].sum(axis=3, keepdims=True) * given_alice
        self.table[:, 2:, :, :2] = tests


def leak_capacity(flaws: Allowances) -> float:
    """The bits a round that the devices can send Eve, with codes over many rounds.

    The states √(1 − δ)|blank⟩ ± √δ|k⟩ carry h(δ) + δ·log d. Dense coding through a system that gets out with the
    chance δ carries 2δ·log d. A round's output costs only as many bits as Eve lacks of it, by Slepian–Wolf coding.
    A code over n rounds carries some √n bits less, so this Eve knows a little more than a real one.
    """
    delta, states = flaws.leakage, max(1, flaws.leak_states)
    return max(binary_entropy(delta), delta * log2(states)) + delta * log2(states)


def _score_to_reach(plan: "Plan") -> tuple[Score, float]:
    """A score, and its mean for each round in a run that just passes. A count of wins is a score too."""
    if plan.score:
        return plan.score, plan.forecast.attack_target / plan.rounds
    values = by_outcome(_SLOPE * WIN_SIGNS / (2 * plan.gamma), 0, 0)
    score = Score(inputs=plan.inputs, flip=plan.flip, alpha=1 + 1e-12, values=values, dropped=np.full((2,) * 4, 0.5))
    return score, _SLOPE * (plan.forecast.attack_target - 0.5)
