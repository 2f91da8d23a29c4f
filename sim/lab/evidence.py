"""From a laboratory's files to what the gate looks at."""

from bisect import bisect_right
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.marks import Repeat
from sim.devices.labelling import Labelling
from sim.formats.files import LabFiles
from sim.formats.records import CODES
from sim.formats.survey import Survey
from sim.planning.plan import Plan
from sim.protocol.gate import Evidence


def rounds_to_count(plan: Plan | None) -> dict[str, Any]:
    """For `survey`: the rounds that the plan uses, and as many first ones as it was fitted to."""
    return {"used": plan.claim.last_round, "first": int(np.sum(plan.fitted_to or 0))} if plan else {}


def evidence_of(found: Survey, source: LabFiles, labelling: Labelling) -> Evidence:
    """To be held against a plan, the survey must have had its `rounds_to_count`."""
    meaning, order, by_code = found.meaning, found.order, found.used_by_code
    applies = [np.arange(len(by_code)) // CODES >> number & 1 for number in range(len(source.inversions))]
    turned = None
    if any(inversion.columns for inversion in source.inversions):
        turned = np.zeros((2, 4, 2, 2), by_code.dtype)
        np.add.at(turned, (meaning.columns["x"], meaning.columns["y"], *turns_by_code(source).values()), by_code)
    repeat = min(order.repeats, key=lambda repeat: repeat.chance, default=None) if order else None
    return Evidence(
        known=source.roles,
        counts=labelling.apply(meaning.table(by_code) if order else found.table),
        successions=order.successions if order else None,
        codes=meaning.columns,
        longest_lull=order.longest_lull if order else 0,
        repeat=(repeat.chance, _repeat_text(repeat, order.marks.bounds, source)) if order and repeat else None,
        trial_fault=next(iter(source.trial_faults), None),
        marks=order.marks if order else None,
        first_counts=labelling.apply(meaning.table(order.first_by_code) if order else found.table),
        inverted={
            inversion: meaning.table(by_code * rows).sum(axis=(2, 3))
            for inversion, rows in zip(source.inversions, applies, strict=True)
        },
        turned=turned,
    )


def turns_by_code(source: LabFiles) -> dict[str, NDArray[np.uint8]]:
    """For the outputs a and b: 1 for each code in which the inversions together turn that output over."""
    turns = {output: np.zeros(source.code_count, np.uint8) for output in "ab"}
    for number, inversion in enumerate(source.inversions):
        turns[inversion.output] ^= np.arange(source.code_count) // CODES >> number & 1 == 1
    return turns


def _repeat_text(repeat: Repeat, bounds: list[int], source: LabFiles) -> str:
    def place(number: int) -> str:
        part = bisect_right(bounds, number) - 1
        return f"round {number - bounds[part] + 1:,} of {' with '.join(map(str, source.parts[part].values()))}"

    return (
        f"The stretch from {place(repeat.first)} stands again from {place(repeat.again)}, and a round may count once; "
        "give logs that do not overlap, with fresh inputs."
    )
