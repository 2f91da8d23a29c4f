"""Make keys from recorded rounds."""

from dataclasses import replace

import numpy as np

from sim.basics.errors import InputError
from sim.basics.files import PathLike
from sim.basics.provenance import Provenance
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.keys.preshared import preshared_key_for
from sim.lab.records import CODES
from sim.lab.source import Source
from sim.lab.statistics import fit_p_value, ordered_by
from sim.lab.survey import Survey, survey_log
from sim.planning.footprint import check_fits
from sim.planning.plan import Plan
from sim.protocol.hashing import Hasher
from sim.protocol.outcome import Outcome
from sim.protocol.pipeline import make_keys
from sim.protocol.rounds import Rounds

IMPLAUSIBLE = 1e-7
"""Inputs are refused if the protocol would give counts so far off with less than this probability."""


def distill(
    plan: Plan,
    path: PathLike,
    bob_path: PathLike | None = None,
    *,
    columns: str | None = None,
    no_click: str | None = None,
    key_input: str | int | None = None,
    decimal: str | None = None,
    preshared_key: PathLike | Outcome | None = None,
    hasher: str = "fast",
    threads: int | str | None = None,
    progress: bool = False,
) -> Outcome:
    """Run the protocol on a joint log, or on Alice's (x, a) and Bob's (y, b). The plan must predate the data.

    Flips and hash seeds come from the operating system. `preshared_key` is the key from which x was taken; it is
    compared with the log, and its soundness is added to the plan's.
    """
    paths = (path,) if bob_path is None else (path, bob_path)
    source = Source(paths=paths, columns=columns, no_click=no_click, key_input=key_input, decimal=decimal)
    preshared, hashing = preshared_key_for(plan, preshared_key), Hasher.of(hasher, plan)
    with Workers(threads, progress=progress) as workers:
        if not plan.net_key_length:
            return Outcome(plan=plan, seed=None, abort_reason="no-key")
        check_fits(plan)
        with workers.stage("survey"):
            found = survey_log(source, progress=progress, most_rows=plan.rounds + (1 << 20))
        _check(plan, source, found)

        def measure() -> Rounds:
            rounds, start, counts = Rounds.blank(plan.rounds), 0, np.zeros(CODES, np.int64)
            with workers.stage("read", plan.rounds, "rounds") as advance:
                for codes in (piece.codes for piece in source.pieces()):
                    counts += np.bincount(codes, minlength=CODES)
                    if start + len(codes) <= plan.rounds:
                        x, y, a, b = (column.take(codes) for column in found.meaning.columns.values())
                        for plane, bits in ((rounds.x, x), (rounds.test, y >= 2), (rounds.basis, y & 1 == 1)):
                            plane.fill(start, bits)
                        rounds.fill_outputs(start, plan.labelling.alice_outputs(x, a), plan.labelling.bob_outputs(y, b))
                    start += len(codes)
                    advance(len(codes))
            if not np.array_equal(found.meaning.table(counts), found.table):
                raise InputError(f"{source} changed while it was read; distil it once it is complete.")
            if preshared and not preshared.bits.same_as(rounds.x):
                raise InputError(
                    f"the inputs x in {source} are not the bits of the pre-shared key; give the key that the run used."
                )
            return rounds

        outcome = make_keys(plan, measure, Randomness(None, workers), workers, hashing)
    return replace(
        outcome, rests_on=preshared.provenance if preshared else Provenance(), read_as=found.read_as.to_dict()
    )


def _check(plan: Plan, source: Source, found: Survey) -> None:
    inputs, expected = found.table.sum(axis=(2, 3)), plan.definition.input_table(plan.gamma)
    if inputs.sum() != plan.rounds:
        raise InputError(
            f"{source} has {inputs.sum():,} rounds and the plan is for {plan.rounds:,}; a plan is fixed before the "
            "run, so give the log and the plan that belong together."
        )
    if found.meaning.plain:
        raise InputError(
            f"{source} is a plain Bell test; a protocol log has y = 0 or 1 in key rounds and 2 or 3 in tests."
        )
    if order := ordered_by(found.successions, found.meaning):
        raise InputError(
            f"the rows of {source} are sorted or patterned by {order}; give the log in time order, with random inputs."
        )
    problem = None
    tests, due = int(inputs[:, 2:].sum()), plan.gamma * plan.rounds
    for x, y in np.argwhere((inputs > 0) & (expected == 0)):
        problem = f"{inputs[x, y]:,} rounds have x={x}, y={y}, which it never draws"
    if not problem and plan.definition.fixed_tests and tests != round(due):
        problem = f"there are {tests:,} tests, and it has exactly {due:,.0f}"
    if not problem and fit_p_value(inputs, expected) < IMPLAUSIBLE:
        deviations = (inputs - plan.rounds * expected) ** 2 / np.maximum(expected, 1e-300)
        x, y = np.unravel_index(np.argmax(deviations), inputs.shape)
        problem = f"{inputs[x, y]:,} rounds have x={x}, y={y}, where about {plan.rounds * expected[x, y]:,.0f} are due"
    if problem:
        raise InputError(
            f"the inputs in {source} are not those of the plan's {plan.protocol} protocol with gamma = {plan.gamma:g}: "
            f"{problem}; give the plan that the run followed."
        )
