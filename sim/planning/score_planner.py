"""Plans under the score theorem, and quick estimates of them."""

from dataclasses import replace
from functools import cached_property, lru_cache

from security.designer.estimate import estimate, estimated_fewest_rounds
from security.designer.goal import EVEN, Biases, ScoreGoal
from sim.basics.errors import InputError
from sim.devices.table import Table, win_of
from sim.planning.correction import Correction
from sim.planning.plan import Plan
from sim.planning.planner import Planner


class ScorePlanner(Planner):
    """The device and the noise threshold are as for the published theorem with the same key bases."""

    @cached_property
    def score_goal(self) -> ScoreGoal:
        return self.goal_for(self.device.table)

    def goal_for(self, table: Table) -> ScoreGoal:
        @lru_cache(maxsize=64)
        def correction(biases: Biases) -> Correction:
            return Correction(self.protocol.with_biases(biases), table)

        def ec_cost(rounds: float, gamma: float, flip: float, eps_ec: float, biases: Biases = EVEN) -> float:
            return correction(biases).cost(self.scenario.ec, rounds, gamma, flip, eps_ec)

        def real_leak(rounds: float, gamma: float, flip: float, biases: Biases) -> tuple[float, float]:
            return correction(biases).real_cost(self.scenario.ec, rounds, gamma, flip, goal.eps_ec)

        # A factor's cost is the same at any ε_EC, which gets the least that our decoder may have.
        share = self.goal.ec_share if isinstance(self.scenario.ec, str) else (0.1, 0.1)
        share = (0, 0) if self.protocol.expands else share
        goal = ScoreGoal(
            **vars(replace(self.goal, w_exp=win_of(table), ec_cost=ec_cost, ec_share=share)),
            inputs=lambda gamma, biases: self.protocol.with_biases(biases).input_table(gamma),
            biased=self.protocol.biased,
            table=table,
            by_table=self.scenario.score == "table",
            expands=self.protocol.expands,
            real_leak=real_leak if self.scenario.length == "variable" else None,
        )
        return goal

    def plan(self, *, with_min_rounds: bool = True) -> Plan:
        from security.designer.planner import design_score

        plan = self.plan_of(design_score(self.score_goal), with_min_rounds)
        if plan.key_length > plan.hashed_bits:
            raise InputError(
                f"no quantum device has the table of {self.device.description}, as it would earn more key than it has "
                "outputs; use --score chsh, or take more data."
            )
        return plan

    def fewest_rounds(self) -> int | None:
        from security.designer.planner import fewest_rounds_for_score

        return fewest_rounds_for_score(self.score_goal)

    def estimated_net_key(self) -> int:
        """From the CHSH value alone, in some hundredths of a second."""
        return max(0, int(estimate(replace(self.score_goal, ec_max=None)).bits))

    def estimated_fewest_rounds(self) -> int | None:
        return estimated_fewest_rounds(self.score_goal)
