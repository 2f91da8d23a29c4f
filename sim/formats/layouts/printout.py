"""An instrument's printout, such as `X = 0 deg, Y = 22.5 deg rate: 71` on each line. It is made into a table."""

import re
from collections import Counter
from dataclasses import replace

from sim.formats.layouts import angles, histogram, wide
from sim.formats.layouts.shape import Entry, Hints, Shape
from sim.formats.tables import Grid

_VALUE = r"[+\-−]?\d+(?:[.,]\d+)*(?:[eE][+\-]?\d+)?|[^\s,;=:{}]+"
_UNIT = r"(?:\s*(?:°|(?:deg\w*|rad|Hz|cps|/s|m?s)\b(?!\s*[:=])))?"
_FIELD = re.compile(rf"([^\s,;=:{{}}][^,;=:{{}}\t]*?)\s*[=:]\s*({_VALUE}){_UNIT}")
_LONGEST_LINE = 500


def recognise(grid: Grid, hints: Hints) -> list[Shape]:
    lines = [_fields(grid.text(row)) for row in range(len(grid.rows))]
    kinds = Counter(frozenset(fields) for fields in lines if len(fields) >= 3)
    if not kinds:
        return []
    ((kind, _),) = kinds.most_common(1)
    names = list(next(fields for fields in lines if set(fields) == kind))
    rows = [
        [fields.get(name, "") for name in names] if 2 * len(kind & set(fields)) > len(kind) else [] for fields in lines
    ]
    first = next(row for row, content in enumerate(rows) if content)
    table = replace(grid, rows=[*rows[:first], names, *rows[first:]])
    shapes = _outcomes(table, first) or [
        shape for layout in (wide, angles, histogram) for shape in layout.recognise(table, hints)
    ]
    return [
        replace(
            shape,
            layout=f"printout of {shape.layout}",
            entries=[replace(entry, row=entry.row - 1) for entry in shape.entries],
            headings=(),
        )
        for shape in shapes
    ]


def _fields(line: str) -> dict[str, str]:
    """With a label before a printed dictionary as the field `setting`."""
    if len(line) > _LONGEST_LINE:
        return {}
    label, brace, rest = line.partition("{")
    fields = {name.strip("'\" "): value for name, value in _FIELD.findall(rest if brace else line)}
    return fields | ({"setting": label.strip(" :=\t").rpartition(" ")[2]} if brace else {})


def _outcomes(table: Grid, top: int) -> list[Shape]:
    """Lines that name x, y, a, b and a count outright."""
    names = table.rows[top]
    plain = [name.casefold().removesuffix("s") for name in names]
    roles = [*"xyab", "count"]
    if not set(roles) <= set(plain):
        return []
    places = [plain.index(role) for role in roles]
    rows = [row for row in range(top + 1, len(table.rows)) if table.rows[row]]
    shape = Shape(
        layout="counts",
        entries=[Entry(row, *(table.cell(row, place) for place in places)) for row in rows],
        columns={role: names[place] for role, place in zip(roles, places, strict=True)},
        unused=[name for place, name in enumerate(names) if place not in places],
    )
    return [shape]
