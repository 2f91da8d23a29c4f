"""Which protocol suits a device."""

from dataclasses import dataclass, replace
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from security.planner import MAX_ROUNDS
from security.theorems import THEOREMS
from sim.basics.errors import InputError
from sim.basics.files import PathLike, check_writable, write_file
from sim.planning.plan import Plan
from sim.planning.planner import Planner
from sim.planning.scenario import Scenario


@dataclass(frozen=True, kw_only=True)
class Candidate:
    """One protocol under one class of attacks."""

    plan: Plan
    min_rounds: int | None
    noise_threshold: float
    """For Werner states, infinitely many rounds and ideal error correction."""

    def to_dict(self) -> dict[str, Any]:
        plan = self.plan
        return {
            "protocol": plan.protocol,
            "security": plan.security,
            "assumes": plan.definition.assumes + (", and identical rounds" if plan.security == "collective" else ""),
            "rounds": plan.rounds,
            "key_length": plan.key_length,
            "net_key_length": plan.net_key_length,
            "min_rounds": self.min_rounds,
            "asymptotic_rate": plan.asymptotic_rate,
            "noise_threshold": self.noise_threshold,
        }


def planners(**given: Any) -> list[Planner]:
    """A planner for every theorem, or for those of the protocol or class of attacks that the options name."""
    named = Scenario.of(**given) if {"protocol", "security"} & given.keys() else None
    pairs = [
        {"protocol": protocol, "security": security}
        for protocol, security in THEOREMS
        if ("protocol" not in given or (named and protocol == named.protocol))
        and ("security" not in given or (named and security == named.security))
    ]
    return [Planner(Scenario.of(**given | pair)) for pair in pairs]


def check_plot_name(plot: PathLike) -> None:
    check_writable(plot)
    if Path(plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must name a .png, .svg or .pdf file, got {plot}.")


def compare_protocols(options: dict[str, Any], plot: PathLike | None) -> list[Candidate]:
    everyone = planners(**options)
    candidates = [
        Candidate(
            plan=planner.plan(with_min_rounds=False),
            min_rounds=planner.fewest_rounds(),
            noise_threshold=Planner(replace(planner.scenario, ec="ideal"), planner.device).noise_threshold(),
        )
        for planner in everyone
    ]
    if plot is not None:
        write_file(plot, _draw(everyone, candidates, Path(plot).suffix[1:].lower()))
    return candidates


def _draw(everyone: list[Planner], candidates: list[Candidate], kind: str) -> bytes:
    from sim.basics.plotting import new_axes

    figure, axes = new_axes("rounds n", "net key bits per round (proved)", size=(7.5, 4.5))
    reachable = [
        (p, c.min_rounds)
        for p, c in zip(everyone, candidates, strict=True)
        if c.min_rounds and c.min_rounds < MAX_ROUNDS
    ]
    last = min(MAX_ROUNDS, max([everyone[0].scenario.rounds * 10, *(1e4 * fewest for _, fewest in reachable)]))
    for planner, fewest in reachable:
        rounds = (fewest * (last / fewest) ** np.linspace(0, 1, 14) ** 1.5).astype(np.int64).tolist()
        plans = [
            Planner(replace(planner.scenario, rounds=n), planner.device).plan(with_min_rounds=False) for n in rounds
        ]
        label = f"{planner.scenario.protocol}, {planner.scenario.security}"
        axes.plot(rounds, [plan.net_key_length / plan.rounds for plan in plans], label=label)
    axes.axvline(everyone[0].scenario.rounds, color="grey", linewidth=0.8, label="this scenario")
    axes.set(xscale="log", ylim=(0, None))
    axes.set_title(
        everyone[0].device.description + ("" if reachable else ": no protocol gives a key"), parse_math=False
    )
    axes.legend()
    figure.savefig(picture := BytesIO(), format=kind)
    return picture.getvalue()
