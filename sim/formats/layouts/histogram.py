"""A quantum computer's histograms: a row for each setting and string of two bits, with its count."""

import re

from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.layouts.shape import Entry, Hints, Shape, by_order, find_settings, given_place, names_of, unused_names
from sim.formats.tables import Grid

_SPELLINGS = (
    {text: text for text in ("00", "01", "10", "11")},
    {"0": "00", "1": "01", "10": "10", "11": "11"},  # after a spreadsheet has read them as numbers
    {f"0x{number}": f"{number:02b}" for number in range(4)},
    {str(number): f"{number:02b}" for number in range(4)},
)
_BITS_NAME = re.compile(r"outcome|bit|state|result|string|key|measure|readout", re.IGNORECASE)
_COUNT_NAMES = (r"count|freq|occur|value|^n$", r"shots", r"prob")


def recognise(grid: Grid, hints: Hints) -> list[Shape]:
    for top in range(len(grid.rows)):
        names = names_of(grid, top)
        for column in (column for column, name in enumerate(names) if _BITS_NAME.search(name)):
            if (strings := _bit_strings(grid, top, column)) and (shape := _shape(grid, top, column, strings, hints)):
                return [shape]
    return []


def _bit_strings(grid: Grid, top: int, column: int) -> dict[int, str] | None:
    """By row. All four must occur, and hardly anything else."""
    texts = {row: re.sub(r"[\s|⟩>']", "", grid.cell(row, column)) for row in range(top + 1, len(grid.rows))}
    digits = {text for text in texts.values() if re.fullmatch(r"\d+|0x\w+", text)}
    spelling = next((spelling for spelling in _SPELLINGS if digits == set(spelling)), None)
    return {row: spelling[text] for row, text in texts.items() if text in spelling} if spelling else None


def _shape(grid: Grid, top: int, column: int, strings: dict[int, str], hints: Hints) -> Shape | None:
    names, rows = names_of(grid, top), list(strings)
    named = (at for pattern in _COUNT_NAMES for at, name in enumerate(names) if re.search(pattern, name, re.IGNORECASE))
    numeric = (at for at in named if at != column and any(cells.is_numeric(grid.cell(row, at)) for row in rows))
    given = given_place("count", names, hints)
    if (count := next(numeric, None) if given is None else given) is None:
        return None
    order = hints.bit_order or "ba"
    notes = [
        f"Alice's bit is the {'right' if order == 'ba' else 'left'} one, --bit-order {order}; Qiskit's order is ba"
    ]
    settings = find_settings(grid, rows, names, (column, count), hints)
    if not settings or len(settings.by_row) < len(rows):
        settings = by_order(grid, rows, [at for at in range(len(names)) if at not in (column, count)])
    if not settings:
        raise InputError(
            "it holds histograms of two bits, but not one for each of four pairs of settings; keep the four of one "
            "CHSH test, in the order 00, 01, 10, 11, and look for a misspelt setting."
        )
    alice, bob = (names[place] for place in settings.places)
    bits = {row: dict(zip(order, string, strict=True)) for row, string in strings.items()}
    return Shape(
        layout="histograms of bit strings",
        entries=[
            Entry(row, *settings.by_row[row], bits[row]["a"], bits[row]["b"], grid.cell(row, count)) for row in rows
        ],
        columns={"x": alice, "y": bob, "a": names[column], "b": names[column], "count": names[count]},
        headings=[top],
        unused=unused_names(grid, names, rows, (*settings.places, column, count)),
        notes=[*notes, *settings.notes],
    )
