"""A log's counts over time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from security.forecast.closed_forms import MAX_CHSH
from security.proofs.arithmetic import Floats
from sim.devices.base import widened
from sim.devices.labelling import Labelling
from sim.devices.statistics import chsh_and_error
from sim.devices.table import key_errors
from sim.formats.files import LabFiles
from sim.formats.survey import MAX_LOG_ROWS, Survey

_MOST_STRETCHES, _LEAST_TESTS = 32, 100
_SIGNIFICANT = 3.3
"""Standard errors, which chance exceeds once in a thousand logs."""

Tables = NDArray[np.int64]


@dataclass(frozen=True)
class Trend:
    """A straight line through a figure's values in the stretches, by the round."""

    slope: float
    slope_error: float
    at_start: float

    def at(self, rounds: float) -> float:
        return self.at_start + self.slope * rounds


@dataclass(frozen=True)
class Timeline:
    tables: Tables
    """The counts of equal stretches of the log, as [stretch, x, y, a, b], in the usual labelling."""

    @classmethod
    def of(cls, found: Survey, source: LabFiles, labelling: Labelling, most_rounds: int = MAX_LOG_ROWS) -> "Timeline":
        """A table of counts has no order, and is one stretch."""
        if found.kind != "log":
            return cls(labelling.apply(found.table)[None])
        rounds = min(int(found.table.sum()), most_rounds)
        tests = int(found.table[:, 2:].sum()) * rounds // int(found.table.sum())
        count = min(max(tests // _LEAST_TESTS, 1), _MOST_STRETCHES)
        by_code, start = np.zeros((count, source.code_count), np.int64), 0
        for piece in source.pieces():
            codes = piece.codes[: max(0, rounds - start)]  # a log that is being written may have grown
            stretch = (start + np.arange(len(codes))) * count // rounds
            start += len(codes)
            by_code += np.bincount(stretch * source.code_count + codes, minlength=by_code.size).reshape(count, -1)
        return cls(np.array([labelling.apply(widened(found.meaning.table(counts), 4)) for counts in by_code]))

    @cached_property
    def ends(self) -> NDArray[np.int64]:
        """The rounds up to the end of each stretch."""
        return np.cumsum(self.tables.sum(axis=(1, 2, 3, 4)))

    @property
    def middles(self) -> Floats:
        return self.ends - self.tables.sum(axis=(1, 2, 3, 4)) / 2  # type: ignore[no-any-return]

    @cached_property
    def chsh(self) -> Floats:
        """Rows of the middle round, S and its error, for each stretch that has all four tests."""
        rows = zip(self.middles, self.tables, strict=True)
        complete = [(middle, *chsh_and_error(table)) for middle, table in rows if table[:, 2:].sum(axis=(2, 3)).all()]
        return np.reshape(complete, (-1, 3))

    @cached_property
    def qber(self) -> Floats:
        """Rows of the middle round, the QBER and its error, for each stretch that has key rounds."""
        rounds = self.tables[:, [0, 1], [0, 1]].sum(axis=(1, 2, 3))
        errors, some = np.array([key_errors(table).sum() for table in self.tables]), rounds > 0
        rates, cautious = errors[some] / rounds[some], (errors[some] + 1) / (rounds[some] + 2)
        return np.stack([self.middles[some], rates, np.sqrt(cautious * (1 - cautious) / rounds[some])], axis=1)

    def trends(self, errors: float = _SIGNIFICANT) -> dict[str, Trend]:
        """The trends of `chsh` and `qber`, where the slope exceeds so many of its standard errors."""
        lines = {name: _trend(rows) for name, rows in (("chsh", self.chsh), ("qber", self.qber)) if len(rows) > 2}
        return {name: line for name, line in lines.items() if abs(line.slope) > errors * line.slope_error}

    def first_and_last(self, name: str) -> tuple[float, float]:
        """`chsh` or `qber` in the first quarter of the log and in the last. Chance may not take S past its limit."""
        figures = (self.chsh if name == "chsh" else self.qber)[:, 1]
        quarter = max(1, len(figures) // 4)
        return min(float(figures[:quarter].mean()), MAX_CHSH), min(float(figures[-quarter:].mean()), MAX_CHSH)

    @cached_property
    def recent(self) -> Tables:
        """The counts that stand for the device as it is now: the last quarter if it drifts, and else all."""
        start = 3 * len(self.tables) // 4 if self.trends() else 0
        counts: Tables = self.tables[start:].sum(axis=0)
        return counts


def _trend(rows: Floats) -> Trend:
    """The least-squares line. The stretches are equally long, so they share one error."""
    rounds, figures, errors = rows.T
    offsets = rounds - rounds.mean()
    slope = float(offsets @ figures / (offsets @ offsets))
    error = float(np.sqrt(np.mean(errors**2) / (offsets @ offsets)))
    return Trend(slope, error, float(figures.mean() - slope * rounds.mean()))
