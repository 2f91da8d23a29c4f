"""Join containers and layouts: find the one table of a file that holds a Bell test, and read it."""

import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import product

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import SIMULATED, PathLike
from sim.formats.containers.opening import open_tables
from sim.formats.header import Header, place_of
from sim.formats.layouts import accounting, angles, histogram, hopeless, matrix, printout, wide
from sim.formats.layouts.listed import assumed_header, find_header
from sim.formats.layouts.shape import Hints, Shape
from sim.formats.pairing import numbers_its_rounds
from sim.formats.rows import fits
from sim.formats.tables import Grid, Sheet, Table

Reader = Callable[[Table, Hints, Sequence[str]], Sheet | None]

_MOST_WATCHED = 6
LAYOUTS: list[Callable[[Grid, Hints], list[Shape]]] = [
    printout.recognise,
    wide.recognise,
    histogram.recognise,
    angles.recognise,
    matrix.recognise,
]
"""Of small tables of counts, in the order in which they are tried. Each gives all such tables of a grid."""


@contextmanager
def open_sheet(path: PathLike, hints: Hints, wanted: Sequence[str], name: str | None) -> Iterator[Sheet]:
    """`name` chooses among a file's tables. Errors raised inside the `with` block get the file's name.

    A number, alone or after the name and a slash, chooses among several tables of counts on one sheet.
    """
    with open_tables(path) as tables:
        if name and not any(f"/{table.name}".endswith(f"/{name}") for table in tables):
            before, _, last = name.rpartition("/")
            if last.isdecimal() and len(last) < 5:
                name, hints = before or None, replace(hints, table=int(last))
        hints = replace(hints, sheet=name)
        alone = len(tables) == 1 and tables[0].name is None
        if name is not None and alone:
            values.warn_of_no_effect("sheet", f"{path} holds one table")
        table, sheet = _only_test(tables if name is None or alone else [_named(tables, name)], hints, wanted)
        if hints.table is not None and not sheet.layout:
            raise InputError(f"it has no sheet {values.quoted(str(hints.table))}.")
        others = [other.name for other in tables if other is not table and other.name]
        yield replace(sheet, name=table.name, other_sheets=others)


def _named(tables: list[Table], name: str) -> Table:
    names = {table.name or "": table for table in tables}
    endings = [table for own, table in names.items() if own.endswith(f"/{name}")]
    if name not in names and len(endings) != 1:
        raise InputError(f"it has no sheet {values.quoted(name)}; {values.suggestion(name, list(names)[:50])}")
    return names.get(name) or endings[0]


def _only_test(tables: list[Table], hints: Hints, wanted: Sequence[str]) -> tuple[Table, Sheet]:
    """A list of x, y, a, b goes before other layouts.

    A table that looks like one but cannot be read counts too, and so does one that goes on with another's rows.
    """
    for read in (_read_listed, _read_shaped, _read_unnamed):
        if found := _attempts(read, tables, hints, wanted):
            break
    else:
        raise InputError(_why_not(tables, hints, wanted))
    lists = [sheet.header for sheet in found.values() if isinstance(sheet, Sheet) and not sheet.layout]
    filled = [table for table in tables if (_has_data(found[table]) if table in found else _goes_on(table, lists))]
    if len(filled) > 1:
        names = ", ".join(values.quoted(table.name) for table in filled[:10])
        raise InputError(f"the sheets {names} all hold such rows; choose one with --sheet, or put all rounds on one.")
    table = next(table for table in (*filled, *found) if table in found)
    if isinstance(result := found[table], InputError):
        raise result
    return table, result


def _attempts(
    read: Reader, tables: list[Table], hints: Hints, wanted: Sequence[str]
) -> dict[Table, Sheet | InputError]:
    """For each table that the reader takes for its kind, the result."""
    found: dict[Table, Sheet | InputError] = {}
    for table in tables:
        try:
            if sheet := read(table, hints, wanted):
                found[table] = sheet
        except InputError as error:
            found[table] = error
    return found


def _has_data(sheet: Sheet | InputError) -> bool:
    """And not a header alone."""
    return isinstance(sheet, InputError) or bool(sheet.layout or sheet.header.first_rows)


def _goes_on(table: Table, lists: list[Header]) -> bool:
    """Whether it has no names of its own, and rows that fit the header of another table."""
    for header, grid in product(lists, table.grids()):
        rows = [row for row in grid.rows if any(row)]
        named = rows and not fits(rows[0], header) and sum(map(bool, rows[0])) > 1
        if rows and not named and sum(fits(row, header) for row in rows) >= min(3, len(rows)):
            return True
    return False


def _read_listed(table: Table, hints: Hints, wanted: Sequence[str]) -> Sheet | None:
    header = find_header(table.grids(), hints.columns, wanted)
    return _listed(table, header, hints) if header else None


def _read_shaped(table: Table, hints: Hints, wanted: Sequence[str]) -> Sheet | None:
    if len(wanted) != 4:  # one party's file is always a list
        return None
    for recognise in LAYOUTS:
        for grid in (grid for grid in table.grids() if grid.complete):
            if shapes := recognise(grid, hints):
                shape = _chosen([shape for shape in shapes if not shape.secondary] or shapes, hints)
                accounting.check(shape, shapes, hints)
                return shape.as_sheet()
    return None


def _chosen(shapes: list[Shape], hints: Hints) -> Shape:
    if hints.table is None and len(shapes) == 1:
        return shapes[0]
    if hints.table is not None and 1 <= hints.table <= len(shapes):
        return replace(own := shapes[hints.table - 1], notes=[f"table {hints.table} of {len(shapes)}", *own.notes])
    lines = " and ".join(str(shape.grid.line(shape.rows[0])) for shape in shapes[:5])
    prefix = f"{hints.sheet}/" if hints.sheet else ""
    options = " or ".join(f"--sheet {shlex.quote(f'{prefix}{number}')}" for number in range(1, min(len(shapes), 3) + 1))
    raise InputError(
        f"it holds {'several tables' if shapes[1:] else 'one table'} of counts ({shapes[0].layout}), from the lines "
        f"{lines}; choose one of the {len(shapes)} by its number, as in {options}."
    )


def _read_unnamed(table: Table, hints: Hints, wanted: Sequence[str]) -> Sheet | None:
    header = assumed_header(table.grids()[0], hints.columns, wanted) if len(wanted) == 4 else None
    return _listed(table, header, hints) if header else None


def _listed(table: Table, header: Header, hints: Hints) -> Sheet:
    """All columns of a table of counts are read; of a log, those that are asked for and those to be watched."""
    is_joint_log = not header.weight and header.places.keys() >= set("xyab")
    needed = [place_of(name, header.names) for name in (*hints.further, SIMULATED)]
    if is_joint_log and "trial" not in hints.columns:
        numbers = [place for place in header.unused if place not in needed and numbers_its_rounds(header, place)]
        header = replace(header, places=header.places | {"trial": numbers[0]}) if numbers else header
    watched = [place for place in header.unused if hints.watch and header.few_values(place)][:_MOST_WATCHED]
    header = replace(header, further=[at for at in header.unused if header.weight or at in needed or at in watched])
    skipped = Counter({"{} line{} above the table": header.titles})
    coincidences = bool(header.weight and re.search("coinc", header.names[header.places[header.weight]], re.IGNORECASE))
    return Sheet(header, table.blocks(header, skipped), skipped, post_selected=coincidences)


def _why_not(tables: list[Table], hints: Hints, wanted: Sequence[str]) -> str:
    """What the file seems to be; and the first thing that could not be read, as the Bell test may be in that."""
    fault = next((sentence for table in tables for sentence in table.unreadable), None)
    if fault and not any(any(row) for table in tables for row in table.grids()[0].rows[1:]):
        return fault
    return _what_it_is(tables, hints, wanted) + (f" Skipped: {fault}" if fault else "")


def _what_it_is(tables: list[Table], hints: Hints, wanted: Sequence[str]) -> str:
    by_size = sorted(tables, key=lambda table: -len(table.grids()[0].rows))
    for table in by_size:
        if seems := hopeless.what_it_seems(table.grids(), hints.columns, wanted):
            return _about(table) + seems
    return _about(by_size[0]) + hopeless.no_header(by_size[0].grids(), hints.columns, wanted)


def _about(table: Table) -> str:
    return f"in {values.quoted(table.name)}, " if table.name else ""
