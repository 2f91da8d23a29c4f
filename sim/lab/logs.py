"""Load recorded rounds that have been surveyed."""

import hashlib
import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from security.proofs.assumptions import FIRST_ROUNDS
from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.randomness import chunks
from sim.basics.workers import Workers
from sim.devices.p_values import Successions
from sim.formats.files import LabFiles
from sim.formats.pieces import evened
from sim.formats.survey import Survey
from sim.lab.evidence import turns_by_code
from sim.planning.plan import Plan
from sim.protocol.gate import Evidence
from sim.protocol.rounds import Rounds
from sim.protocol.scoring import count_patterns
from sim.protocol.sifting import Inputs


@dataclass(frozen=True, kw_only=True)
class Log:
    rounds: Rounds
    """In the usual labelling. The planes of a party whose columns were not read hold zeros."""
    turned: BitString | None
    """At a site whose --invert needs further columns: the rounds in which its own output was turned over."""
    trials: str | None
    """A digest of the trial numbers, if there are any."""


def load_log(plan: Plan, source: LabFiles, found: Survey, workers: Workers) -> Log:
    """The plan's number of rounds, from the start of the log. What its values mean is known from the survey."""
    if plan.claim.allow.leakage and found.table.sum() > plan.rounds:
        raise InputError(
            f"{source} has {found.table.sum():,} rounds, and the plan pays for the leakage of {plan.rounds:,}. The "
            "later ones could leak earlier outputs, so cutting the log is no remedy. For the next run, stop the "
            "devices at the planned round, or plan with --length variable."
        )
    for code, message in found.warnings.items():
        logging.getLogger(__name__).warning(f"Warning ({code}): {message}")
    rounds, start, counts = Rounds.blank(plan.rounds), 0, np.zeros(source.code_count, np.int64)
    trials, columns, total = hashlib.sha256(), found.meaning.columns.values(), int(found.table.sum())
    needs_turns = source.only and any(inversion.columns for inversion in source.inversions)
    turned, turns = BitString.zeros(plan.rounds) if needs_turns else None, turns_by_code(source)[source.roles[-1]]
    with workers.stage("read", total, "rounds") as advance:
        for piece in evened(source.pieces()):
            codes = piece.codes.astype(np.intp)
            counts += np.bincount(codes, minlength=len(counts))
            if len(kept := codes[: max(0, plan.rounds - start)]):
                x, y, a, b = (column.take(kept) for column in columns)
                rounds.fill_inputs(start, x, y)
                rounds.fill_outputs(start, plan.labelling.alice_outputs(x, a), plan.labelling.bob_outputs(y, b))
                trials.update(piece[: len(kept)].trial_bytes())
                if turned:
                    turned.fill(start, turns.take(kept))
            start += len(codes)
            advance(len(codes))
    if not np.array_equal(found.meaning.table(counts), found.table):
        raise InputError(f"{source} changed while it was read; distil it once it is complete.")
    if total > plan.rounds:
        logging.getLogger(__name__).warning(
            f"Only the first {plan.rounds:,} of {total:,} rounds are used. {FIRST_ROUNDS}"
        )
    return Log(rounds=rounds, turned=turned, trials=trials.hexdigest() if "trial" in found.read_as.columns else None)


def check_preshared(x: BitString, preshared: BitString, source: LabFiles) -> None:
    if not preshared.same_as(x):
        raise InputError(
            f"the inputs in {source} are not the bits of the pre-shared key; give the key that the run used."
        )


def announced_evidence(plan: Plan, inputs: Inputs, outputs: dict[str, BitString], turned: BitString | None) -> Evidence:
    """What a site knows once both parties' inputs are announced.

    `outputs` has the planes of its own outputs, as `Rounds` names them, or none. The outputs of the other count as 0.
    """
    planes = {"x": inputs.x, "test": inputs.test, "basis": inputs.basis} | outputs
    successions = Successions(1 << len(planes))
    for chunk in chunks(plan.rounds):
        bits = [plane.unpack(*chunk) * np.uint8(1 << place) for place, plane in enumerate(planes.values())]
        successions.add(np.bitwise_or.reduce(bits))
    steps = successions.table()
    bit = {name: np.arange(len(steps), dtype=np.uint8) >> place & 1 for place, name in enumerate(planes)}
    zeros = np.zeros(len(steps), np.uint8)
    codes = {
        "x": bit["x"],
        "y": 2 * bit["test"] + bit["basis"],
        "a": bit.get("a", zeros),
        "b": bit.get("b", zeros) + 2 * bit.get("unclear", zeros),
    }

    def table(by_code: NDArray[np.int64]) -> NDArray[np.int64]:
        counts = np.zeros((2, 4, 2, 4), np.int64)
        np.add.at(counts, tuple(codes.values()), by_code)
        return counts

    own = "a" if "a" in outputs else "b" if outputs else ""
    fitted, first_counts, turned_counts = int(np.sum(plan.fitted_to or 0)), None, None
    if 0 < fitted <= plan.rounds:
        first = [BitString.from_bytes(plane.data[: -(-fitted // 8)].copy(), fitted) for plane in planes.values()]
        first_counts = table(count_patterns(*reversed(first)).ravel())
    if turned and own:
        turned_counts = count_patterns(inputs.x, inputs.test, inputs.basis, turned).reshape(2, 4, 2)
        turned_counts = np.expand_dims(turned_counts, axis=3 if own == "a" else 2)
    return Evidence(
        known=f"xy{own}",
        counts=table(steps.sum(axis=1)),
        successions=steps,
        codes=codes,
        first_counts=first_counts,
        turned=turned_counts,
    )
