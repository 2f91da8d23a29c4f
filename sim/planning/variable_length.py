"""The guarantee of a plan whose key is as long as the run has earned."""

from dataclasses import asdict, dataclass
from math import log2
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.theorems.variable import VariableDesign
from sim.planning.correction import Correction
from sim.planning.guarantees import Counts, ScoreGuarantee


@dataclass(frozen=True, kw_only=True)
class VariableGuarantee(ScoreGuarantee):
    """Its `key_length` is that of a run with the honest mean score and the mean leak."""

    design: VariableDesign

    def length_earned(self, counts: Counts, leak: int) -> int:
        gain = self.design.gain(counts, leak)
        return self.protocol.secret_bits(self.design.rounds) + gain if gain else 0

    def length_moments(self) -> tuple[int, int]:
        return self.design.length_moments(self.table, self.protocol.secret_inputs)

    def bin_width(self) -> int:
        """For a histogram of lengths: a power of 2, at most a third of their deviation."""
        return 1 << int(log2(max(self.design.gain_law(self.table)[1] / 3, 1)))

    def abort_probability(self, figures: dict[str, Any]) -> float | None:
        """Not known exactly where a leak bears on it."""
        return super().abort_probability(figures) if self.protocol.expands else None

    def draw_lengths(self, figures: dict[str, Any], trials: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """With 0 for an abort. The leak is normal as planned, scaled by the real device's Shannon limit."""
        design, real, (for_counts, for_leaks) = self.design, np.array(figures["true_table"]), rng.spawn(2)
        limits = [Correction(self.protocol, table).entropy(design.gamma, design.flip) for table in (real, self.table)]
        mean = (
            design.leak.mean * limits[0] / limits[1]
            if limits[1] > 1e-9
            else design.leak.mean + design.rounds * limits[0]
        )
        leaks = for_leaks.normal(mean, design.leak.deviation, trials)
        law = design.total(real)
        totals = for_counts.multinomial(design.rounds, law.chances / law.chances.sum(), trials) @ law.values
        gains = np.minimum(np.floor(totals - leaks - design.least_total(0) + 1), design.lengths).astype(np.int64)
        return np.where((gains > 0) & (leaks <= design.ec_max), self.protocol.secret_bits(design.rounds) + gains, 0)

    def fields(self) -> dict[str, Any]:
        mean, deviation = self.length_moments()
        return super().fields() | {
            "lengths": self.design.lengths,
            "expected_key_length": mean,
            "key_length_deviation": deviation,
            "leak": asdict(self.design.leak),
        }
