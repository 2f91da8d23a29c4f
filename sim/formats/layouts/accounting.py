"""The one check after any layout: no row of counts, and no column that could be a setting, is passed over."""

import re
from collections import defaultdict
from collections.abc import Sequence

from sim.basics import values
from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.header import MOST_KINDS, Hints
from sim.formats.jitter import steadied
from sim.formats.layouts.settings import OF_A_BATCH, OF_A_SETTING, named_places
from sim.formats.layouts.shape import Shape
from sim.formats.rows import is_comment, is_of_another_kind

_PLATE_STEP = 11.25
"""Degrees. The usual angles of polarisers and wave plates are its multiples."""


def check(shape: Shape, tables: Sequence[Shape], hints: Hints) -> None:
    """Raises InputError. `tables` are all that the layout found in the table, so their rows are accounted for."""
    _check_rows(shape, {row for table in tables for row in (table.heading, *table.rows)}, hints)
    for place in shape.unused:
        name, in_a_matrix = shape.names[place], shape.layout.by_angle and len(shape.counts) > 1
        if in_a_matrix and cells.angle(name) is not None and all(map(cells.is_numeric, shape.cells(place))):
            raise shape.table.refusal(f"It has counts for a further angle, {name!r}; keep the four of one CHSH test.")
        if _could_be_a_setting(shape, place, hints):
            raise shape.table.refusal(
                f"The column {values.quoted(name)} changes with the settings, and could be one of them, as a second "
                "wave plate is in tomography. If it is none, say which two are, by name or number: --columns x=…,y=…."
            )


def _check_rows(shape: Shape, accounted: set[int], hints: Hints) -> None:
    """A row that is left out must lack counts, call itself something else, or belong to a table of another kind."""
    table, keys = shape.table, list(dict.fromkeys((*shape.settings, *shape.outcomes)))
    usual = [set(shape.cells(place)) - {""} for place in keys]
    whole = all(cells.is_whole(entry.weight) for entry in shape.entries if cells.is_numeric(entry.weight))
    for section in _sections(shape, keys):
        left_out = {
            row: [(table.cell(row, place), own) for place, own in zip(keys, usual, strict=True)]
            for row in section
            if row not in accounted and _has_counts(shape, row, whole)
        }
        same_settings = all(cell in own for pairs in left_out.values() for cell, own in pairs)
        if not same_settings and shape.rows[0] not in section:
            continue
        for row, pairs in left_out.items():
            if any(cell for cell, _ in pairs):
                if not is_of_another_kind(pairs):
                    raise InputError(_about_row(shape, row, pairs))
            elif "unlabelled" not in hints.columns and not _is_total(shape, row):
                raise table.refusal(
                    f"Line {table.line(row)} has numbers but no setting, and no count may be left out. If all such "
                    "lines hold something else, such as singles, say --columns unlabelled=none."
                )


def _sections(shape: Shape, keys: list[int]) -> list[set[int]]:
    """The rows under the table's own heading, or above any; and those under each other heading."""
    places, own = [*keys, *shape.counts], tuple(shape.table.cell(shape.heading, at) for at in (*keys, *shape.counts))
    sections: defaultdict[tuple[str, ...], set[int]] = defaultdict(set)
    heading = own
    for row in range(len(shape.table.rows)):
        texts = tuple(shape.table.cell(row, place) for place in places)
        if row == shape.rows[0] or texts == own:
            heading = own
        elif len(set(texts)) == len(texts) and all(map(is_name, texts)):
            heading = texts
        sections[heading].add(row)
    return list(sections.values())


def is_name(cell: str) -> bool:
    """Whether a cell could head a column."""
    return bool(cell) and cells.angle(cell) is None and not cells.is_numeric(cell) and not cells.is_no_value(cell)


def _has_counts(shape: Shape, row: int, whole: bool) -> bool:
    """Whether most cells under the counts look like counts, and not like correlators or errors."""
    texts = [shape.table.cell(row, place) for place in shape.counts]
    numbers = [text for text in texts if cells.is_numeric(text) and (cells.number(text) or 0) >= 0]
    alike = [text for text in numbers if cells.is_whole(text) or (not whole and (cells.number(text) or 0) > 1)]
    first = shape.table.cell(row, 0)
    is_remark = is_comment(shape.table.rows[row]) and is_name(first.lstrip("#%/ ")) and not cells.is_no_value(first)
    return 2 * len(alike) > len(texts) and not is_remark


def _is_total(shape: Shape, row: int) -> bool:
    def total(texts: list[str]) -> int:
        return sum(int(re.sub(r"\D", "", text)[:20] or 0) for text in texts)

    return all(total([shape.table.cell(row, at)]) == total(shape.cells(at)) for at in shape.counts)


def _about_row(shape: Shape, row: int, pairs: list[tuple[str, set[str]]]) -> str:
    keys = [cell for cell, _ in pairs]
    if all(cell in usual for cell, usual in pairs):
        return (
            f"line {shape.table.line(row)} has counts for the settings of the table, but stands apart from it; put it "
            "under the same heading, or remove it."
        )
    noun = "angle" if shape.layout.by_angle else "outcome and setting" if shape.outcomes else "setting"
    what = f"are not {'two ' * (not shape.outcomes)}{noun}s" if keys[1:] else f"is no {noun}"
    return (
        f"line {shape.table.line(row)}: {' and '.join(map(values.quoted, keys))} {what} of this table, but the line "
        "has counts, and none may be left out; mend that line, or remove it."
    )


def _could_be_a_setting(shape: Shape, place: int, hints: Hints) -> bool:
    """Whether an ignored column changes with the settings, is no mere copy of one, and looks like one."""
    name, own = shape.names[place], steadied(shape.cells(place))[0]
    in_use = [steadied(shape.cells(at))[0] for at in shape.settings]
    pairs, kinds = list(zip(*in_use, strict=True)), set(own)
    if not 2 <= len(kinds) <= MOST_KINDS or hints.columns.get("x") is not None:
        return False
    if any(_follows(own, other) and _follows(other, own) for other in in_use):
        return False
    named, batch = bool(OF_A_SETTING.search(name)), bool(OF_A_BATCH.search(name))
    angles = [angle for text in kinds if (angle := cells.angle(text)) is not None]
    in_degrees = len(angles) == len(kinds) and not set(angles) <= {0, 1, 2, 3, 4}
    on_steps = all(abs((angle / _PLATE_STEP + 0.5) % 1 - 0.5) < 0.01 for angle in angles)
    is_angle = in_degrees and not batch and (named or on_steps)
    if _follows(own, pairs):  # no rows are pooled across it, but it could be a second plate of one party's
        return is_angle and any(_follows(own, other) for other in in_use)
    guessed = not named_places(shape.table, shape.names, hints) and not all(
        OF_A_SETTING.search(shape.names[at]) for at in shape.settings
    )
    return is_angle or (not batch and (named or (guessed and len(kinds) == 2 and not shape.layout.by_angle)))


def _follows(column: Sequence[object], other: Sequence[object]) -> bool:
    """Whether the first column is a function of the other."""
    return len(set(zip(column, other, strict=True))) == len(set(other))
