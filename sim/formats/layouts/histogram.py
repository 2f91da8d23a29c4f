"""A quantum computer's histograms: a row for each setting and string of two bits, with its count."""

import re

from sim.basics.errors import InputError
from sim.formats import cells
from sim.formats.layouts.settings import by_order, find_settings
from sim.formats.layouts.shape import Entry, Hints, Shape, given_place, names_of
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
            if (strings := _bit_strings(grid, top, column)) and (shapes := _shapes(grid, top, column, strings, hints)):
                return shapes
    return []


def _bit_strings(grid: Grid, top: int, column: int) -> dict[int, str] | None:
    """By row. All four strings must occur. The accounting refuses a row with counts that has anything else."""
    texts = {row: re.sub(r"[\s|⟩>'(),\[\]]", "", grid.cell(row, column)) for row in range(top + 1, len(grid.rows))}
    digits = {text for text in texts.values() if re.fullmatch(r"\d+|0x[0-9a-f]+", text)}
    spelling = next((own for own in _SPELLINGS if digits == set(own)), None) or _of_a_register(digits)
    return {row: spelling[text] for row, text in texts.items() if text in spelling} if spelling else None


def _of_a_register(texts: set[str]) -> dict[str, str] | None:
    """The two bits that vary, where the strings are longer and all their other bits stay the same."""
    bits = {text: f"{int(text, 16):0256b}" if text.startswith("0x") else text for text in texts}
    if len({len(own) for own in bits.values()}) != 1 or not set("".join(bits.values())) <= {"0", "1"}:
        return None
    varying = [place for place, seen in enumerate(zip(*bits.values(), strict=True)) if len(set(seen)) > 1]
    is_pair = len(varying) == 2 and len(texts) == 4
    return {text: "".join(own[place] for place in varying) for text, own in bits.items()} if is_pair else None


def _shapes(grid: Grid, top: int, column: int, strings: dict[int, str], hints: Hints) -> list[Shape]:
    names, rows = names_of(grid, top), list(strings)
    named = (at for pattern in _COUNT_NAMES for at, name in enumerate(names) if re.search(pattern, name, re.IGNORECASE))
    numeric = (at for at in named if at != column and any(cells.is_numeric(grid.cell(row, at)) for row in rows))
    given = given_place("count", names, hints)
    if (count := next(numeric, None) if given is None else given) is None:
        return []
    example = grid.cell(rows[0], column)
    order = hints.bit_order or ("ab" if "," in example else "ba")  # a pair (a, b) is no string of Qiskit's
    notes = [
        f"Alice's bit is the {'right' if order == 'ba' else 'left'} one, --bit-order {order}; Qiskit's order is ba"
    ]
    if len(re.findall("[01]", example)) > 2:
        notes.append("only two bits of the strings vary, and the others are ignored")
    found = find_settings(grid, rows, names, (column, count), hints)
    tests = [found] if found else by_order(grid, rows, names, (column, count), hints)
    if not tests:
        raise InputError(
            "it holds histograms of two bits, but not one for each of four pairs of settings; keep the four of one "
            "CHSH test, in the order 00, 01, 10, 11, and look for a misspelt setting."
        )
    bits = {row: dict(zip(order, string, strict=True)) for row, string in strings.items()}
    return [
        Shape(
            layout="histograms of bit strings",
            grid=grid,
            entries=[
                Entry(row, *xy, bits[row]["a"], bits[row]["b"], grid.cell(row, count)) for row, xy in own.by_row.items()
            ],
            columns=dict(
                zip([*"xyab", "count"], (names[at] for at in (*own.places, column, column, count)), strict=True)
            ),
            heading=top,
            settings=own.places,
            outcomes=[column],
            counts=[count],
            notes=[*notes, *own.notes],
        )
        for own in tests
    ]
