"""A comparison of protocols, as lines and as a plot."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from security.proofs.claim_file import MAX_ROUNDS
from sim.basics.processes import on_all_cores
from sim.basics.rounding import down, up
from sim.basics.views import aligned, proof_text, read_as_lines, rounds_text
from sim.planning.pace import duration_text
from sim.planning.planner import Planner
from sim.planning.protocols import PROTOCOLS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def comparison_lines(first: Planner, rows: list[dict[str, Any]]) -> Iterator[str]:
    yield f"{first.device.description}, {first.goal.rounds:,} rounds, soundness {up(first.scenario.soundness)}"
    yield from read_as_lines(getattr(first.scenario.device, "read_as", None))
    yield ""
    times = ["bits a day", "fewest rounds take"] if first.event_rate else []
    table = [["protocol", "attacks", "proof", "net key", "fewest rounds", "noise limit", *times, "assumes"]]
    for row in rows:
        figures = [
            f"{row['net_key_length']:,}",
            rounds_text(row["min_rounds"]),
            down(row["noise_threshold"], ".2%"),
        ]
        if times:
            figures += [down(row["key_bits_per_day"], ",.0f"), duration_text(row["min_seconds"])]
        table.append([row["protocol"], row["security"], proof_text(row), *figures, row["assumes"]])
    yield from aligned(table, "<<<>>>" + ">" * len(times) + "<")
    yield ""
    yield "Key lengths are proved, unless they are estimated from S alone; `diqkd plan --proof score` proves those."
    if first.scenario.source:
        yield "That command tunes a source on all its statistics, which gives far more than these estimates."
    yield "The noise limit is for Werner states, infinitely many rounds and ideal error correction."


def rates_figure(candidates: list[tuple[Planner, int | None]]) -> "Figure":
    """Each planner's key rate against the rounds, starting from the fewest rounds that give it a key."""
    from sim.basics.plotting import COLOURS, new_axes

    figure, axes = new_axes("rounds n", "net key bits per round", size=(9.5, 4.5))
    first = candidates[0][0]
    reachable = [(planner, fewest) for planner, fewest in candidates if fewest and fewest < MAX_ROUNDS]
    last = min(MAX_ROUNDS, max([first.goal.rounds * 10, *(1e4 * fewest for _, fewest in reachable)]))
    steps = np.linspace(0, 1, 14) ** 1.5
    grids = {planner: (fewest * (last / fewest) ** steps).astype(np.int64).tolist() for planner, fewest in reachable}
    jobs = [partial(planner.net_keys, rounds) for planner, rounds in grids.items()]
    curves = on_all_cores(jobs[::-1])[::-1]  # the last published theorem is the slowest, and so must start early
    for (planner, rounds), bits in zip(grids.items(), curves, strict=True):
        scenario, scored = planner.scenario, planner.scenario.proof == "score"
        theorem = "score theorem (estimated)" if scored else f"{scenario.security} attacks (proved)"
        published_style = "-" if scenario.security == "general" else "--"
        axes.plot(
            rounds,
            np.divide(bits, rounds),
            label=f"{scenario.protocol}, {theorem}",
            color=COLOURS[list(PROTOCOLS).index(scenario.protocol)],
            linestyle=":" if scored else published_style,
        )
    axes.axvline(first.goal.rounds, color="grey", linewidth=0.8, label="your number of rounds")
    axes.set(xscale="log", ylim=(0, None))
    subject = "Key rate of each protocol" if reachable else "No protocol gives a key"
    figures = f"S = {first.device.chsh:.4f}, QBER {100 * first.device.qber():.3g}%"
    axes.set_title(f"{subject} at {figures}\n({first.device.description})", fontsize=10, parse_math=False)
    figure.legend(loc="outside right center", frameon=False, fontsize="small")
    return figure
