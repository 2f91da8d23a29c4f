"""How the full trials of a task varied: their leaks and their Bell statistics."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import floor

import numpy as np
from numpy.typing import NDArray

from sim.campaign.tally import Tally


@dataclass(frozen=True, kw_only=True, eq=False)
class Spread:
    leaks: NDArray[np.int64]
    """Those of the runs in which Bob's guess was right, in rising order."""
    failures: int
    """The other runs."""
    bell_statistics: NDArray[np.float64]
    messages: float | None
    """The mean number of messages of error correction. None, like `seconds`, if the store has not recorded it."""
    seconds: float | None
    """The mean time of error correction."""

    @classmethod
    def of(cls, trials: Iterable[Tally]) -> "Spread":
        """From the tallies of single trials."""
        trials = list(trials)

        def recorded(name: str) -> list[float]:
            return [value for trial in trials if (value := getattr(trial, name)) is not None]

        messages, seconds = recorded("messages"), recorded("correcting_seconds")
        return cls(
            leaks=np.sort(np.array([trial.total_leak for trial in trials if not trial.wrong_guesses], np.int64)),
            failures=sum(trial.wrong_guesses for trial in trials),
            bell_statistics=np.array(recorded("bell_statistic")),
            messages=float(np.mean(messages)) if messages else None,
            seconds=float(np.mean(seconds)) if seconds else None,
        )

    def cap_for(self, eps_ec: float) -> int | None:
        """The least cap under which at most this share of these very runs would have failed. None if more did fail."""
        spare = floor(eps_ec * (len(self.leaks) + self.failures)) - self.failures
        return int(self.leaks[max(0, len(self.leaks) - 1 - spare)]) if spare >= 0 and len(self.leaks) else None
