"""What a plan rests on: a published theorem with its limits on counts, or the score theorem with its threshold."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.certifier.score_certificate import ScoreCertificate
from security.design import Design, KeyBudget
from security.entropy import win_of_chsh
from security.lines import is_proved
from security.score import TESTS, WON
from security.theorems import Theorem
from security.theorems.score import ScoreDesign
from security.work import UndecidedError
from sim.devices.table import Table, chsh_of
from sim.planning.protocols import Protocol

Counts = NDArray[np.int64]
"""A run's rounds by outcome, in the order of `security.score`."""


def tests_and_wins(counts: Counts) -> tuple[int, int]:
    return int(counts[TESTS].sum()), int(counts[WON].sum())


@dataclass(frozen=True, kw_only=True)
class Guarantee(ABC):
    protocol: Protocol
    table: Table
    """The honest device's."""

    @abstractmethod
    def violations(self) -> list[str]:
        """The theorem's conditions that the design breaks."""

    @abstractmethod
    def unproved(self) -> list[str]:
        """What is wrong with its bounds on one round's entropy. This may take a proof."""

    @abstractmethod
    def budget(self) -> KeyBudget: ...

    @abstractmethod
    def soundness(self) -> float: ...

    @abstractmethod
    def eps_pe(self) -> float:
        """The proved bound on the chance that the honest device fails the Bell check."""

    @abstractmethod
    def round_entropy(self) -> float:
        """What Eve lacks of a round, with infinitely many."""

    @abstractmethod
    def accepts(self, counts: Counts) -> bool:
        """The Bell check."""

    @abstractmethod
    def device_figures(self, table: Table | None) -> dict[str, Any]:
        """All that the Bell check sees of a real device, as JSON; with None for a device with memory."""

    @abstractmethod
    def abort_probability(self, figures: dict[str, Any]) -> float | None:
        """The exact chance that such a device fails the Bell check."""

    @abstractmethod
    def draw_accepted(self, figures: dict[str, Any], trials: int, rng: np.random.Generator) -> int:
        """How many of these runs of such a device pass. Fewer trials are a beginning of more."""

    @abstractmethod
    def fields(self) -> dict[str, Any]:
        """Its own part of the plan's JSON."""

    def key_length(self) -> int:
        return 0 if self.violations() else self.budget().key_length


@dataclass(frozen=True, kw_only=True)
class PublishedGuarantee(Guarantee):
    theorem: Theorem
    design: Design

    def violations(self) -> list[str]:
        return self.theorem.violations(self.design)

    def unproved(self) -> list[str]:
        bound = self.design.entropy_bound
        for name, line, flip in (("key", bound.key_line, bound.flip), ("test", bound.test_line, 0.0)):
            try:
                if line and not is_proved(line, flip):
                    return [f"its {name} line is not a valid entropy bound"]
            except UndecidedError as error:
                return [f"its {name} line lies too near the best attack to be proved or refuted: {error}"]
        return []

    def budget(self) -> KeyBudget:
        return self.theorem.budget(self.design)

    def soundness(self) -> float:
        return self.theorem.soundness(self.design)

    def eps_pe(self) -> float:
        return self.theorem.eps_pe(self.design)

    def round_entropy(self) -> float:
        return self.theorem.key_share * self.theorem.round_entropy(self.design.entropy_bound, self.design.w_exp)

    def accepts(self, counts: Counts) -> bool:
        tests, wins = tests_and_wins(counts)
        return bool(self.design.accept.accepts(tests - wins, wins, self.design.rounds))

    def device_figures(self, table: Table | None) -> dict[str, Any]:
        return {"true_win": None if table is None else win_of_chsh(chsh_of(table))}

    def abort_probability(self, figures: dict[str, Any]) -> float | None:
        design, win = self.design, figures["true_win"]
        return None if win is None else self.theorem.abort_probability(design.accept, design.rounds, design.gamma, win)

    def draw_accepted(self, figures: dict[str, Any], trials: int, rng: np.random.Generator) -> int:
        rounds, gamma, (for_tests, for_wins) = self.design.rounds, self.design.gamma, rng.spawn(2)
        if self.protocol.fixed_tests:
            tests = np.full(trials, round(gamma * rounds))
        else:
            tests = for_tests.binomial(rounds, gamma, trials)
        wins = for_wins.binomial(tests, figures["true_win"])
        return int(self.design.accept.accepts(tests - wins, wins, rounds).sum())

    def fields(self) -> dict[str, Any]:
        bound, box = self.design.entropy_bound, self.design.accept
        limits = {"delta_tol": self.design.delta_tol, "min_wins": box.min_wins, "max_losses": box.max_losses}
        if self.theorem.uses_lines:
            return limits | {"bounds": {"key": dict(vars(bound.key_line)), "test": dict(vars(bound.test_line))}}
        return limits | {"accept": {"low": list(box.low), "high": list(box.high)}}


@dataclass(frozen=True, kw_only=True)
class ScoreGuarantee(Guarantee):
    design: ScoreDesign

    @cached_property
    def certificate(self) -> ScoreCertificate | None:
        """Found and verified anew; None if the score is wrong."""
        from security.certifier.score_search import prove_score

        return prove_score(self.design.score)

    def violations(self) -> list[str]:
        expected = self.protocol.input_table(self.design.gamma)
        conditions = {
            "the inputs are those of the protocol": np.array_equal(self.design.score.inputs, expected),
            "only randomness expansion keeps Bob's bit": self.design.score.keeps_bobs_bit == self.protocol.expands,
        }
        return self.design.violations() + [text for text, met in conditions.items() if not met]

    def unproved(self) -> list[str]:
        try:
            return [] if self.certificate else ["its score is not valid, as an attack earns more than Eve lacks"]
        except UndecidedError as error:
            return [f"its score lies too near the best attack to be proved or refuted: {error}"]

    def budget(self) -> KeyBudget:
        return self.design.budget(self.table, self.protocol.secret_inputs)

    def soundness(self) -> float:
        return self.design.soundness

    def eps_pe(self) -> float:
        return self.design.total(self.table).bound_below(self.design.total_needed)

    def round_entropy(self) -> float:
        """At least this: the score's own mean, which more rounds could only raise."""
        return self.design.total(self.table).mean

    def accepts(self, counts: Counts) -> bool:
        return self.design.accepts(counts)

    def device_figures(self, table: Table | None) -> dict[str, Any]:
        return {"true_table": None if table is None else table.tolist()}

    def abort_probability(self, figures: dict[str, Any]) -> float | None:
        table = figures["true_table"]
        return None if table is None else self.design.total(np.array(table)).chance_below(self.design.threshold)

    def draw_accepted(self, figures: dict[str, Any], trials: int, rng: np.random.Generator) -> int:
        return int(self.design.total(np.array(figures["true_table"])).draw_reaching(self.design.threshold, trials, rng))

    def fields(self) -> dict[str, Any]:
        design = self.design
        return {
            "inputs": design.score.inputs.tolist(),
            "biases": list(design.biases),
            "score": design.score.to_dict() | {"threshold": design.threshold},
        }
