"""Tell the rows of a list from what people write around it. A round must never pass for a note."""

import re
from collections.abc import Sequence

from sim.formats.cells import UNCALCULATED, number
from sim.formats.header import Header

SPREADSHEET_ERROR = re.compile(r"#[^\sa-z]*[A-Z][^\sa-z]*|#{3,}")
NUMBER = re.compile(r"[+\-−]?[\d.,]+([eE][+\-]?\d+)?")
_WORD = re.compile(r"[(\[]?[^\W\d_].*")
_NO_VALUE = re.compile(r"nan?|n/a|null|none|nil|inf|missing|error", re.IGNORECASE)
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
    cells = [fields[place] for place in header.places.values()]
    return all(SPREADSHEET_ERROR.fullmatch(cell) or NUMBER.fullmatch(cell) for cell in cells)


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
    if any(SPREADSHEET_ERROR.fullmatch(cells.get(role, "")) for role in header.labels):
        return False
    if header.weight:
        return len(labelled) < 3 and not labelled >= {"a", "b"}
    place, first = next((place, cell) for place, cell in enumerate(fields) if cell)
    in_numbers = 2 * sum(bool(NUMBER.fullmatch(cell)) for cell in header.sample(place)) > len(header.first_rows)
    out_of_place = _WORD.fullmatch(first) and not _NO_VALUE.fullmatch(first) and in_numbers
    says_more = any(map(_OF_A_NOTE.fullmatch, [first, *cells.values()]))
    return bool(out_of_place) and not labelled and says_more


def is_side_note(beyond: Sequence[str], header: Header) -> bool:
    """Of the cells right of the last column. A number next to it may be a count's thousands, or another round."""
    labels = {label for own in header.labels.values() for label in own}
    return not NUMBER.fullmatch(beyond[0]) and sum(_is_label(cell, labels) for cell in beyond) < 2


def _is_label(cell: str, labels: set[str]) -> bool:
    return cell in labels or number(cell) in (-1, 0, 1, 2, 3, 4)
