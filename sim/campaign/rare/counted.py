"""Runs as their counts by outcome, which is all that the Bell check sees of them."""

import numpy as np

from security.forecast.closed_forms import outcome_chances
from security.forecast.lengths import Stretches
from security.proofs.arithmetic import Floats
from security.proofs.outcomes import OUTCOMES, TESTS, Counts
from sim.campaign.rare.splitting import Members, Runs
from sim.planning.plan import Plan


class CountedRuns(Runs):
    """A member has the counts by [stretch, part, outcome].

    Where the protocol fixes the number of tests, they and the other rounds are two parts of a stretch. Else it has one.
    """

    chains, steps = 50, 40

    def __init__(self, plan: Plan, stretches: Stretches) -> None:
        self.plan, self._rounds = plan, np.array([rounds for rounds, _ in stretches])
        chances = np.array([outcome_chances(plan.inputs, table, plan.flip) for _, table in stretches])
        is_test = np.arange(OUTCOMES) < TESTS.stop
        parts = chances[:, None] * ([is_test, ~is_test] if plan.definition.fixed_tests else 1)
        self._chances = parts / parts.sum(axis=2, keepdims=True)
        self._find_limits(self._rounds @ chances)

    def _find_limits(self, mean: Floats) -> None:
        """Each limit of the Bell check is linear in the counts and the leak, so a few probes give its coefficients."""

        def margins(counts: Counts, leak: int = 0) -> Floats:
            limits = self.plan.forecast.limits(counts, leak)
            above = [limit.value - limit.least for limit in limits if limit.least is not None]
            return np.array(above + [limit.most - limit.value for limit in limits if limit.most is not None], float)

        nothing = np.zeros(OUTCOMES, np.int64)
        self._base = margins(nothing)
        self._by_outcome = np.array([margins(one) for one in np.eye(OUTCOMES, dtype=np.int64)]) - self._base
        self._by_leak = margins(nothing, 1) - self._base
        deviations = self._by_outcome - mean @ self._by_outcome / mean.sum()
        self._scales = np.sqrt(mean @ deviations**2) + 1e-9

    def nearness(self, counts: Counts, leak: int = 0) -> Floats:
        """Minus the standard deviations to the nearest limit of the Bell check, for counts by [..., outcome]."""
        margins = self._base + counts @ self._by_outcome + leak * self._by_leak
        return np.array(np.max(-margins / self._scales, axis=-1, initial=-np.inf))

    def drawn(self, count: int, rng: np.random.Generator) -> Members:
        sizes = np.tile(self._rounds[:, None], (count, 1, 1))
        if self.plan.definition.fixed_tests:
            tests = np.full((count, 1), round(self.plan.gamma * self.plan.rounds))
            if len(self._rounds) > 1:
                tests = rng.multivariate_hypergeometric(self._rounds, tests[0, 0], count)
            sizes = np.stack([tests, self._rounds - tests], axis=2)
        return rng.multinomial(sizes, self._chances)

    def moved(self, members: Members, share: float, rng: np.random.Generator) -> Members:
        taken = rng.binomial(members, share)
        return np.array(members - taken + rng.multinomial(taken.sum(axis=-1), self._chances))

    def figures(self, members: Members) -> Floats:
        nearness = self.nearness(members.sum(axis=(1, 2)))
        return np.where(nearness > 0, np.inf, nearness)

    def fail_check(self, members: Members) -> list[bool]:
        """Whether each member fails the Bell check that Bob makes, which is not judged by its figure."""
        distinct, places = np.unique(members.sum(axis=(1, 2)), axis=0, return_inverse=True)
        fails = [not self.plan.length_earned(counts, 0) for counts in distinct]
        return [fails[place] for place in places.ravel()]
