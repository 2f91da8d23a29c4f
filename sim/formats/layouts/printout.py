"""An instrument's printout, such as `X = 0 deg, Y = 22.5 deg rate: 71` on each line. It is made into a table."""

import re
from collections import Counter
from dataclasses import replace

from sim.containers.table import Cells, Table
from sim.formats.header import Hints, places_in
from sim.formats.layouts import angles, histogram, wide
from sim.formats.layouts.shape import Entry, Shape
from sim.formats.sheet import Layout

_VALUE = r"[+\-−]?\d+(?:[.,]\d+)*(?:[eE][+\-]?\d+)?|[^\s,;=:{}]+"
_UNIT = r"(?:\s*(?:[°\ufffd]|(?:deg\w*|rad|Hz|cps|/s|m?s)\b(?!\s*[:=])))?"
_FIELD = re.compile(rf"([^\s,;=:{{}}][^,;=:{{}}\t]*?)\s*[=:]\s*({_VALUE}){_UNIT}")
_LONGEST_LINE = 500


def recognise(text: Table, hints: Hints) -> list[Shape]:
    lines = [_fields(text.text(row)[:_LONGEST_LINE]) for row in range(len(text.rows))]
    if not (kinds := Counter(frozenset(fields) for fields in lines if len(fields) >= 3)):
        return []
    ((kind, _),) = kinds.most_common(1)
    names = list(next(fields for fields in lines if set(fields) == kind))
    rows = {row: fields for row, fields in enumerate(lines, 1) if len(kind & set(fields)) >= 2}
    # The names go above the first line, so every other line keeps its number. Those without fields become comments.
    cells = [
        [rows[row].get(name) for name in names] if row in rows else ["#"] * any(own)
        for row, own in enumerate(text.rows, 1)
    ]
    table = Cells(text.name, [names, *cells], text.first_line - 1)
    if "count" in (places := places_in(names, hints) or {}):
        at = [places[role] for role in (*"xyab", "count")]
        entries = [Entry(row, *(table.cell(row, place) for place in at)) for row in rows]
        where = {"settings": at[:2], "outcomes": at[2:4], "counts": at[4:], "sources": [names[place] for place in at]}
        return [Shape(layout=Layout("printout of counts"), table=table, entries=entries, heading=0, **where)]  # type: ignore[arg-type]
    shapes = wide.recognise(table, hints) or angles.in_rows(table, hints) or histogram.recognise(table, hints)
    return [replace(own, layout=replace(own.layout, name=f"printout of {own.layout.name}")) for own in shapes]


def _fields(line: str) -> dict[str, str]:
    """With a label before a printed dictionary as the field `setting`."""
    label, brace, rest = line.partition("{")
    fields = {name.strip("'\" "): value for name, value in _FIELD.findall(rest if brace else line)}
    return fields | ({"setting": label.strip(" :=\t").rpartition(" ")[2]} if brace else {})
