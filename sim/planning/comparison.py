"""Which protocol suits a device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from security.proofs.claim_file import MAX_ROUNDS
from security.proofs.theorems import PUBLISHED
from security.search.designer.estimate import quick_estimate
from security.search.published.climbing import net_keys
from sim.basics.files import PathLike
from sim.basics.forks import in_forks
from sim.basics.writing import write_file
from sim.planning.goals import LongRun
from sim.planning.pace import duration, pace_fields
from sim.planning.plan import Plan
from sim.planning.planner import Planner
from sim.planning.protocols import PROTOCOLS
from sim.planning.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One protocol under one class of attacks."""

    plan: Plan
    min_rounds: int | None
    noise_threshold: float
    """For Werner states, infinitely many rounds and ideal error correction."""
    planner: Planner = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        plan = self.plan
        return {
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
        } | _times(self.planner, plan.net_key_length, self.min_rounds)


@dataclass(frozen=True, kw_only=True)
class ScoreCandidate:
    """One protocol under the score theorem. Its figures are estimates from the CHSH value; its `plan` is proved."""

    planner: Planner = field(repr=False)
    net_key_length: int
    min_rounds: int | None
    noise_threshold: float

    @cached_property
    def plan(self) -> Plan:
        return Planner(self.planner.scenario, self.planner.device).plan(with_remedies=False)

    def to_dict(self) -> dict[str, Any]:
        scenario = self.planner.scenario
        return {
            "protocol": scenario.protocol,
            "security": scenario.security,
            "proof": scenario.proof,
            "estimated": True,
            "assumes": scenario.definition.assumes,
            "rounds": self.planner.goal.rounds,
            "net_key_length": self.net_key_length,
            "min_rounds": self.min_rounds,
            "noise_threshold": self.noise_threshold,
        } | _times(self.planner, self.net_key_length, self.min_rounds)


def _times(planner: Planner, net_bits: int, min_rounds: int | None) -> dict[str, Any]:
    if (rate := planner.event_rate) is None:
        return {}
    return pace_fields(planner.goal.rounds, net_bits, rate) | {"min_seconds": duration(min_rounds, rate)}


def asks_for_score(given: dict[str, Any]) -> bool:
    return (
        bool({"proof", "score", "length", "protocol", "biases"} & given.keys())
        and Scenario.of(**given).proof == "score"
    )


def score_planners(**given: Any) -> list[Planner]:
    """For every protocol with a score, or the one that the options name; none if they rule the score theorem out."""
    named = Scenario.of(**given)
    if ("proof" in given and named.proof != "score") or ("security" in given and named.security != "general"):
        return []
    names = (
        [named.protocol]
        if {"protocol", "biases"} & given.keys()
        else [name for name in PROTOCOLS if PROTOCOLS[name].laboratories == 2]
    )
    shared = given | {"proof": "score", "bounds": None, "security": None}
    return [Planner(Scenario.of(**shared | {"protocol": name})) for name in names if "score" in PROTOCOLS[name].proofs]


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
    return [Planner(Scenario.of(**given | pair)) for pair in pairs]


def compare(published: list[Planner], scored: list[Planner]) -> tuple[list[Candidate], list[ScoreCandidate]]:
    """The slowest theorem is the last of the published ones, so the jobs start there."""
    jobs: list[Callable[[], Any]] = [partial(_estimates, planner) for planner in scored]
    for planner in published:
        jobs += [partial(_plan_and_threshold, planner), planner.fewest_rounds]
    results = iter(in_forks(jobs[::-1])[::-1])
    scores = [ScoreCandidate(planner=planner, **next(results)) for planner in scored]
    return [Candidate(planner=planner, **next(results), min_rounds=next(results)) for planner in published], scores


def _plan_and_threshold(planner: Planner) -> dict[str, Any]:
    return {"plan": planner.plan(with_remedies=False), "noise_threshold": _ideal_threshold(planner)}


def _estimates(planner: Planner) -> dict[str, Any]:
    return {
        "net_key_length": planner.estimated_net_key(),
        "min_rounds": planner.estimated_fewest_rounds(),
        "noise_threshold": _ideal_threshold(planner),
    }


def _curve(planner: Planner, rounds: list[int]) -> list[int]:
    if planner.scenario.proof == "score":
        return [max(0, int(quick_estimate(replace(planner.goal, rounds=n)).bits)) for n in rounds]
    return list(net_keys(planner.goal, rounds))


def draw(candidates: Sequence[Candidate | ScoreCandidate], path: PathLike) -> None:
    """Rate against rounds."""
    from sim.basics.plotting import COLOURS, new_axes

    figure, axes = new_axes("rounds n", "net key bits per round", size=(9.5, 4.5))
    first = candidates[0].planner
    reachable = [(c.planner, c.min_rounds) for c in candidates if c.min_rounds and c.min_rounds < MAX_ROUNDS]
    last = min(MAX_ROUNDS, max([first.goal.rounds * 10, *(1e4 * fewest for _, fewest in reachable)]))
    steps = np.linspace(0, 1, 14) ** 1.5
    grids = {planner: (fewest * (last / fewest) ** steps).astype(np.int64).tolist() for planner, fewest in reachable}
    for (planner, rounds), bits in zip(
        grids.items(), in_forks([partial(_curve, *own) for own in grids.items()]), strict=True
    ):
        scenario, scored = planner.scenario, planner.scenario.proof == "score"
        axes.plot(
            rounds,
            np.divide(bits, rounds),
            label=f"{scenario.protocol}, {'score (estimated)' if scored else scenario.security + ' (proved)'}",
            color=COLOURS[list(PROTOCOLS).index(scenario.protocol)],
            linestyle=":" if scored else "-" if scenario.security == "general" else "--",
        )
    axes.axvline(first.goal.rounds, color="grey", linewidth=0.8, label="this scenario")
    axes.set(xscale="log", ylim=(0, None))
    axes.set_title(first.device.description + ("" if reachable else ": no protocol gives a key"), parse_math=False)
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    figure.savefig(picture := BytesIO(), format=Path(path).suffix[1:].lower())
    write_file(path, picture.getvalue())
