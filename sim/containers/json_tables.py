"""What a JSON document holds: lists of records, pandas' frames, nested arrays, and families of histograms."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from sim.basics.errors import InputError
from sim.basics.files import parse_json
from sim.containers.arrays import Array
from sim.containers.limits import MAX_JSON_BYTES, MAX_MEMBERS, too_large, too_many
from sim.containers.table import Cells
from sim.containers.text import Text

Path = tuple[str, ...]
_DEEPEST, _MOST_FIELDS, _LONG = 12, 64, 4


def is_json(text: Text) -> bool:
    """And not a table under a title in brackets, or under one line of JSON."""
    head = text.read(4096).lstrip()
    first, _, rest = head.partition("\n")
    is_whole = first.count("{") + first.count("[") == first.count("}") + first.count("]")
    is_title = is_whole and bool(rest.strip()) and not rest.lstrip().startswith(("{", "["))
    return bool(re.match(r"""\{\s*["'}]|\[\s*([\[{]|[-\d.]+\s*,)""", head)) and not is_title


def json_members(text: Text) -> list[Cells | Array]:
    """Of one document, or of several as a list."""
    if len(content := text.read(MAX_JSON_BYTES + 1)) > MAX_JSON_BYTES:
        raise too_large(MAX_JSON_BYTES)
    try:
        documents = parse_json(content if '"' in content else content.replace("'", '"'), several=True)  # or Python's
    except ValueError as error:
        raise InputError(f"it seems to be JSON, but is not valid: {error}; save it again.") from None
    if re.search(r'"__type__":\s*"BitArray"', content):
        raise InputError(
            "it is a result of Qiskit's Sampler, with its shots packed; load it with Qiskit, and save the four "
            "histograms as JSON: json.dump([pub.join_data().get_counts() for pub in result], file)."
        )
    records: dict[str, list[Any]] = {}
    families: defaultdict[Path, list[list[Any]]] = defaultdict(list)
    members: list[Cells | Array] = []
    for path, (*above, value) in _nodes(documents if documents[1:] else documents[0], (), ()):
        if _is_tally(value):  # it belongs to a family with those whose paths differ in one step
            for step, member in enumerate([*above, value][1:]):
                families[*path[:step], "*", *path[step + 1 :]].append([path[step], member, value])
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            records |= {} if _is_tally(value[0]) else {"/".join(path) or "records": value}
        elif isinstance(value, list) and value[1:] and not (above and isinstance(above[-1], list)):
            members.append(Array.of("/".join(path) or None, _as_array(value)))
    # Short lists are calibration data, unless they go on with the fields of a long one.
    kinds = {frozenset(listed[0]) for listed in records.values() if len(listed) >= _LONG}
    members += [_records(name, listed) for name, listed in records.items() if frozenset(listed[0]) in kinds]
    members += [_family("/".join(path), family) for path, family in families.items() if len(family) >= _LONG]
    if len(members) > MAX_MEMBERS:
        raise too_many()
    return members


def _nodes(value: Any, path: Path, above: tuple[Any, ...]) -> Iterator[tuple[Path, tuple[Any, ...]]]:
    """Every list and object that could be a table or hold one: its path, and the values from the top down to it."""
    value = _frame_as_records(value) or value
    yield path, (*above, value)
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        is_a_row = isinstance(value, list) and _is_flat(inner) and not _is_tally(inner)
        if isinstance(inner, dict | list) and len(path) < _DEEPEST and not is_a_row:
            yield from _nodes(inner, (*path, str(name)), (*above, value))


def _is_flat(value: Any) -> bool:
    """A record or a list of plain values."""
    cells = value.values() if isinstance(value, dict) else value
    return isinstance(value, dict | list) and not any(isinstance(cell, dict | list) for cell in cells)


def _has_no_words(record: dict[str, Any]) -> bool:
    """Its keys are numerals, dates or signs."""
    return all(key[:1] in tuple("0123456789|+-([") for key in record)


def _is_tally(value: Any) -> bool:
    return isinstance(value, dict) and 0 < len(value) <= _MOST_FIELDS and _has_no_words(value) and _is_flat(value)


def _frame_as_records(value: Any) -> list[Any] | None:
    """The rows of what `DataFrame.to_json` writes by default, {column: {row: cell}}, or as {row: {column: cell}}."""
    if not isinstance(value, dict) or len(value) < 2 or not all(isinstance(own, dict) for own in value.values()):
        return None
    if not _is_flat(first := next(iter(value.values()))) or _has_no_words(value) == _has_no_words(first):
        return None
    if _has_no_words(value):
        return list(value.values())
    if len(first) <= 4 and len(value) % 4 == 0 and not {"x", "y"} <= set(map(str.casefold, value)):
        return None  # four histograms, under their names
    columns = list(value.items())[:_MOST_FIELDS]
    rows = dict.fromkeys(row for _, column in columns for row in column)
    return [{name: column.get(row) for name, column in columns} for row in rows]


def _scalars(record: Any) -> dict[str, Any]:
    fields = record.items() if isinstance(record, dict) else ()
    return {name: value for name, value in fields if not isinstance(value, dict | list) and value is not None}


def _records(name: str, records: list[Any]) -> Cells:
    """What is missing reads as null, since a blank row would be passed over."""
    names = [name for name, value in records[0].items() if not isinstance(value, dict | list)][:_MOST_FIELDS]
    return Cells(name, [names, *([fields.get(name, "null") for name in names] for fields in map(_scalars, records))])


def _family(name: str, family: list[list[Any]]) -> Cells:
    """A row for each entry of each tally, with the label of its member and the plain fields of that member."""

    def fields(member: Any) -> dict[str, Any]:
        parts = [member, *member.values()] if isinstance(member, dict) else []
        return {name: value for part in parts[::-1] if not _is_tally(part) for name, value in _scalars(part).items()}

    names = list(fields(family[0][1]))[:_MOST_FIELDS]
    rows: list[list[Any]] = [["member", "key", "count", *names]]
    for label, member, tally in family:
        rows += [[label, key, count, *map(fields(member).get, names)] for key, count in tally.items()]
    return Cells(name, rows)


def _as_array(value: list[Any]) -> np.ndarray:
    """Rows of unequal length are filled up, so that reading them names the first short one."""
    if isinstance(value[0], list) and _is_flat(value[0]):
        rows = [row if isinstance(row, list) else [] for row in value]
        width = min(max(map(len, rows)), max(_MOST_FIELDS, len(rows[0]) if len(rows) <= _MOST_FIELDS else 0))
        value = [row[:width] + [None] * (width - len(row)) for row in rows]
    try:
        return np.array(value, object)
    except ValueError:  # nested too deeply or unevenly
        return np.zeros(0)
