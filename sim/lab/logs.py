"""Load recorded rounds, and refuse those that the plan's protocol could not have given."""

import hashlib
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike, reading
from sim.basics.workers import Workers
from sim.devices.base import Symbols
from sim.devices.statistics import fit_p_value, ordered_by
from sim.formats.files import LabFiles
from sim.formats.pieces import Piece, evened
from sim.formats.records import CODES
from sim.formats.survey import Survey, survey_log
from sim.planning.plan import Plan
from sim.protocol.rounds import Rounds
from sim.protocol.scoring import count_patterns
from sim.protocol.sifting import Inputs
from sim.protocol.transcript import ALICE, BOB, PARTIES

IMPLAUSIBLE = 1e-7
"""Inputs are refused if the protocol would give counts so far off with less than this probability."""


@dataclass(frozen=True, kw_only=True)
class Log:
    rounds: Rounds
    """In the usual labelling. The planes of a party whose columns were not read hold zeros."""
    read_as: dict[str, Any]
    trials: str | None
    """A digest of the trial numbers, if there are any."""
    digests: dict[PathLike, dict[str, list[str]]]
    """By file and party: of the file's rounds, and of all the joined rounds, whatever labelling or format they have."""

    def marks(self, party: str, paths: Iterable[PathLike]) -> list[str]:
        """What a party's logs are known by: their rounds, and their files' bytes, however they are read."""
        marks = []
        for path in paths:
            with reading(path) as file:
                digest = hashlib.file_digest(file, "sha256")  # type: ignore[call-overload]
            marks += [*self.digests[path][party], f"{party} {digest.hexdigest()}"]
        return marks


class _Digests:
    """Of each party's inputs and outputs, as a file has them."""

    def __init__(self) -> None:
        self._own = {party: hashlib.sha256() for party in PARTIES}

    def update(self, x: Symbols, y: Symbols, a: Symbols, b: Symbols) -> None:
        self._own[ALICE].update((2 * x + a).tobytes())
        self._own[BOB].update((4 * y + b + 16).tobytes())

    def of(self, party: str) -> str:
        return self._own[party].hexdigest()


def load_log(plan: Plan, source: LabFiles, workers: Workers, *, progress: bool) -> Log:
    """In two passes, since what the values mean shows only once all are seen."""
    with workers.stage("survey"):
        found = survey_log(source, progress=progress, most_rows=plan.rounds + (1 << 20))
    _check(plan, source, found)
    for code, message in found.warnings.items():
        logging.getLogger(__name__).warning(f"Warning ({code}): {message}")
    rounds, start, counts = Rounds.blank(plan.rounds), 0, np.zeros(source.code_count, np.int64)
    trials, columns = hashlib.sha256(), found.meaning.columns.values()
    whole = _Digests()
    by_part = [_Digests() for _ in source.parts] if source.parts[1:] else [whole]

    def digested() -> Iterator[Piece]:
        for number, digests in enumerate(by_part):
            for piece in source.pieces_of(number):
                written = [column.take(piece.codes % CODES if source.inversions else piece.codes) for column in columns]
                for own in {whole, digests}:
                    own.update(*written)
                yield piece

    with workers.stage("read", plan.rounds, "rounds") as advance:
        for piece in evened(digested()):
            counts += np.bincount(piece.codes, minlength=len(counts))
            if start + len(piece.codes) <= plan.rounds:
                x, y, a, b = (column.take(piece.codes) for column in columns)
                rounds.fill_inputs(start, x, y)
                rounds.fill_outputs(start, plan.labelling.alice_outputs(x, a), plan.labelling.bob_outputs(y, b))
            trials.update(piece.trial_bytes())
            start += len(piece.codes)
            advance(len(piece.codes))
    if not np.array_equal(found.meaning.table(counts), found.table):
        raise InputError(f"{source} changed while it was read; distil it once it is complete.")
    _check_inversions(plan, source, found, counts)
    return Log(
        rounds=rounds,
        read_as=found.read_as.to_dict(),
        trials=trials.hexdigest() if "trial" in found.read_as.columns else None,
        digests={
            path: {party: [own.of(party), whole.of(party)] for party in PARTIES}
            for part, own in zip(source.parts, by_part, strict=True)
            for path in part.values()
        },
    )


def _check_inversions(plan: Plan, source: LabFiles, found: Survey, counts: NDArray[np.int64]) -> None:
    """Beyond the plan's own, only Bob's key rounds may be turned over. No theorem rests on those."""
    for number, inversion in enumerate(source.inversions):
        turned = found.meaning.table(counts * (np.arange(len(counts)) // CODES >> number & 1))
        if inversion not in plan.inversions and (inversion.output == "a" or turned[:, 2:].any()):
            raise InputError(
                f"--invert {inversion} changes what the rounds score, and signs that are chosen after the data would "
                "fit the score to them; it must be given to `diqkd plan`, before the run."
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
    if found.meaning.plain and "y" in source.roles and plan.definition.has_key_rounds:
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
    if plan.score:
        raise InputError(message)
    logging.getLogger(__name__).warning(f"Warning: {message}")
