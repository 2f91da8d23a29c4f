"""Which protocol suits a device."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from security.proofs.arithmetic import Json
from security.proofs.theorems import PUBLISHED
from security.search.rates import ONE_BASIS
from sim.basics.processes import on_all_cores
from sim.basics.views import Shown, data_frame
from sim.planning.comparison_views import comparison_lines, rates_figure
from sim.planning.goals import LongRun
from sim.planning.pace import duration, pace_fields
from sim.planning.plan import Plan
from sim.planning.planner import Planner, ScorePlanner, planner_for
from sim.planning.protocols import PROTOCOLS
from sim.planning.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One protocol under a published theorem, for one class of attacks."""

    plan: Plan
    min_rounds: int | None
    """The fewest rounds that give a key. None if no number does."""
    noise_threshold: float
    """For Werner states, infinitely many rounds and ideal error correction."""
    planner: Planner = field(repr=False)

    @property
    def net_key_length(self) -> int:
        return self.plan.net_key_length

    def to_dict(self) -> dict[str, Json]:
        plan = self.plan
        figures: dict[str, Json] = {
            "protocol": plan.protocol,
            "security": plan.security,
            "proof": plan.proof,
            "assumes": plan.definition.assumes + (", and identical rounds" if plan.security == "collective" else ""),
            "rounds": plan.rounds,
            "key_length": plan.key_length,
            "net_key_length": plan.net_key_length,
            "min_rounds": self.min_rounds,
            "asymptotic_rate": plan.asymptotic_rate,
            "noise_threshold": self.noise_threshold,
        }
        return figures | _times(self.planner, plan.net_key_length, self.min_rounds)


@dataclass(frozen=True, kw_only=True)
class ScoreCandidate:
    """One protocol under the score theorem. Its figures are estimates from the CHSH value; its `plan` is proved."""

    planner: Planner = field(repr=False)
    net_key_length: int
    min_rounds: int | None
    noise_threshold: float

    @cached_property
    def plan(self) -> Plan:
        return planner_for(self.planner.scenario, self.planner.device).plan()

    def to_dict(self) -> dict[str, Json]:
        scenario = self.planner.scenario
        figures: dict[str, Json] = {
            "protocol": scenario.protocol,
            "security": scenario.security,
            "proof": scenario.proof,
            "estimated": True,
            "assumes": scenario.definition.assumes,
            "rounds": self.planner.goal.rounds,
            "net_key_length": self.net_key_length,
            "min_rounds": self.min_rounds,
            "noise_threshold": self.noise_threshold,
        }
        return figures | _times(self.planner, self.net_key_length, self.min_rounds)


class Comparison(list[Candidate | ScoreCandidate], Shown):
    """The protocols under the published theorems; or, if the options ask for it, under the score theorem.

    Its report, table and plot have both kinds.
    """

    def __init__(self, published: list[Candidate], scored: list[ScoreCandidate]) -> None:
        super().__init__(published or scored)
        self._published, self._scored = published, scored
        self._candidates: list[Candidate | ScoreCandidate] = [*published, *scored]

    def __repr__(self) -> str:
        return f"<Comparison: {', '.join(dict.fromkeys(candidate.planner.scenario.protocol for candidate in self))}>"

    def to_dict(self) -> dict[str, Json]:
        """The fields that `diqkd compare --json` prints."""
        first = self[0].planner
        return {
            "format_version": 1,
            "rounds": first.goal.rounds,
            "read_as": getattr(first.scenario.device, "read_as", None),
            "protocols": [candidate.to_dict() for candidate in self._published],
            "score_protocols": [candidate.to_dict() for candidate in self._scored],
        }

    def _rows(self) -> list[dict[str, Any]]:
        return [candidate.to_dict() for candidate in self._candidates]

    def lines(self) -> Iterator[str]:
        return comparison_lines(self[0].planner, self._rows())

    def table(self) -> "pd.DataFrame":
        """One row for each protocol and theorem. The key length is proved in those that are not `estimated`."""
        return data_frame(row | {"estimated": "estimated" in row} for row in self._rows())

    def plot(self) -> "Figure":
        """The key rate of each protocol against the number of rounds. It takes a few seconds."""
        return rates_figure([(candidate.planner, candidate.min_rounds) for candidate in self._candidates])


def _times(planner: Planner, net_bits: int, min_rounds: int | None) -> dict[str, Any]:
    if (rate := planner.event_rate) is None:
        return {}
    return pace_fields(planner.goal.rounds, net_bits, rate) | {"min_seconds": duration(min_rounds, rate)}


def asks_for_score(given: dict[str, Any]) -> bool:
    may_choose_proof = bool({"proof", "score", "length", "protocol", "biases", "allow"} & given.keys())
    return may_choose_proof and Scenario.of(**given).proof == "score"


def score_planners(**given: Any) -> list[ScorePlanner]:
    """A planner for each protocol with a score, or for the one named; none if the options rule out a score."""
    named = Scenario.of(**given)
    if ("proof" in given and named.proof != "score") or ("security" in given and named.security != "general"):
        return []
    if {"protocol", "biases"} & given.keys():
        names = [named.protocol]
    else:
        names = [name for name in PROTOCOLS if PROTOCOLS[name].laboratories == 2]
    shared = given | {"proof": "score", "bounds": None, "security": None}
    return [
        ScorePlanner(Scenario.of(**shared | {"protocol": name})) for name in names if "score" in PROTOCOLS[name].proofs
    ]


def _ideal_threshold(planner: Planner) -> float:
    scenario = planner.scenario.but(ec="ideal")
    may_stay_unbiased = scenario.definition.biased  # and then it tolerates most
    return LongRun(scenario.but(protocol="sifted") if may_stay_unbiased else scenario).noise_threshold()


def planners(**given: Any) -> list[Planner]:
    """A planner for every theorem, or for those of the protocol or class of attacks that the options name."""
    named = Scenario.of(**given) if {"protocol", "security"} & given.keys() else None
    pairs = [
        {"protocol": protocol, "security": security}
        for protocol, security in PUBLISHED
        if ("protocol" not in given or (named and protocol == named.protocol))
        and ("security" not in given or (named and security == named.security))
    ]
    return [planner_for(Scenario.of(**given | pair)) for pair in pairs]


def compare(published: list[Planner], scored: list[ScorePlanner]) -> Comparison:
    """Run all the planners. Those with entropy lines share a job, as proving their common lines takes half the time."""
    with_lines = [planner for planner in published if planner.scenario.protocol != ONE_BASIS]
    others = [planner for planner in published if planner not in with_lines]
    jobs: list[Callable[[], Any]] = [partial(_plans, with_lines), partial(_plans, others)]
    jobs += [partial(_limits, planner) for planner in published] + [partial(_estimates, planner) for planner in scored]
    results = iter(on_all_cores(jobs))
    plans = dict(zip(with_lines + others, next(results) + next(results), strict=True))
    proved = [Candidate(planner=planner, plan=plans[planner], **next(results)) for planner in published]
    return Comparison(proved, [ScoreCandidate(planner=planner, **next(results)) for planner in scored])


def _plans(planners: list[Planner]) -> list[Plan]:
    return [planner.plan() for planner in planners]


def _limits(planner: Planner) -> dict[str, Any]:
    return {"min_rounds": planner.fewest_rounds(), "noise_threshold": _ideal_threshold(planner)}


def _estimates(planner: ScorePlanner) -> dict[str, Any]:
    return {
        "net_key_length": planner.estimated_net_key(),
        "min_rounds": planner.estimated_fewest_rounds(),
        "noise_threshold": _ideal_threshold(planner),
    }
