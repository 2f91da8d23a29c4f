"""What the analysis of a Bell test gives, and how it is shown."""

from collections.abc import Callable, Iterator
from dataclasses import InitVar, asdict, dataclass
from typing import TYPE_CHECKING, NotRequired, TypedDict

from security.proofs.arithmetic import Json
from sim.basics.errors import InputError
from sim.basics.rounding import down, up
from sim.basics.views import Shown, aligned, data_frame, proof_text, read_as_lines, rounds_text
from sim.planning.pace import duration_text

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class RoundsNeeded(TypedDict):
    """The fewest rounds for a key under one theorem, at the measured S and at its lower limit. None means never."""

    protocol: str
    security: str
    proof: str
    estimated: bool
    min_rounds: int | None
    min_rounds_at_lower: int | None
    min_seconds: NotRequired[float | None]
    min_seconds_at_lower: NotRequired[float | None]


class Progress(TypedDict):
    """How a run is going under its plan. The rounds and the score are measured, and the rest is predicted."""

    rounds: int
    score: float | None
    predicted_key_length: int
    predicted_net_key_length: int
    chance_of_passing: float | None
    pace: float | None
    rounds_to_first_key: int | None
    seconds_to_first_key: float | None
    refused_by: str | None


@dataclass(frozen=True, kw_only=True, repr=False)
class BellAnalysis(Shown):
    """Every figure is measured but the p-value, which is proved for uniform inputs."""

    rounds: int
    tests: int
    wins: int
    chsh: float
    chsh_error: float
    chsh_lower: float
    """The one-sided 95% limit, for identical rounds."""
    log10_p_value: float | None
    """Against local models with memory: for a fixed number of rounds, or with a plan for any stopping time."""
    no_p_value: str | None = None
    """If there is no p-value, the condition of it that the data visibly break."""
    best_chsh: float
    best_minus_on: str
    best_negate: bool
    qber: float | None
    qber_by_basis: list[float | None]
    rounds_needed: list[RoundsNeeded]
    """For each theorem, the fewest rounds for a key at `chsh` and at `chsh_lower`, with the default options."""
    score_rounds_needed: list[RoundsNeeded]
    """Under the score theorem, an estimate of the fewest rounds for a key at `chsh` and at `chsh_lower`."""
    warnings: list[dict[str, str]]
    read_as: dict[str, Json]
    progress: Progress | None = None
    """With a plan: the key earned so far, and what is predicted for the rest of the run."""
    draw: InitVar[Callable[[], "Figure"] | None] = None

    def __post_init__(self, draw: Callable[[], "Figure"] | None) -> None:
        self.__dict__["_draw"] = draw

    def __repr__(self) -> str:
        return f"<BellAnalysis: S = {self.chsh:.4f} ± {self.chsh_error:.4f} from {self.tests:,} tests>"

    def to_dict(self) -> dict[str, Json]:
        """The fields that `diqkd bell --json` prints."""
        return asdict(self)

    def lines(self) -> Iterator[str]:
        yield from self.result_lines()
        yield from self.warning_lines()

    def result_lines(self) -> Iterator[str]:
        return _lines(self)

    def warning_lines(self) -> Iterator[str]:
        return (f"Warning ({warning['code']}): {warning['message']}" for warning in self.warnings)

    def table(self) -> "pd.DataFrame":
        """One row, with the measured figures and the run's `progress`. Rows of several logs can be concatenated."""
        return data_frame([asdict(self) | dict(self.progress or {})])

    def plot(self) -> "Figure":
        """The four correlators; for a log also S, the QBER and the key earned, over time. It reads the data again."""
        draw: Callable[[], Figure] | None = self.__dict__["_draw"]
        if draw is None:
            raise InputError("only an analysis that comes from sim.bell has its data, and can be plotted.")
        return draw()


def _lines(result: BellAnalysis) -> Iterator[str]:
    yield from read_as_lines(result.read_as, 9)
    digits = 6 if result.chsh_error < 1e-3 else 4
    yield f"Rounds   {result.rounds:,}, of which {result.tests:,} are tests and {result.wins:,} wins"
    yield f"S        {result.chsh:.{digits}f} ± {result.chsh_error:.{digits}f} (measured, one sigma)"
    if (log_p := result.log10_p_value) is None:
        yield f"p-value  none is valid, as {result.no_p_value}"
    else:
        p_value = up(10**log_p) if log_p > -300 else "10^" + up(log_p, ".1f")
        yield f"p-value  {p_value} against local models with memory" + (
            ", at any stopping time" if result.progress else ""
        )
    if result.qber is None:
        yield "QBER     no key rounds" + ("" if result.progress else "; give --qber to see how far a key is")
        yield from _progress_lines(result.progress)
        return
    bases = ", ".join(f"{rate:.3%} in basis {z}" for z, rate in enumerate(result.qber_by_basis) if rate is not None)
    yield f"QBER     {result.qber:.3%}" + (f" (measured: {bases})" if bases else "")
    if result.progress:
        yield from _progress_lines(result.progress)
        return
    yield ""
    limit = f"at S = {down(result.chsh_lower, '.4f')} (95% lower limit)"
    rows = [["rounds for a key", "attacks", "proof", "at this S", limit]]
    for row in result.rounds_needed + result.score_rounds_needed:
        cases = (
            (row["min_rounds"], row.get("min_seconds")),
            (row["min_rounds_at_lower"], row.get("min_seconds_at_lower")),
        )
        needed = [
            rounds_text(rounds) + (f" ({duration_text(seconds)})" if seconds else "") for rounds, seconds in cases
        ]
        rows.append([row["protocol"], row["security"], proof_text(row), *needed])
    yield from aligned(rows, "<<<>>")


def _progress_lines(progress: Progress | None) -> Iterator[str]:
    if progress is None:
        return
    gain, wait = progress["predicted_net_key_length"], progress["rounds_to_first_key"]
    seconds = progress["seconds_to_first_key"]
    if check := progress["refused_by"]:
        yield f"Key      none: `diqkd distill` will refuse these rounds, as they fail the check {check}"
        return
    if progress["score"] is not None:
        yield f"Score    {progress['score']:,.0f} bits from {progress['rounds']:,} rounds (measured)"
    if (chance := progress["chance_of_passing"]) is not None:
        shown = f"{chance:.0%}"
        if chance > 0.99:
            shown = "over 99%"
        elif chance < 0.01:
            shown = "under 1%"
        yield f"Passing  {shown} likely, if the device stays as it is now (predicted)"
    elif gain > 0:
        yield f"Balance  {gain:,} net bits of key if the run stops now (predicted); `diqkd distill` proves the length"
    else:
        yield f"Balance  a debt of {-gain:,} bits, so no key yet (predicted)"
    if progress["pace"] is not None:
        yield f"Pace     {progress['pace']:.3g} bits a round, for the device as it is now (predicted)"
    if wait is None:
        yield "Key      none is to be expected at this pace"
    elif wait:
        yield f"Key      after {rounds_text(wait)} more rounds" + (f", in {duration_text(seconds)}" if seconds else "")
