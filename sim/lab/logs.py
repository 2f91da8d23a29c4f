"""Load recorded rounds, and refuse those that the plan's protocol could not have given."""

import hashlib
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from security.proofs.assumptions import FIRST_ROUNDS
from sim.basics.bits import BitString
from sim.basics.errors import InputError
from sim.basics.files import PathLike, reading
from sim.basics.workers import Workers
from sim.devices.base import Symbols
from sim.devices.statistics import fit_p_value, ordered_by
from sim.formats.files import LabFiles
from sim.formats.pieces import Piece, evened
from sim.formats.records import CODES
from sim.formats.survey import MAX_LOG_ROWS, Survey, survey_log
from sim.planning.plan import Plan
from sim.protocol.rounds import Rounds
from sim.protocol.scoring import count_patterns
from sim.protocol.sifting import Inputs
from sim.protocol.transcript import ALICE, BOB, PARTIES

IMPLAUSIBLE = 1e-7
"""Inputs are refused if the protocol would give counts so far off with less than this probability."""
OPENING = 2048
"""A log is also known by so many of its first rounds, which stay the same when it grows."""


@dataclass(frozen=True, kw_only=True)
class Log:
    rounds: Rounds
    """In the usual labelling. The planes of a party whose columns were not read hold zeros."""
    read_as: dict[str, Any]
    trials: str | None
    """A digest of the trial numbers, if there are any."""
    digests: dict[PathLike, dict[str, list[str]]]
    """By file and party: of the file's rounds, of its first ones, and of all that are used, in whatever format."""
    unused: int
    """The rounds beyond the plan's."""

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

    def __init__(self, most_rounds: int = MAX_LOG_ROWS) -> None:
        self._own, self._left = {party: hashlib.sha256() for party in PARTIES}, most_rounds

    def update(self, *columns: Symbols) -> None:
        x, y, a, b = (column[: self._left] for column in columns)
        self._left -= len(x)
        self._own[ALICE].update((2 * x + a).tobytes())
        self._own[BOB].update((4 * y + b + 16).tobytes())

    def of(self, party: str) -> str:
        return self._own[party].hexdigest()


def surveyed(source: LabFiles, workers: Workers) -> Survey:
    """The first of two passes. What the values of a log mean shows only once all are seen."""
    with workers.stage("survey"):
        return survey_log(source, progress=workers.progress)


def load_log(plan: Plan, source: LabFiles, found: Survey, workers: Workers) -> Log:
    """The plan's number of rounds, from the start of the log."""
    _check(plan, source, found)
    for code, message in found.warnings.items():
        logging.getLogger(__name__).warning(f"Warning ({code}): {message}")
    rounds, start, counts = Rounds.blank(plan.rounds), 0, np.zeros(source.code_count, np.int64)
    trials, columns, total = hashlib.sha256(), found.meaning.columns.values(), int(found.table.sum())
    used, openings = _Digests(plan.rounds), [_Digests(OPENING) for _ in source.parts]
    by_part = [_Digests() for _ in source.parts] if source.parts[1:] or total > plan.rounds else [used]

    def digested() -> Iterator[Piece]:
        for number, digests in enumerate(by_part):
            for piece in source.pieces_of(number):
                written = [column.take(piece.codes % CODES if source.inversions else piece.codes) for column in columns]
                for own in {used, digests, openings[number]}:
                    own.update(*written)
                yield piece

    with workers.stage("read", total, "rounds") as advance:
        for piece in evened(digested()):
            counts += np.bincount(piece.codes, minlength=len(counts))
            if len((kept := piece[: max(0, plan.rounds - start)]).codes):
                x, y, a, b = (column.take(kept.codes) for column in columns)
                rounds.fill_inputs(start, x, y)
                rounds.fill_outputs(start, plan.labelling.alice_outputs(x, a), plan.labelling.bob_outputs(y, b))
                trials.update(kept.trial_bytes())
            start += len(piece.codes)
            advance(len(piece.codes))
    if not np.array_equal(found.meaning.table(counts), found.table):
        raise InputError(f"{source} changed while it was read; distil it once it is complete.")
    _check_inversions(plan, source, found, counts)
    _check_used(plan, Inputs(x=rounds.x, test=rounds.test, basis=rounds.basis), source.roles, str(source))
    if total > plan.rounds:
        logging.getLogger(__name__).warning(
            f"Only the first {plan.rounds:,} of {total:,} rounds are used. {FIRST_ROUNDS}"
        )
    return Log(
        rounds=rounds,
        read_as=found.read_as.to_dict(),
        trials=trials.hexdigest() if "trial" in found.read_as.columns else None,
        digests={
            path: {party: [own.of(party), opening.of(party), used.of(party)] for party in PARTIES}
            for part, own, opening in zip(source.parts, by_part, openings, strict=True)
            for path in part.values()
        },
        unused=total - plan.rounds,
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
    _check_used(plan, inputs, "xy", "the two logs")


def _check_used(plan: Plan, inputs: Inputs, known: str, where: str) -> None:
    """The inputs of the rounds that are used, of which only the `known` ones are looked at."""
    planes = inputs.x, inputs.test, inputs.basis
    counts = count_patterns(*planes).reshape(2, 4)
    if plan.fitted_to and (fitted := int(np.sum(plan.fitted_to))) <= plan.rounds:
        first = (BitString.from_bytes(own.data[: -(-fitted // 8)].copy(), fitted) for own in planes)
        if count_patterns(*first).reshape(2, 4).tolist() == plan.fitted_to:
            _object_to_fitting(plan, where)
    check_inputs(plan, counts, known, where)


def _check(plan: Plan, source: LabFiles, found: Survey) -> None:
    inputs = found.table.sum(axis=(2, 3))
    if inputs.sum() < plan.rounds:
        raise InputError(
            f"{source} has {inputs.sum():,} rounds and the plan is for {plan.rounds:,}; go on until there are as many, "
            "or give the plan that the run followed. A plan with --length variable would take any number."
        )
    if inputs.sum() > plan.rounds and inputs.tolist() == plan.fitted_to:
        _object_to_fitting(plan, str(source))
    if found.meaning.plain and "y" in source.roles and plan.definition.has_key_rounds:
        raise InputError(
            f"{source} is a plain Bell test; a protocol log has y = 0 or 1 in key rounds and 2 or 3 in tests."
        )
    if order := ordered_by(found.successions, found.meaning.columns):
        raise InputError(
            f"the rows of {source} are sorted or patterned by {order}; give the log in time order, with random inputs."
        )


def check_inputs(plan: Plan, counts: NDArray[np.int64], roles: str, where: str) -> None:
    """Refuse counts by [x, y] that the protocol would not give. Only the inputs among the `roles` are looked at."""
    known, rounds = [name for name in "xy" if name in roles], int(counts.sum())
    unknown = tuple(axis for axis, name in enumerate("xy") if name not in known)
    tests, due = int(counts[:, 2:].sum()), plan.gamma * plan.rounds
    counts, chances = counts.sum(axis=unknown), plan.inputs.sum(axis=unknown)

    def have(place: tuple[int, ...]) -> str:
        named = ", ".join(f"{name}={value}" for name, value in zip(known, place, strict=True))
        return f"{counts[place]:,} rounds have {named}"

    if len(never := np.argwhere((counts > 0) & (chances == 0))):
        problem = f"{have(tuple(never[-1]))}, which it never draws"
    elif "y" in known and plan.definition.fixed_tests and rounds == plan.rounds and tests != round(due):
        problem = f"there are {tests:,} tests, and it has exactly {due:,.0f}"
    elif fit_p_value(counts, chances) < IMPLAUSIBLE:
        deviations = (counts - rounds * chances) ** 2 / np.maximum(chances, 1e-300)
        worst = tuple(map(int, np.unravel_index(np.argmax(deviations), counts.shape)))
        problem = f"{have(worst)}, where about {rounds * chances[worst]:,.0f} are due"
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
