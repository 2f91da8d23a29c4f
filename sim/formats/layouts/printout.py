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
    rows = [[fields.get(name, "") for name in names] if len(kind & set(fields)) >= 2 else [] for fields in lines]
    # The names go on a line of their own above the file, so every other line keeps its number.
    table = replace(grid, rows=[names, *rows], first_line=grid.first_line - 1)
    shapes = _outcomes(table, 0) or [
        shape for layout in (wide, angles, histogram) for shape in layout.recognise(table, hints)
    ]
    others = sum(any(own) and not row for own, row in zip(grid.rows, rows, strict=True))
    return [replace(shape, layout=f"printout of {shape.layout}", other_lines=others) for shape in shapes]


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
        grid=table,
        heading=top,
        settings=places[:2],
        outcomes=places[2:4],
        counts=places[4:],
    )
    return [shape]
