"""The tables within a JSON document: lists of records, columns, nested arrays, and families of histograms."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from sim.basics.errors import InputError
from sim.basics.files import FALLBACK, parse_json
from sim.formats.cells import as_text
from sim.formats.containers.arrays import array_tables
from sim.formats.containers.npy import Array
from sim.formats.containers.refusals import MAX_JSON_BYTES, MAX_MEMBERS, NoTableError, too_many
from sim.formats.containers.text import TextTable
from sim.formats.tables import Table

Path = tuple[str, ...]
_DEEPEST, _MOST_FIELDS, _LONG, _LONGEST_LABEL = 12, 64, 4, 40


def begins_as_json(head: str) -> bool:
    """And not as a table under a title in brackets, or under one line of JSON."""
    first, _, rest = head.lstrip().partition("\n")
    if not re.match(r"""\s*(\{\s*["'}]|\[\s*([\[{]|[-\d.]+\s*,))""", head):
        return False
    is_whole = first.count("{") + first.count("[") == first.count("}") + first.count("]")
    return not (is_whole and rest.strip()) or rest.lstrip().startswith(("{", "["))


def json_tables(file: IO[bytes], encoding: str) -> list[Table]:
    """Of one document, or of several as a list."""
    if len(data := file.read(MAX_JSON_BYTES + 1)) > MAX_JSON_BYTES:
        raise InputError(f"it is JSON of more than the limit of {MAX_JSON_BYTES >> 20} MiB; save it as CSV.")
    text = data.decode(encoding, FALLBACK)
    try:
        documents = parse_json(text if '"' in text else text.replace("'", '"'), several=True)  # as Python prints it
    except ValueError as error:
        raise InputError(f"it seems to be JSON, but is not valid: {error}; save it again.") from None
    if re.search(r'"__type__":\s*"BitArray"', text):
        raise NoTableError(
            "it is a result of Qiskit's Sampler, with its shots packed; load it with Qiskit, and save the four "
            "histograms as JSON: json.dump([pub.join_data().get_counts() for pub in result], file)."
        )
    return _tables(documents[0] if len(documents) == 1 else documents)


def _tables(document: Any) -> list[Table]:
    tables: list[Table] = []
    records: dict[str, list[Any]] = {}
    families: defaultdict[Path, list[list[Any]]] = defaultdict(list)
    arrays: list[Array] = []
    for path, value, parents in _nodes(document, (), ()):
        if _is_tally(value):
            for step in range(len(path)):
                member = [*parents, value][step + 1]
                families[*path[:step], "*", *path[step + 1 :]].append([path[step], member, value])
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            records["/".join(path) or "records"] = value
        elif isinstance(value, list) and not isinstance(parents[-1] if parents else None, list):
            arrays += _as_array("/".join(path), value)
    # Short lists are calibration data, unless they go on with the fields of a long one.
    kinds = {frozenset(listed[0]) for listed in records.values() if len(listed) >= _LONG}
    for name, listed in records.items():
        if frozenset(listed[0]) in kinds and len(tables) <= MAX_MEMBERS:
            tables.append(TextTable.of_cells(name, _records(listed)))
    tables += [
        TextTable.of_cells("/".join(pattern), _family(members))
        for pattern, members in families.items()
        if len(members) >= 4
    ][: MAX_MEMBERS + 1]
    if len(tables) + len(arrays) > MAX_MEMBERS:
        raise too_many("arrays or tables")
    if not (tables := tables + array_tables(arrays)):
        raise NoTableError("it is JSON without rounds or histograms; a Bell test needs the counts behind its results.")
    if len(tables) == 1:
        tables[0].name = None
    return tables


def _nodes(value: Any, path: Path, parents: tuple[Any, ...]) -> Iterator[tuple[Path, Any, tuple[Any, ...]]]:
    """Every list and object that could be a table or hold one, with the way to it."""
    value = _frame_as_records(value) or value
    yield path, value, parents
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        is_own_row = isinstance(value, list) and _is_row(inner) and not _is_tally(inner)
        if isinstance(inner, dict | list) and len(path) < _DEEPEST and not is_own_row:
            yield from _nodes(inner, (*path, str(name)), (*parents, value))


def _is_row(value: Any) -> bool:
    """A record or a list of plain values."""
    cells = value.values() if isinstance(value, dict) else value
    return isinstance(value, dict | list) and not any(isinstance(cell, dict | list) for cell in cells)


def _frame_as_records(value: Any) -> list[Any] | None:
    """The rows of what `DataFrame.to_json` writes by default, {column: {row: cell}}, or as {row: {column: cell}}."""
    if not isinstance(value, dict) or len(value) < 2 or not all(isinstance(own, dict) for own in value.values()):
        return None
    first = next(iter(value.values()))
    if not first or not _is_row(first):
        return None
    if not _is_tally(first) and not _are_row_numbers(first):
        return list(value.values()) if _are_row_numbers(value) else None
    named = {"x", "y"} <= {name.casefold() for name in value}
    # Four histograms with the outcomes 0 to 3 look the same, but for their names.
    if named or (_are_row_numbers(first) and not _are_row_numbers(value) and (len(first) > 4 or len(value) % 4)):
        rows = dict.fromkeys(row for column in value.values() for row in column)
        return [{name: column.get(row) for name, column in list(value.items())[:_MOST_FIELDS]} for row in rows]
    return None


def _are_row_numbers(names: dict[str, Any]) -> bool:
    return all(name.isdecimal() and (name == "0" or name[0] != "0") for name in names)


def _is_tally(value: Any) -> bool:
    """A few plain values, under names that are numerals or signs."""
    few = isinstance(value, dict) and 0 < len(value) <= _MOST_FIELDS
    return few and all(name[:1] in tuple("0123456789|+-([") for name in value) and _is_row(value)


def _scalars(record: Any) -> dict[str, Any]:
    fields = record.items() if isinstance(record, dict) else ()
    return {name: value for name, value in fields if not isinstance(value, dict | list)}


def _described(member: Any) -> dict[str, Any]:
    """Its plain fields, with those of the objects in it, such as a header."""
    inner = (
        [own for own in member.values() if isinstance(own, dict) and not _is_tally(own)]
        if isinstance(member, dict)
        else []
    )
    return {name: value for own in (*inner, member) for name, value in _scalars(own).items()}


def _records(records: list[Any]) -> Iterator[list[Any]]:
    names = list(_scalars(records[0]))[:_MOST_FIELDS]
    yield names
    yield from ([_or_null(fields.get(name)) for name in names] for fields in map(_scalars, records))


def _or_null(value: Any) -> Any:
    """A blank row would be passed over."""
    return "null" if value is None else value


def _family(members: list[list[Any]]) -> Iterator[list[Any]]:
    """A row for each entry of each tally, with the name of its member and the plain fields beside it."""
    _, first, tally = members[0]
    names = [] if first is tally else list(_described(first))[:_MOST_FIELDS]
    yield ["member", "key", "count", *names]
    for label, member, tally in members:
        fields = list(map(_described(member).get, names))
        yield from ([label, key, count, *fields] for key, count in tally.items())


def _as_array(name: str, value: list[Any]) -> list[Array]:
    """Rows of unequal length are filled up, so that reading them names the first short one."""
    if value and isinstance(value[0], list) and not any(isinstance(cell, list) for cell in value[0]):
        rows = [row if isinstance(row, list) else [] for row in value]
        width = min(max(map(len, rows)), max(_MOST_FIELDS, len(rows[0]) if len(rows) <= _MOST_FIELDS else 0))
        value = [row[:width] + [None] * (width - len(row)) for row in rows]
    try:
        array = np.array(value, float)
    except (ValueError, TypeError, OverflowError):
        array = np.array(_as_texts(value) if _is_row(value) or all(map(_is_list_of_cells, value)) else [])
    if array.size < (2 if array.dtype.kind == "U" else _LONG):
        return []
    np.save(file := io.BytesIO(), array)
    return [Array.of(name, partial(io.BytesIO, file.getvalue()))]


def _is_list_of_cells(value: Any) -> bool:
    return isinstance(value, list) and _is_row(value)


def _as_texts(value: Any) -> Any:
    return list(map(_as_texts, value)) if isinstance(value, list) else as_text(_or_null(value))[:_LONGEST_LABEL]
