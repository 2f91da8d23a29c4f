"""Tell the rows of a list from what people write around it. A round must never pass for a note."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from sim.formats.cells import SPREADSHEET_ERROR, UNCALCULATED, angle, is_no_value, is_whole, number
from sim.formats.header import Header

NUMBER = re.compile(r"[+\-−]?[\d.,]+([eE][+\-]?\d+)?")
_WORD = re.compile(r"[(\[]?[^\W\d_].*")
_SUMMARY = re.compile(r"total|\bsum|Σ|single|accident|mean|average|background|dark|expect|theor", re.IGNORECASE)
_OF_A_NOTE = re.compile(r"[(\[].*[)\]]|[+\-−]?\d*[.,]\d*[1-9]\d*|.*[=:].*|\S+ \S+ .*")
"""A unit, a fraction, a result or a sentence."""


def is_comment(fields: Sequence[str]) -> bool:
    return bool(fields) and fields[0].startswith(("#", "%", "//"))


def is_spoilt_row(fields: Sequence[str], header: Header) -> bool:
    """Whether what looks like a comment is a row that begins with a spreadsheet's error, such as #N/A or #WERT!."""
    if fields[0] == UNCALCULATED:
        return True
    if len(fields) < header.width or not SPREADSHEET_ERROR.fullmatch(fields[0]):
        return False
    cells = {role: fields[place] for role, place in header.places.items()}
    return all(
        SPREADSHEET_ERROR.fullmatch(cell) or NUMBER.fullmatch(cell) or cell in header.labels.get(role, ())
        for role, cell in cells.items()
    )


def looks_like_data(fields: Sequence[str]) -> bool:
    numbers = sum(bool(NUMBER.fullmatch(field)) for field in fields)
    return numbers >= 2 and numbers >= sum(map(bool, fields)) - 1


def fits(fields: Sequence[str], header: Header) -> bool:
    """Whether the cells in the columns that are read look like a row of this table."""
    used = [fields[place] for place in header.places.values() if place < len(fields)]
    if len(used) < len(header.places):
        return False
    return has_labels(fields, header) or looks_like_data(used) or UNCALCULATED in used


def has_labels(fields: Sequence[str], header: Header) -> bool:
    return all(fields[header.places[role]] in labels for role, labels in header.labels.items())


def is_note(fields: Sequence[str], header: Header) -> bool:
    """Whether a line holds units, a total or a remark.

    In a log it must have no input or output, begin with a word where numbers belong, and say more than `lost` does.
    """
    cells = {role: fields[place] for role, place in header.places.items() if place < len(fields)}
    labelled = {role for role, labels in header.labels.items() if _is_label(cells.get(role, ""), labels)}
    if (labelled and not header.weight) or any(
        SPREADSHEET_ERROR.fullmatch(cells.get(role, "")) for role in header.labels
    ):
        return False
    if header.weight:
        keys = [(cells.get(role, ""), labels) for role, labels in header.labels.items()]
        counted = is_whole(cells.get(header.weight, "")) and not is_of_another_kind(keys)
        return len(labelled) < 3 and not labelled >= {"a", "b"} and not (counted and any(cell for cell, _ in keys))
    place, first = next((place, cell) for place, cell in enumerate(fields) if cell)
    out_of_place = _WORD.fullmatch(first) and not is_no_value(first) and place in header.numeric
    says_more = any(map(_OF_A_NOTE.fullmatch, [first, *cells.values()]))
    return bool(out_of_place) and says_more


def is_of_another_kind(keys: Sequence[tuple[str, Collection[str]]]) -> bool:
    """Whether a row with counts calls itself something else, such as singles or a total.

    `keys` has its cells in the columns of settings and outcomes, each with the cells that the table has there.
    """

    def names_another(cell: str, usual: Collection[str]) -> bool:
        misspelt = get_close_matches(cell, usual, 1, 0.5) or any(
            len(cell) == len(own) > 1 for own in usual if len(own) < 5
        )
        return bool(_WORD.fullmatch(cell)) and not is_no_value(cell) and not misspelt

    if any(_SUMMARY.search(cell) and cell not in usual for cell, usual in keys):
        return True
    has_setting = any(cell in usual or angle(cell) is not None for cell, usual in keys)
    return not has_setting and any(names_another(cell, usual) for cell, usual in keys)


def is_side_note(beyond: Sequence[str], header: Header) -> bool:
    """Of the cells right of the last column. A number next to it may be a count's thousands, or another round."""
    labels = {label for own in header.labels.values() for label in own}
    return not NUMBER.fullmatch(beyond[0]) and sum(_is_label(cell, labels) for cell in beyond) < 2


def _is_label(cell: str, labels: set[str]) -> bool:
    return cell in labels or number(cell) in (-1, 0, 1, 2, 3, 4)


def has_merged_cells(column: Sequence[str]) -> bool:
    """Whether the blanks of a table's first column stand for the cell above. Lost cells would be rarer."""
    return 3 * sum(not cell for cell in column) > len(column)
