"""The tables within a JSON document: lists of records, columns, nested arrays, and families of histograms."""

import io
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from sim.lab.containers.arrays import array_tables
from sim.lab.containers.limits import MAX_MEMBERS, too_many
from sim.lab.containers.npy import Array
from sim.lab.containers.text import TextTable
from sim.lab.containers.unreadable import NoTableError
from sim.lab.grid import Table

Path = tuple[str, ...]
_DEEPEST, _MOST_FIELDS = 12, 64


def json_tables(document: Any) -> list[Table]:
    tables: list[Table] = []
    families: defaultdict[Path, list[list[Any]]] = defaultdict(list)
    arrays: list[Array] = []
    for path, value, parents in _nodes(document, (), ()):
        if isinstance(value, dict) and _is_tally(value):
            for step in range(len(path)):
                member = [*parents, value][step + 1]
                families[*path[:step], "*", *path[step + 1 :]].append([path[step], member, value])
        elif isinstance(value, list) and len(value) > 3 and all(isinstance(item, dict) for item in value):
            tables.append(TextTable.of_cells("/".join(path) or "records", _records(value)))
        elif isinstance(value, list) and not isinstance(parents[-1] if parents else None, list):
            arrays += _as_array("/".join(path), value)
    tables += [
        TextTable.of_cells("/".join(pattern), _family(members))
        for pattern, members in families.items()
        if len(members) >= 4
    ][: MAX_MEMBERS + 1]
    if len(tables) + len(arrays) > MAX_MEMBERS:
        raise too_many()
    if not (tables := tables + array_tables(arrays)):
        raise NoTableError("it is JSON without rounds or histograms; a Bell test needs the counts behind its results.")
    if len(tables) == 1:
        tables[0].name = None
    return tables


def _nodes(value: Any, path: Path, parents: tuple[Any, ...]) -> Iterator[tuple[Path, Any, tuple[Any, ...]]]:
    """Every list and object, with the way to it."""
    yield path, value, parents
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(inner, dict | list) and len(path) < _DEEPEST:
            yield from _nodes(inner, (*path, str(name)), (*parents, value))


def _is_tally(value: dict[str, Any]) -> bool:
    """A few plain values, under names that are numerals or signs."""
    plain = not any(isinstance(count, dict | list) for count in value.values())
    return 0 < len(value) <= _MOST_FIELDS and plain and all(name[:1] in tuple("0123456789|+-") for name in value)


def _scalars(record: Any) -> dict[str, Any]:
    fields = record.items() if isinstance(record, dict) else ()
    return {name: value for name, value in fields if not isinstance(value, dict | list)}


def _records(records: list[dict[str, Any]]) -> Iterator[list[Any]]:
    names = list(_scalars(records[0]))[:_MOST_FIELDS]
    yield names
    yield from ([record.get(name) for name in names] for record in records)


def _family(members: list[list[Any]]) -> Iterator[list[Any]]:
    """A row for each entry of each tally, with the name of its member and the plain fields beside it."""
    _, first, tally = members[0]
    names = [] if first is tally else list(_scalars(first))[:_MOST_FIELDS]
    yield ["member", "key", "count", *names]
    for label, member, tally in members:
        yield from ([label, key, count, *map(_scalars(member).get, names)] for key, count in tally.items())


def _as_array(name: str, value: list[Any]) -> list[Array]:
    try:
        if (array := np.array(value, float)).size < 4:
            return []
    except (ValueError, TypeError, OverflowError):
        return []
    np.save(file := io.BytesIO(), array)
    return [Array.of(name, partial(io.BytesIO, file.getvalue()))]
