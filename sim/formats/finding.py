"""Find the one table of a file that holds a Bell test. If none does, show what the file has."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import LOG_FORMAT_VERSION, SIMULATED, PathLike
from sim.basics.in_memory import InMemory
from sim.containers.arrays import Array, Columns, array_tables
from sim.containers.json_tables import is_json, json_members
from sim.containers.limits import Unread
from sim.containers.opening import Member, about, members_of
from sim.containers.table import Table
from sim.containers.text import Text
from sim.formats import cells
from sim.formats.header import Header, Hints, mapped, place_of
from sim.formats.layouts import accounting, angles, histogram, printout, wide
from sim.formats.layouts.shape import MOST_COLUMNS, Shape
from sim.formats.listed import assumed_header, find_header
from sim.formats.pairing import numbers_its_rounds
from sim.formats.rows import fits
from sim.formats.sheet import Layout, Sheet

_MOST_WATCHED = 6
_ROWS_OF_A_TABLE = 30
"""A table of counts seldom has more, and a log seldom fewer."""
_LAYOUTS = (printout.recognise, wide.recognise, histogram.recognise, angles.in_rows, angles.in_a_matrix)
"""Of small tables of counts, in the order in which they are tried. Each gives all such tables of a sheet."""


@dataclass(frozen=True)
class Contents:
    tables: list[Table]
    unread: Sequence[Unread] = ()


def contents_of(path: PathLike) -> Contents:
    if isinstance(path, InMemory):
        return Contents([Columns(None, [Array.of(name, column) for name, column in path.columns])])
    members: list[Member] = []
    for member in members_of(path):
        if isinstance(member, Text) and is_json(member):
            parts: list[Member] = [*json_members(member)] or [Unread(None, "is JSON without rounds or histograms")]
            for part in parts:
                part.name = "/".join(filter(None, (member.name, part.name if parts[1:] else None))) or None
            members += parts
        elif isinstance(member, Array) and member.name == "format_version":
            if member.whole().tolist() != [LOG_FORMAT_VERSION]:
                raise InputError(f"its format version is not {LOG_FORMAT_VERSION}; upgrade diqkd-sim.")
        else:
            members.append(member)
    arrays = array_tables([member for member in members if isinstance(member, Array)])
    tables = [member for member in members if isinstance(member, Table)]
    return Contents(arrays + tables, [member for member in members if isinstance(member, Unread)])


def find_sheet(contents: Contents, hints: Hints, name: str | None) -> Sheet:
    """`name` chooses among the tables; a number, alone or after a slash, among tables of counts on one sheet."""
    tables = list(filter(_has_cells, contents.tables))
    if not tables:
        raise InputError(str(contents.unread[0]) if contents.unread else "it holds no table.")
    if name and not any(f"/{table.name}".endswith(f"/{name}") for table in tables):
        before, _, last = name.rpartition("/")
        if last.isdecimal() and len(last) < 5:
            name, hints = before or None, replace(hints, table=int(last))
    if name is not None and len(tables) == 1 and tables[0].name is None:
        values.warn_of_no_effect("sheet", "the file holds one table")
        name = None
    chosen = tables if name is None else [_named(tables, name)]
    table, sheet = _only_test(chosen, replace(hints, sheet=name), contents.unread)
    if hints.table is not None and not sheet.layout.name:
        raise InputError(f"it has no sheet {values.quoted(str(hints.table))}.")
    members: list[Member] = [*tables, *contents.unread]
    unused = [other.name for other in members if other is not table and other.name]
    return replace(sheet, number=contents.tables.index(table), name=table.name, unused=unused)


def _has_cells(table: Table) -> bool:
    with about(table.name) if table.name else nullcontext():
        return any(map(any, table.rows))


def _named(tables: list[Table], name: str) -> Table:
    names = {table.name or "": table for table in tables}
    endings = [table for whole, table in names.items() if whole.endswith(f"/{name}")]
    if name not in names and len(endings) != 1:
        raise InputError(f"it has no sheet {values.quoted(name)}; {values.suggestion(name, list(names)[:50])}")
    return names.get(name) or endings[0]


def _only_test(tables: list[Table], hints: Hints, unread: Sequence[Unread]) -> tuple[Table, Sheet]:
    """A list of x, y, a, b goes before other layouts.

    A table that looks like one but cannot be read counts too, and so does one that goes on with another's rows.
    """
    for read in (_as_list, _as_shape, _as_unnamed_array):
        if found := {table: result for table in tables if (result := _attempt(read, table, hints))}:
            break
    else:
        raise _not_understood(max(tables, key=lambda table: len(table.rows)), hints, unread)
    lists = [sheet.header for sheet in found.values() if isinstance(sheet, Sheet) and not sheet.layout.name]
    filled = [table for table in tables if (_has_data(found[table]) if table in found else _goes_on(table, lists))]
    if len(filled) > 1:
        names = ", ".join(values.quoted(table.name) for table in filled[:10])
        raise InputError(f"the sheets {names} all hold such rows; choose one with --sheet, or put all rounds on one.")
    table = next(table for table in (*filled, *found) if table in found)
    if isinstance(result := found[table], InputError):
        raise result
    return table, result


def _attempt(read: Callable[[Table, Hints], Sheet | None], table: Table, hints: Hints) -> Sheet | InputError | None:
    try:
        return read(table, hints)
    except InputError as error:
        return error


def _has_data(sheet: Sheet | InputError) -> bool:
    """And not a header alone."""
    return isinstance(sheet, InputError) or bool(sheet.block or sheet.header.first_rows)


def _goes_on(table: Table, lists: list[Header]) -> bool:
    """Whether it has no names of its own, and rows that fit the header of another table."""
    rows = [row for row in table.rows if any(row)]
    return any(
        (fits(rows[0], header) or sum(map(bool, rows[0])) == 1)
        and sum(fits(row, header) for row in rows) >= min(3, len(rows))
        for header in lists
    )


def _as_list(table: Table, hints: Hints) -> Sheet | None:
    if not (header := find_header(table, hints)):
        return None
    outputs = [cell for role in "ab" if role in header.places for cell in header.sample(header.places[role])]
    are_singles = outputs and all((cells.number(cell) or 0) > 4 for cell in outputs)  # under the names A and B
    return (_as_shape(table, hints) if are_singles else None) or _listed(header, hints)


def _as_shape(table: Table, hints: Hints) -> Sheet | None:
    if len(hints.roles) != 4 or not table.complete:  # one party's file is always a list
        return None
    for recognise in _LAYOUTS:
        if shapes := recognise(table, hints):
            shape = _chosen([shape for shape in shapes if not shape.secondary] or shapes, hints)
            accounting.check(shape, shapes, hints)
            return shape.as_sheet()
    return None


def _chosen(shapes: list[Shape], hints: Hints) -> Shape:
    if hints.table is None and len(shapes) == 1:
        return shapes[0]
    if hints.table is not None and 1 <= hints.table <= len(shapes):
        shape = shapes[hints.table - 1]
        notes = [f"table {hints.table} of {len(shapes)}", *shape.layout.notes]
        return replace(shape, layout=replace(shape.layout, notes=notes))
    lines = " and ".join(str(shape.table.line(shape.rows[0])) for shape in shapes[:5])
    raise InputError(
        f"it holds {'several tables' if shapes[1:] else 'one table'} of counts ({shapes[0].layout.name}), from the "
        f"lines {lines}; choose one of the {len(shapes)} by its number, as in --sheet "
        f"{shlex.quote(f'{hints.sheet}/1' if hints.sheet else '1')}."
    )


def _as_unnamed_array(table: Table, hints: Hints) -> Sheet | None:
    header = assumed_header(table, hints) if len(hints.roles) == 4 else None
    return _listed(header, hints) if header else None


def _listed(header: Header, hints: Hints) -> Sheet:
    """All columns of a table of counts are read; of a log, those that are asked for and those to be watched."""
    needed = [place_of(name, header.names) for name in (*hints.further, SIMULATED)]
    if not header.weight and len(hints.roles) == 4 and "trial" not in hints.columns:
        numbers = [place for place in header.unused if place not in needed and numbers_its_rounds(header, place)]
        header = replace(header, places=header.places | {"trial": numbers[0]}) if numbers else header
    filled = [place for place in header.unused if any(header.sample(place))]
    watched = [place for place in filled if hints.watch and header.few_values(place)][:_MOST_WATCHED]
    further = [place for place in header.unused if place in (*needed, *(filled if header.weight else watched))]
    coincidences = bool(header.weight and re.search("coinc", header.names[header.places[header.weight]], re.IGNORECASE))
    skipped = Counter({"{} line{} above the table": header.titles})
    return Sheet(replace(header, further=further), Layout(post_selected=coincidences), skipped)


def _not_understood(table: Table, hints: Hints, unread: Sequence[Unread]) -> InputError:
    """It says what was sought, and the forms of the options. Which column is which, only the user knows."""
    if any(cells.UNCALCULATED in row for row in table.rows):
        return InputError(f"it has {cells.NEVER_CALCULATED}")
    sought = (hints.columns.get(role, role) for role in dict.fromkeys((*hints.roles, *mapped(hints.columns))))
    names = ", ".join(str(at + 1 if isinstance(at, int) else at) for at in sought)
    form = ",".join(f"{role}=…" for role in hints.roles)
    lines = [f"No header names the columns {names}.", *(f"Not read: {member}" for member in unread[:3])]
    lines += _cells_among_numbers(table)[:1]
    lines.append(f"If it is a round log, say which column is which, by name or number: --columns {form}.")
    if len(table.rows) > _ROWS_OF_A_TABLE:
        lines += ["If it is one party's log, give Alice's file and then Bob's."] if len(hints.roles) == 4 else []
        lines.append(f"If it holds raw click times or time tags, {cells.MAKE_ROUNDS}.")
    if len(hints.roles) == 4 and len(table.rows) <= 4 * _ROWS_OF_A_TABLE:
        lines += [
            "If it has one count a row, add count=…. If it has four, say --columns x=…,y=…,count=…:…:…:….",
            "A test needs counts, not correlators: at two settings a party, or at four angles in pairs 90° apart.",
        ]
    return table.refusal("\n".join(lines))


def _cells_among_numbers(table: Table) -> list[str]:
    """A sentence on each cell that is no number, although most in its column are. The first row may hold names."""
    found = []
    for place in range(min(table.width, MOST_COLUMNS)):
        column = {row: table.cell(row, place) for row, content in enumerate(table.rows) if any(content)}
        numbers = {row for row, cell in column.items() if cells.is_numeric(cell) or cells.angle(cell) is not None}
        odd = [row for row in list(column)[1:] if row not in numbers] if 2 * len(numbers) > len(column) else []
        found += [
            f"Line {table.line(row)} has {column[row]!r:.40} among the numbers of column {place + 1}." for row in odd
        ]
    return found
