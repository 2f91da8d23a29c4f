"""Load recorded rounds, and refuse those that the plan's protocol could not have given."""

import hashlib
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike, reading
from sim.basics.workers import Workers
from sim.devices.statistics import fit_p_value, ordered_by
from sim.formats.files import LabFiles
from sim.formats.records import CODES
from sim.formats.survey import Survey, survey_log
from sim.planning.plan import Plan
from sim.protocol.rounds import Rounds
from sim.protocol.scoring import count_patterns
from sim.protocol.sifting import Inputs
from sim.protocol.transcript import ALICE, BOB

IMPLAUSIBLE = 1e-7
"""Inputs are refused if the protocol would give counts so far off with less than this probability."""


@dataclass(frozen=True, kw_only=True)
class Log:
    rounds: Rounds
    """In the usual labelling. The planes of a party whose columns were not read hold zeros."""
    read_as: dict[str, Any]
    trials: str | None
    """A digest of the trial numbers, if there are any."""
    digests: dict[str, str]
    """By party, of its rounds as the file has them, whatever the plan's labelling and the file's name and format."""

    def marks(self, party: str, path: PathLike) -> list[str]:
        """What a party's log is known by: its rounds, and its file's bytes, whichever options they are read with."""
        with reading(path) as file:
            digest = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
        return [self.digests[party], f"{party} {digest.hexdigest()}"]


def load_log(plan: Plan, source: LabFiles, workers: Workers, *, progress: bool) -> Log:
    """In two passes, since what the values mean shows only once all are seen."""
    with workers.stage("survey"):
        found = survey_log(source, progress=progress, most_rows=plan.rounds + (1 << 20))
    _check(plan, source, found)
    for code, message in found.warnings.items():
        logging.getLogger(__name__).warning(f"Warning ({code}): {message}")
    rounds, start, counts = Rounds.blank(plan.rounds), 0, np.zeros(CODES, np.int64)
    trials, hers, his = (hashlib.sha256() for _ in range(3))
    with workers.stage("read", plan.rounds, "rounds") as advance:
        for piece in source.pieces():
            counts += np.bincount(piece.codes, minlength=CODES)
            if start + len(piece.codes) <= plan.rounds:
                x, y, a, b = (column.take(piece.codes) for column in found.meaning.columns.values())
                rounds.fill_inputs(start, x, y)
                hers.update((2 * x + a).tobytes())
                his.update((4 * y + b + 16).tobytes())
                rounds.fill_outputs(start, plan.labelling.alice_outputs(x, a), plan.labelling.bob_outputs(y, b))
            trials.update(piece.trial_bytes())
            start += len(piece.codes)
            advance(len(piece.codes))
    if not np.array_equal(found.meaning.table(counts), found.table):
        raise InputError(f"{source} changed while it was read; distil it once it is complete.")
    numbered = "trial" in found.read_as.columns
    return Log(
        rounds=rounds,
        read_as=found.read_as.to_dict(),
        trials=trials.hexdigest() if numbered else None,
        digests={ALICE: hers.hexdigest(), BOB: his.hexdigest()},
    )


def check_preshared(x: BitString, preshared: BitString, source: LabFiles) -> None:
    if not preshared.same_as(x):
        raise InputError(
            f"the inputs in {source} are not the bits of the pre-shared key; give the key that the run used."
        )


def check_announced(plan: Plan, inputs: Inputs) -> None:
    """What neither site could check of the inputs alone."""
    counts = count_patterns(inputs.x, inputs.test, inputs.basis).reshape(2, 4)
    _check_inputs(plan, counts, "xy", "the two logs")


def _check(plan: Plan, source: LabFiles, found: Survey) -> None:
    inputs = found.table.sum(axis=(2, 3))
    if inputs.sum() != plan.rounds:
        raise InputError(
            f"{source} has {inputs.sum():,} rounds and the plan is for {plan.rounds:,}; a plan is fixed before the "
            "run, so give the log and the plan that belong together."
        )
    if found.meaning.plain and "y" in source.roles and not plan.definition.expands:
        raise InputError(
            f"{source} is a plain Bell test; a protocol log has y = 0 or 1 in key rounds and 2 or 3 in tests."
        )
    if order := ordered_by(found.successions, found.meaning.columns):
        raise InputError(
            f"the rows of {source} are sorted or patterned by {order}; give the log in time order, with random inputs."
        )
    _check_inputs(plan, inputs, [name for name in "xy" if name in source.roles], str(source))


def _check_inputs(plan: Plan, counts: NDArray[np.int64], known: str | list[str], where: str) -> None:
    """`counts` is by [x, y], of which only the `known` inputs are looked at."""
    if counts.tolist() == plan.fitted_to:
        _object_to_fitting(plan, where)
    unknown = tuple(axis for axis, name in enumerate("xy") if name not in known)
    tests, due = int(counts[:, 2:].sum()), plan.gamma * plan.rounds
    counts, chances = counts.sum(axis=unknown), plan.inputs.sum(axis=unknown)

    def have(place: tuple[int, ...]) -> str:
        named = ", ".join(f"{name}={value}" for name, value in zip(known, place, strict=True))
        return f"{counts[place]:,} rounds have {named}"

    if len(never := np.argwhere((counts > 0) & (chances == 0))):
        problem = f"{have(tuple(never[-1]))}, which it never draws"
    elif "y" in known and plan.definition.fixed_tests and tests != round(due):
        problem = f"there are {tests:,} tests, and it has exactly {due:,.0f}"
    elif fit_p_value(counts, chances) < IMPLAUSIBLE:
        deviations = (counts - plan.rounds * chances) ** 2 / np.maximum(chances, 1e-300)
        worst = tuple(map(int, np.unravel_index(np.argmax(deviations), counts.shape)))
        problem = f"{have(worst)}, where about {plan.rounds * chances[worst]:,.0f} are due"
    else:
        return
    raise InputError(
        f"the inputs in {where} are not those of the plan's {plan.protocol} protocol with gamma = {plan.gamma:g}: "
        f"{problem}; give the plan that the run followed."
    )


def _object_to_fitting(plan: Plan, where: str) -> None:
    """A score has many values, and would fit the chance of its own rounds. The published limits have only one."""
    message = (
        f"the plan was fitted to these very rounds ({where}), and the theorems hold only for a plan that is fixed "
        "beforehand; plan from one log, and distil another."
    )
    if plan.proof == "score":
        raise InputError(message)
    logging.getLogger(__name__).warning(f"Warning: {message}")
