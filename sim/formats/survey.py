"""One pass over a round log, count table or probability table."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import SIMULATED
from sim.basics.marks import OPENING_ROUNDS, Bits, Marker, Marks, Repeat
from sim.basics.read_as import ReadAs
from sim.basics.workers import progress_bar
from sim.containers.opening import about
from sim.devices.labelling import Labelling
from sim.devices.p_values import Successions
from sim.devices.statistics import best_labelling
from sim.formats import cells, counts, doubts
from sim.formats.files import LabFiles
from sim.formats.header import MOST_KINDS, ROLES
from sim.formats.meaning import Meaning
from sim.formats.records import CODES, MARKED_BITS
from sim.formats.sheet import Sheet

MAX_LOG_ROWS = 10**10
_MOST_NOTES = 20
POST_SELECTED = (
    "Coincidence counts are post-selected on both photons being detected, so these data cannot support a "
    "device-independent key."
)
NOT_ROUNDS = "Rates and corrected counts are not rounds, so these data cannot support a device-independent key."


@dataclass(frozen=True, kw_only=True)
class Order:
    """What only a log can show, as it has its rounds in order."""

    successions: NDArray[np.int64]
    """Among the rounds that are used, how often each code is followed by each."""
    first_by_code: NDArray[np.int64]
    """The counts of the first rounds that were asked for."""
    marks: Marks
    repeats: list[Repeat]
    longest_lull: int


@dataclass(frozen=True, kw_only=True)
class Survey:
    kind: str
    """One of log, count and probability."""
    table: NDArray[Any]
    """Counts or probabilities as [x, y, a, b]."""
    used_by_code: NDArray[Any]
    """The weight of each code, among the rounds that are used."""
    meaning: Meaning
    read_as: ReadAs
    warnings: dict[str, str] = field(default_factory=dict)
    """By code."""
    order: Order | None = None
    by_column: dict[str, dict[str, NDArray[Any]]] = field(default_factory=dict)
    """For each watched column with few values, the table of the rounds with each value."""


def survey(source: LabFiles, *, used: int = MAX_LOG_ROWS, first: int = 0, progress: bool = False) -> Survey:
    """Of a log, so many rounds are `used` at most; and so many `first` ones are also counted apart."""
    if len(source.paths) > 1:
        return survey_log(source, used=used, first=first, progress=progress)
    sheet = source.sheet_of(path := source.paths[0], "xyab")
    with about(path):
        found = _survey_table(source, sheet, sheet.header.weight) if sheet.header.weight else None
    mapped, doubt = source.mapped("xyab"), None
    found = found or survey_log(source, used=used, first=first, progress=progress)
    if found.order and "count" not in mapped:
        doubt = doubts.table_taken_for_log(found.table, found.order.successions, sheet.header)
    if not doubt and (sheet.layout.if_swapped or not sheet.layout.name) and not mapped.keys() & set("xyab"):
        doubt = doubts.inputs_taken_for_outputs(found.table, sheet.layout.if_swapped)
    if doubt:
        with about(path):
            raise source.table(path, sheet).refusal(doubt)
    return found


def survey_log(source: LabFiles, *, used: int = MAX_LOG_ROWS, first: int = 0, progress: bool = False) -> Survey:
    """`survey`, for files that must be logs."""
    size, rows = source.code_count, 0
    successions, marker = Successions(CODES), Marker(source.roles, _openings(source))
    by_code, unused_by_code, first_by_code = np.zeros((3, size), np.int64)
    by_kind: defaultdict[str, NDArray[np.int64]] = defaultdict(lambda: np.zeros((MOST_KINDS + 1) * size, np.int64))
    first_lines: dict[int, int] = {}
    with progress_bar("read", None, "rows", show=progress) as bar:
        for part in range(len(source.parts)):
            for piece in source.pieces_of(part):
                codes, end = piece.codes, max(0, used - rows)
                written = (codes % CODES if source.inversions else codes).astype(np.intp)
                marker.add(part, MARKED_BITS.take(written))
                here = successions.add(written[:end]) + np.bincount(written[end:], minlength=CODES)
                by_code += np.bincount(codes, minlength=size) if source.inversions else here
                unused_by_code += np.bincount(codes[end:], minlength=size)
                first_by_code += np.bincount(codes[: max(0, first - rows)], minlength=size)
                for name, kinds in piece.kinds.items():
                    by_kind[name] += np.bincount(kinds.astype(np.intp) * size + codes, minlength=len(by_kind[name]))
                for code in set(np.flatnonzero(here).tolist()) - first_lines.keys():
                    first_lines[code] = int(piece.lines[np.argmax(written == code)])
                if (rows := rows + len(codes)) > MAX_LOG_ROWS:
                    raise InputError(f"{source} has more than the {MAX_LOG_ROWS:,} rounds that are allowed here.")
                bar.update(len(codes))
    try:
        meaning = _meaning(first_lines, by_code, source)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    _warn_of_idle_options(source, is_log=True)
    marks = marker.finish()
    return Survey(
        kind="log",
        table=meaning.table(by_code),
        used_by_code=by_code - unused_by_code,
        meaning=meaning,
        read_as=_read_as(source, _log_layout(source), rows, meaning),
        warnings=source.warnings,
        order=Order(
            successions=successions.table(),
            first_by_code=first_by_code,
            marks=marks,
            repeats=[*marker.overlaps(marks), *marks.repeats()],
            longest_lull=marker.longest_lull,
        ),
        by_column={
            name: {value: meaning.table(own.reshape(-1, size)[number]) for value, number in source.kinds[name].items()}
            for name, own in by_kind.items()
            if not own[MOST_KINDS * size :].any()
        },
    )


def _openings(source: LabFiles) -> list[Bits]:
    """The first rounds of each part, which are then sought in all the others."""
    pieces = (next(source.pieces_of(part), None) for part in range(len(source.parts)))
    return [MARKED_BITS.take(piece.codes[:OPENING_ROUNDS] % CODES) if piece else MARKED_BITS[:0] for piece in pieces]


def _log_layout(source: LabFiles) -> str:
    joined = f", joined from {len(source.parts)} in the order given" if source.parts[1:] else ""
    if len(source.parts[0]) == 1:
        return ("one party's round log" if source.only else "round log") + joined
    numbered = all("trial" in sheet.header.places for sheet in source.sheets.values())
    return f"two round logs, matched {'on their trial numbers' if numbered else 'by the order of their rows'}{joined}"


def _warn_of_idle_options(source: LabFiles, *, is_log: bool) -> None:
    if source.bit_order and not any(sheet.layout.has_bit_order for sheet in source.sheets.values()):
        values.warn_of_no_effect("bit_order", f"no cell of {source} holds both parties' outputs")
    if source.decimal and is_log:
        values.warn_of_no_effect("decimal", f"{source} holds no counts")


def _meaning(first_lines: dict[int, int], by_code: NDArray[Any], source: LabFiles) -> Meaning:
    if not first_lines:
        raise InputError("it has a header but no rows.")
    by_inversions = by_code.reshape(-1, CODES)
    meaning = Meaning.infer(
        first_lines, by_inversions.sum(axis=0), source.key_input, source.roles, source.line_name, source.missed_bit
    )
    for number, inversion in enumerate(source.inversions):
        if not by_inversions[np.arange(len(by_inversions)) >> number & 1 == 1].any():
            raise InputError(
                f"no row meets the conditions of --invert {inversion}; give the values as the file has them."
            )
    return meaning.inverted(source.inversions)


def _read_as(source: LabFiles, layout: str, rows: int, meaning: Meaning) -> ReadAs:
    sheets = source.sheets
    firsts = [sheet for (number, _), sheet in sheets.items() if number == 0]
    columns = {role: sheet.header.names[place] for sheet in firsts for role, place in sheet.header.places.items()}
    if not all("trial" in sheet.header.places for sheet in sheets.values()):
        columns.pop("trial", None)
    places = defaultdict(list)
    for (number, roles), sheet in sheets.items():
        for note in sheet.ignored([own.name for own in sheets.values()], [*source.needed_columns(roles), SIMULATED]):
            places[note, roles].append(source.parts[number][roles])
    ignored = [
        note if len(sheets) == 1 else f"{note} of {paths[0]}" + (f" and {len(paths) - 1} more" if paths[1:] else "")
        for (note, _), paths in places.items()
    ]
    labels = [note for encoder in source.encoders.values() for note in encoder.notes()]
    if True in source.simulated:
        labels.append(f"{'some' if False in source.simulated else 'the'} rounds are marked as simulated")
    return ReadAs(
        layout=layout,
        rows=rows,
        sheet=" and ".join(sheet.name for sheet in firsts if sheet.name) or None,
        columns={role: columns[role] for role in (*ROLES, "trial") if role in columns},
        values=[*(note for sheet in firsts for note in sheet.layout.notes), *labels, *meaning.notes],
        ignored=ignored[:_MOST_NOTES] + ["…"] * (len(ignored) > _MOST_NOTES),
        added_up=[],
    )


def _survey_table(source: LabFiles, sheet: Sheet, kind: str) -> Survey:
    source.sheets[0, "xyab"] = sheet = replace(sheet, skipped=sheet.skipped.copy())
    rows, size = counts.read_rows(sheet, kind, source), source.code_count
    kind = "probability" if counts.are_shares(rows) else kind
    decimal = source.decimal and values.one_of("decimal", source.decimal, cells.DECIMAL_MARKS)
    numbers = cells.CountFormat({row.weight for row in rows}, sheet.header.delimiter, decimal)
    weights = counts.counts(rows, numbers, size) if kind == "count" else counts.probabilities(rows, size)
    meaning = _meaning({row.code % CODES: row.line for row in reversed(rows)}, weights, source)
    _warn_of_idle_options(source, is_log=False)
    read_as = _read_as(source, sheet.layout.name or f"{kind} table", len({row.line for row in rows}), meaning)
    warnings = dict(sheet.layout.warnings)
    caveat = POST_SELECTED if sheet.layout.post_selected else None
    if sheet.layout.post_selected:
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
    table = meaning.table(weights)
    found = Survey(kind=kind, table=table, used_by_code=weights, meaning=meaning, read_as=read_as, warnings=warnings)
    if sheet.layout.by_angle:
        return _turned_to_violate(found)
    by_column = {
        name: {value: meaning.table(counts.counts(own, numbers, size)) for value, own in groups.items()}
        for name, groups in (counts.kinds_of(rows) if source.watch and kind == "count" else {}).items()
    }
    return replace(found, by_column=by_column)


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
