"""One pass over a round log, count table or probability table."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.read_as import ReadAs
from sim.basics.workers import progress_bar
from sim.devices.labelling import Labelling
from sim.devices.statistics import best_labelling
from sim.formats import cells, counts, doubts
from sim.formats.files import LabFiles
from sim.formats.header import ROLES
from sim.formats.meaning import Meaning
from sim.formats.records import CODES
from sim.formats.tables import Sheet

MAX_LOG_ROWS = 10**10
POST_SELECTED = (
    "Coincidence counts are post-selected on both photons being detected, so these data cannot support a "
    "device-independent key."
)
NOT_ROUNDS = "Rates and corrected counts are not rounds, so these data cannot support a device-independent key."


@dataclass(frozen=True, kw_only=True)
class Survey:
    kind: str
    """One of log, count and probability."""
    table: NDArray[Any]
    """Counts or probabilities as [x, y, a, b]."""
    meaning: Meaning
    read_as: ReadAs
    warnings: dict[str, str] = field(default_factory=dict)
    """By code."""
    successions: NDArray[np.int64] | None = None
    """In a log, how often each code is followed by each."""


def survey(source: LabFiles, *, progress: bool = False) -> Survey:
    if len(source.paths) > 1:
        return survey_log(source, progress=progress)
    with source.open("xyab") as sheet:
        found = _survey_table(source, sheet, sheet.header.weight) if sheet.header.weight else None
    mapped, doubt = source.mapped("xyab"), None
    if found is None:
        found = survey_log(source, progress=progress)
        doubt = None if "count" in mapped else doubts.table_taken_for_log(found.table, found.successions, sheet.header)
    if not doubt and (sheet.if_swapped or not sheet.layout) and not mapped.keys() & set("xyab"):
        doubt = doubts.inputs_taken_for_outputs(found.table, sheet.if_swapped)
    if doubt:
        raise InputError(f"{source}: {doubt}")
    return found


def survey_log(source: LabFiles, *, progress: bool = False, most_rows: int = MAX_LOG_ROWS) -> Survey:
    successions, counts = np.zeros(CODES * CODES, np.int64), np.zeros(CODES, np.int64)
    first_lines: dict[int, int] = {}
    last = np.zeros(0, np.intp)
    with progress_bar("read", None, "rows", show=progress) as bar:
        for piece in source.pieces():
            chain = np.concatenate([last, piece.codes])
            successions += np.bincount(chain[:-1] * CODES + chain[1:], minlength=CODES * CODES)
            last = chain[-1:]
            counts = successions.reshape(CODES, CODES).sum(axis=1) + np.bincount(last, minlength=CODES)
            for code in set(np.flatnonzero(counts).tolist()) - first_lines.keys():
                first_lines[code] = int(piece.lines[np.argmax(piece.codes == code)])
            if counts.sum() > most_rows:
                raise InputError(f"{source} has more than the {most_rows:,} rounds that are allowed here.")
            bar.update(len(piece.codes))
    try:
        meaning = _meaning(first_lines, counts, source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return Survey(
        kind="log",
        table=meaning.table(counts),
        meaning=meaning,
        read_as=_read_as(source, _log_layout(source), int(counts.sum()), meaning),
        warnings=source.warnings,
        successions=successions.reshape(CODES, CODES),
    )


def _log_layout(source: LabFiles) -> str:
    if len(source.paths) == 1:
        return "one party's round log" if source.only else "round log"
    numbered = all("trial" in sheet.header.places for sheet in source.sheets.values())
    return f"two round logs, matched {'on their trial numbers' if numbered else 'by the order of their rows'}"


def _meaning(first_lines: dict[int, int], weights: NDArray[Any], source: LabFiles) -> Meaning:
    if not first_lines:
        raise InputError("it has a header but no rows.")
    return Meaning.infer(first_lines, weights, source.key_input, source.roles)


def _read_as(source: LabFiles, layout: str, rows: int, meaning: Meaning) -> ReadAs:
    sheets = source.sheets
    columns = {
        role: sheet.header.names[place] for sheet in sheets.values() for role, place in sheet.header.places.items()
    }
    ignored = [
        note if len(sheets) == 1 else f"{note} of {source.sides[roles]}"
        for roles, sheet in sheets.items()
        for note in sheet.ignored([own.name for own in sheets.values()])
    ]
    return ReadAs(
        layout=layout,
        rows=rows,
        sheet=" and ".join(sheet.name for sheet in sheets.values() if sheet.name) or None,
        columns={role: columns[role] for role in (*ROLES, "trial") if role in columns},
        values=[
            *(note for roles, sheet in sheets.items() for note in (*sheet.notes, *source.labels[roles])),
            *meaning.notes,
        ],
        ignored=ignored,
        added_up=[],
    )


def _survey_table(source: LabFiles, sheet: Sheet, kind: str) -> Survey:
    encoder = source.encoder("xyab", listed=True)
    rows = counts.read_rows(sheet, kind, encoder)
    source.sheets["xyab"], source.labels["xyab"] = sheet, encoder.notes()
    kind = "probability" if counts.are_shares(rows) else kind
    decimal = source.decimal and values.one_of("decimal", source.decimal, cells.DECIMAL_MARKS)
    numbers = cells.CountFormat({row.weight for row in rows}, sheet.header.delimiter, decimal)
    weights = counts.counts(rows, numbers) if kind == "count" else counts.probabilities(rows)
    meaning = _meaning({row.code: row.line for row in reversed(rows)}, weights, source)
    read_as, warnings = (
        _read_as(source, sheet.layout or f"{kind} table", len({row.line for row in rows}), meaning),
        dict(sheet.warnings),
    )
    caveat = POST_SELECTED if sheet.post_selected else None
    if sheet.post_selected:
        warnings["post-selected"] = POST_SELECTED
    if kind == "count" and weights.dtype.kind == "f":
        caveat = caveat or NOT_ROUNDS
        warnings["fractional-counts"] = (
            "Some counts are not whole numbers, so they are rates or corrected figures and not rounds. S stands, but "
            "its error takes them for rounds, no p-value is valid, and they cannot support a device-independent key; "
            f"give the raw counts.{numbers.other_reading}"
        )
    if kind == "count" and (missing := counts.missing_outcomes(rows, meaning.one)):
        warnings["missing-outcomes"] = (
            f"No row gives {missing[0]}{f', or {len(missing) - 1} further outcomes' if missing[1:] else ''}, which "
            "counts as 0. A lost row changes S; if the count was 0, write that."
        )
    if pooled := counts.pooling(rows):
        warnings["pooled-rows"] = (
            f"Added up: {pooled}. That is right for batches of one set-up, and wrong for different states or devices."
        )
    read_as = replace(
        read_as, values=read_as.values + sorted(numbers.notes), added_up=[pooled] if pooled else [], caveat=caveat
    )
    found = Survey(kind=kind, table=meaning.table(weights), meaning=meaning, read_as=read_as, warnings=warnings)
    return _turned_to_violate(found) if sheet.turnable else found


def _turned_to_violate(found: Survey) -> Survey:
    """For another Bell state than Φ⁺. At most one labelling can pass 2, and such counts get no p-value anyway."""
    best, chsh = best_labelling(found.table, Labelling())
    if best == Labelling() or chsh <= 2:
        return found
    turns = {"x = 1": best.alice_turns[1], "y = 0": best.bob_turns[2], "y = 1": best.bob_turns[3]}
    note = f"the state is not Φ⁺, so 0 and 1 are swapped for {' and '.join(name for name in turns if turns[name])}"
    return replace(
        found, table=best.apply(found.table), read_as=replace(found.read_as, values=[*found.read_as.values, note])
    )
