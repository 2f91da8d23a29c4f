"""Design a score by cutting planes: solve on a pool of attacks, find worse ones, add them, and repeat."""

from dataclasses import dataclass, replace
from math import exp, log

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from security.proofs.arithmetic import Floats
from security.proofs.entropy import binary_entropy
from security.proofs.score import MIN_BETA, Score
from security.proofs.score_theorem import MIN_BIAS, MIN_GAMMA
from security.search.certifier.score_corners import lowered
from security.search.designer.attacks import Attacks
from security.search.designer.estimate import Estimate, entropy_left_by, merit
from security.search.designer.program import Parameters, Program, Solution
from security.search.goal import Goal
from security.search.lines import tabulated_flips
from security.search.work import note_step

_POOL = 500
_MOST_CUTS = 40
_NEW_ATTACKS = 40
_STEPS = 12
_DETERMINISTIC = 16
"""The pool begins with the deterministic strategies, which are never dropped."""


@dataclass(frozen=True, kw_only=True)
class Draft:
    """A score that no known attack beats."""

    parameters: Parameters
    score: Score
    bits: float

    @property
    def merit(self) -> float:
        return merit(self.bits, self.parameters.flip)


class Designer:
    """Finds the best score for a goal. It keeps its pool of attacks from one call to the next."""

    def __init__(self, goal: Goal, start: Estimate) -> None:
        self.goal, self._rng = goal, np.random.default_rng(0)
        self._pool, self._grid = Attacks.deterministic(), Attacks.on_grid()
        self._traces, self._traced_at = np.zeros(0), (0.0, 0.0)
        program = Program(goal, start.parameters)
        slope = max(start.slope, 1e-3 * (1 - binary_entropy(start.parameters.flip)))
        for factor in (3, 1.4, 0.7, 1):
            score = program.chsh_score(factor * slope)
            self._grid, excess = self._grid.sharpened(score, _STEPS)
            self._pool += self._grid[np.argsort(-excess)[:_NEW_ATTACKS]]
        if goal.allow.bias or goal.allow.crosstalk:
            excess = _under_allowances(self._grid, program, score)[1]
        self.best = self._draft(program, lowered(score, float(excess.max())))

    def tolerance(self, share: float) -> float:
        """In bits a round: this share of the key; or of a tenth of a percent of the entropies, if the key is less."""
        scale = entropy_left_by(self.best.parameters.flip)
        return share * max(abs(self.best.bits) / self.goal.rounds, 1e-3 * scale)

    def add(self, attacks: Attacks) -> None:
        if len(self._traces):
            self._traces = np.concatenate([self._traces, attacks.traces(*self._traced_at)], axis=1)
        self._pool += attacks

    def cut(self, parameters: Parameters, share: float, *, rival: float = -np.inf) -> Draft:
        """The best score for these parameters, to within `tolerance(share)`; or less, if a `rival` merit is better."""
        program = Program(self.goal, parameters)
        score, best = program.carried_over(self.best.score), None
        for cut in range(_MOST_CUTS):
            note_step("designing a score")
            solution = program.solve(self._traces_at(parameters), score)
            score, promised = solution.score, program.bits(solution.score)
            if merit(promised, parameters.flip) <= rival:
                return best or Draft(parameters=parameters, score=score, bits=-np.inf)
            excess = self._hunt(program, solution, on_grid=cut % 4 == 0 or not len(solution.binding))
            draft = self._draft(program, lowered(score, excess))
            if best is None or draft.bits > best.bits:
                best = draft
            if cut and promised - best.bits < self.goal.rounds * self.tolerance(share):
                break
        assert best
        return best

    def move_to(self, goal: Goal, share: float) -> Draft:
        """Take up a goal with another device or other rounds. The attacks stay as good as they were."""
        self.goal = goal
        self.best = self.cut(self.best.parameters, share)
        return self.best

    def improve(self, share: float) -> Draft:
        """Improve the score together with its parameters: γ, β, the biases, and the flip unless the goal fixes it."""
        self.best = self.cut(self.best.parameters, 5 * share)
        self._retune(5 * share)
        if self.goal.flip is None and self._climb_flips(5 * share):
            self._retune(5 * share)
        self._retune(share)
        return self.best

    def _retune(self, share: float) -> None:
        """Move γ, β and the biases to where the pool promises most, and go on while they move far."""
        for _ in range(5):
            around, score, traces = self.best.parameters, self.best.score, self._traces_at(self.best.parameters)

            def loss(
                moves: Floats, around: Parameters = around, score: Score = score, traces: Floats = traces
            ) -> float:
                program = Program(self.goal, self._moved(around, moves))
                return -program.bits(program.solve(traces, program.carried_over(score), 2).score) / self.goal.rounds

            size = 2  # γ and β
            if self.goal.biased:  # Alice's bias, and Bob's unless he always takes one basis
                size += 1 if around.biases[1] == 1 else 2
            simplex = 0.25 * np.vstack([np.zeros(size), np.eye(size)])
            options = {
                "initial_simplex": simplex,
                "fatol": self.tolerance(share) / 3,
                "xatol": np.inf,
                "maxfev": 20 * size,
            }
            moves = minimize(loss, np.zeros(size), method="Nelder-Mead", bounds=[(-0.8, 0.8)] * size, options=options).x
            draft = self.cut(self._moved(around, moves), share)
            if draft.bits < self.best.bits - self.goal.rounds * self.tolerance(5 * share):
                self.best = self.cut(around, share)
                return
            self.best = draft
            if abs(moves).max() < 0.6 or draft.bits <= 0:
                return

    def _moved(self, parameters: Parameters, moves: Floats) -> Parameters:
        """The parameters after `moves` in the log-odds of γ, in log β and in the biases' log-odds; to four digits."""

        def odds_moved(chance: float, move: float) -> float:
            return float(expit(logit(chance) + move))

        biases = list(parameters.biases)
        for party, move in enumerate(moves[2:]):
            biases[party] = round(min(max(odds_moved(biases[party], move), MIN_BIAS), 1 - MIN_BIAS), 4)
        gamma = float(f"{odds_moved(parameters.gamma, moves[0]):.4g}")
        return replace(
            parameters,
            gamma=self.goal.gamma or min(max(gamma, MIN_GAMMA), 0.999),
            beta=min(max(float(f"{exp(log(parameters.beta) + moves[1]):.4g}"), 10 * MIN_BETA), 0.5),
            biases=(biases[0], biases[1]),
        )

    def _climb_flips(self, share: float) -> bool:
        """Move to a better tabulated flip, and say if there was one. The pool's promise rules most out at once."""
        flips, first = tabulated_flips("certified"), self.best.parameters.flip
        tried = {first}
        for stride in (8, 4, 2, 1):
            place = flips.index(self.best.parameters.flip)
            for other in (max(place - stride, 0), min(place + stride, len(flips) - 1)):
                if flips[other] not in tried:
                    tried.add(flips[other])
                    draft = self.cut(self._at_flip(flips[other]), share, rival=self.best.merit)
                    if draft.merit > self.best.merit:
                        self.best = draft
        return self.best.parameters.flip != first

    def _at_flip(self, flip: float) -> Parameters:
        """The best parameters, moved to another flip. Flips shrink the score's slope, and the best β grows in step."""
        before = self.best.parameters
        shrunk = (1.01 - binary_entropy(flip)) / (1.01 - binary_entropy(before.flip))
        return replace(before, flip=flip, beta=min(max(before.beta / shrunk, 10 * MIN_BETA), 0.5))

    def _hunt(self, program: Program, solution: Solution, *, on_grid: bool) -> float:
        """Add the worst attacks near those that bind, and return the bits a round by which they beat the score."""
        found = self._pool[solution.binding].with_offspring(self._rng)
        found, excess = (self._grid + found if on_grid else found).sharpened(solution.score, _STEPS)
        if on_grid:
            self._grid = found[: len(self._grid)]
        if self.goal.allow.bias or self.goal.allow.crosstalk:
            found, excess = _under_allowances(found, program, solution.score)
        if len(self._pool) > _POOL:
            kept = np.union1d(np.arange(_DETERMINISTIC), np.argsort(solution.slack)[: _POOL * 3 // 4])
            self._pool, self._traces = self._pool[kept], self._traces[:, kept]
        self.add(found[np.argsort(-excess)[:_NEW_ATTACKS]])
        return max(float(excess.max()), -float(solution.slack.min()))

    def _traces_at(self, parameters: Parameters) -> Floats:
        if self._traced_at != (parameters.beta, parameters.flip):
            self._traced_at = parameters.beta, parameters.flip
            self._traces = self._pool.traces(*self._traced_at)
        return self._traces

    def _draft(self, program: Program, score: Score) -> Draft:
        return Draft(parameters=program.parameters, score=score, bits=program.bits(score))


def _under_allowances(attacks: Attacks, program: Program, score: Score) -> tuple[Attacks, Floats]:
    """The attacks, each sharpened for the corner at which it does best; and the bits a round by which it wins there."""
    best_corner = program.excess(attacks.traces(program.beta, score.flip), score).argmax(axis=0)
    if len(program.corners) > 1:
        groups = [
            attacks[np.flatnonzero(best_corner == corner)].sharpened(
                replace(score, inputs=program.corners[corner]), _STEPS // 2
            )[0]
            for corner in np.unique(best_corner)
        ]
        attacks = sum(groups[1:], groups[0])
    return attacks, program.excess(attacks.traces(program.beta, score.flip), score).max(axis=0)
