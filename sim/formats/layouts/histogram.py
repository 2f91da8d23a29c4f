"""A quantum computer's histograms: a row for each setting and string of two bits, with its count."""

import re

from sim.containers.table import Table
from sim.formats import cells
from sim.formats.header import Hints
from sim.formats.layouts.settings import by_order, find_settings
from sim.formats.layouts.shape import Entry, Shape, given_place, names_of
from sim.formats.sheet import Layout

_SPELLINGS = (
    {text: text for text in ("00", "01", "10", "11")},
    {"0": "00", "1": "01", "10": "10", "11": "11"},  # after a spreadsheet has read them as numbers
    {f"0x{number}": f"{number:02b}" for number in range(4)},
    {str(number): f"{number:02b}" for number in range(4)},
)
_BITS_NAME = re.compile(r"outcome|bit|state|result|string|key|measure|readout", re.IGNORECASE)
_COUNT_NAMES = (r"count|freq|occur|value|^n$", r"shots", r"prob")


def recognise(table: Table, hints: Hints) -> list[Shape]:
    for top in range(len(table.rows)):
        names = names_of(table, top)
        for column in (column for column, name in enumerate(names) if _BITS_NAME.search(name)):
            if (strings := _bit_strings(table, top, column)) and (
                shapes := _shapes(table, top, column, strings, hints)
            ):
                return shapes
    return []


def _bit_strings(table: Table, top: int, column: int) -> dict[int, str] | None:
    """By row. All four strings must occur. The accounting refuses a row with counts that has anything else."""
    texts = {row: re.sub(r"[\s|⟩>'(),\[\]]", "", table.cell(row, column)) for row in range(top + 1, len(table.rows))}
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


def _shapes(table: Table, top: int, column: int, strings: dict[int, str], hints: Hints) -> list[Shape]:
    names, rows = names_of(table, top), list(strings)
    named = (at for pattern in _COUNT_NAMES for at, name in enumerate(names) if re.search(pattern, name, re.IGNORECASE))
    numeric = (at for at in named if at != column and any(cells.is_numeric(table.cell(row, at)) for row in rows))
    given = given_place("count", table, names, hints)
    if (count := next(numeric, None) if given is None else given) is None:
        return []
    example = table.cell(rows[0], column)
    order = hints.bit_order or ("ab" if "," in example else "ba")  # a pair (a, b) is no string of Qiskit's
    notes = [
        f"Alice's bit is the {'right' if order == 'ba' else 'left'} one, --bit-order {order}; Qiskit's order is ba"
    ]
    if len(re.findall("[01]", example)) > 2:
        notes.append("only two bits of the strings vary, and the others are ignored")
    found = find_settings(table, rows, names, (column, count), hints)
    tests = [found] if found else by_order(table, rows, names, (column, count), hints)
    if not tests:
        raise table.refusal(
            "These are histograms of two bits, but not one for each of four pairs of settings; keep the four of one "
            "CHSH test, in the order 00, 01, 10, 11, and look for a misspelt setting."
        )
    bits = {row: string if order == "ab" else string[::-1] for row, string in strings.items()}
    return [
        Shape(
            layout=Layout("histograms of bit strings", [*notes, *test.notes], has_bit_order=True),
            table=table,
            entries=[
                Entry(row, *xy, bits[row][0], bits[row][1], table.cell(row, count)) for row, xy in test.by_row.items()
            ],
            sources=[names[place] for place in (*test.places, column, column, count)],
            heading=top,
            settings=test.places,
            outcomes=[column],
            counts=[count],
        )
        for test in tests
    ]
