"""The hardest simple test of the score theorem: the attack that leaves Eve least ignorant for the score it earns."""

import numpy as np

from security.proofs.score import Score
from sim.devices.table import Memoryless, Table


class OptimalAttack(Memoryless):
    """In each round Eve draws one of a few explicit attacks, and keeps the purification of its state.

    Bob's key outputs follow Alice's as they do in the planned table, so that error correction costs what was planned.
    They bear neither on the score nor on what Eve knows.
    """

    def __init__(self, score: Score, mean: float, planned: Table) -> None:
        from security.search.designer.weakest import weakest_mixture

        mixture = weakest_mixture(score, mean)
        self.ignorance = mixture.ignorance
        """The entropy of one round's outputs given Eve, in bits."""
        key_rounds = planned[:, :2] + 1e-300
        given_alice = key_rounds / key_rounds.sum(axis=3, keepdims=True)
        self.table = np.zeros_like(planned)
        self.table[:, :2] = mixture.tests[:, :1].sum(axis=3, keepdims=True) * given_alice
        self.table[:, 2:, :, :2] = mixture.tests
