"""Labels other than our own numbers: +/−, H/V, Z/X, angles, detector numbers, or whatever `--values` names.

The order of two labels never follows from the outputs, so that it cannot be chosen to suit S.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import product
from math import cos, pi

from sim.formats import cells

Labels = dict[str, list[str]]
"""By role, the labels of 0, 1 and so on."""
Legend = dict[str, int]
"""The value of each label, by its `key`."""

_OUTPUT_PAIRS = [
    *(("+", "-"), ("+", "−"), ("p", "m"), ("plus", "minus"), ("up", "down"), ("u", "d"), ("↑", "↓")),
    *(("h", "v"), ("d", "a"), ("t", "r")),
]
_INPUT_PAIRS = [("z", "x"), ("hv", "da")]
_TURNS = (180, 360, pi, 2 * pi)
"""The period of the correlation: for polarisers and on the Bloch sphere, in degrees and in radians."""


def parse_values(text: str | None) -> Labels:
    """From `--values`, as the option's parser has spelt it.

    >>> parse_values("y=W:V,a=+:-")
    {'y': ['W', 'V'], 'a': ['+', '-']}
    """
    return {part[0]: part[2:].split(":") for part in (text or "").split(",") if part}


def values_text(labels: Labels) -> str:
    """The inverse of `parse_values`."""
    return ",".join(f"{role}={':'.join(labels[role])}" for role in "xyab" if role in labels)


def usual_order(given: Mapping[str, list[str]]) -> Labels:
    """These labels in an order that nobody can choose: their natural one, with +1 before −1; or else the alphabet's.

    >>> usual_order({"a": ["-", "+"], "b": ["-1", "1"], "y": ["W", "V"]})
    {'a': ['+', '-'], 'b': ['1', '-1'], 'y': ['V', 'W']}
    """
    ordered, legends = {}, natural_legends(given, list(given), listed=False)
    for role, labels in given.items():
        ordered[role] = sorted(labels, key=lambda label: (cells.number(label) or 0, key(label)))
        if set(map(cells.number, labels)) == {1, -1}:
            ordered[role].reverse()
        elif role in legends:
            ordered[role] = [label for _, label in sorted((legends[role][key(label)], label) for label in labels)]
    return ordered


def key(label: str) -> str:
    """So that H and h, or 45, 45.0 and 45°, are one label."""
    number = cells.angle(label) if cells.number(label) is None else cells.number(label)
    return label.casefold() if number is None else repr(float(number) + 0.0)


def in_order(labels: Sequence[str]) -> Legend:
    return {key(label): value for value, label in enumerate(labels)}


def natural_legends(seen: Mapping[str, list[str]], strange: Sequence[str], *, listed: bool) -> dict[str, Legend]:
    """For those of the `strange` roles whose labels have an order of their own.

    `seen` has each role's labels as they first occur. In a `listed` table, that is an order for the inputs too.
    """
    legends = _by_geometry(seen) if {"x", "y"} & set(strange) else {}
    for role in strange:
        is_input = role in "xy"
        legend = _by_name(seen[role], _INPUT_PAIRS if is_input else _OUTPUT_PAIRS) or _by_number(seen[role])
        if legend is None and listed and is_input and len(seen[role]) == 2:
            legend = in_order(seen[role])
        if legend:
            legends.setdefault(role, legend)
    return legends


def _by_name(labels: list[str], pairs: list[tuple[str, str]]) -> Legend | None:
    """Outputs may be H/V in one basis and +/− in the other."""
    keys = set(map(key, labels))
    found = [pair for pair in pairs if keys >= set(pair)]
    legend = {label: value for pair in found for value, label in enumerate(pair)}
    return legend if set(legend) == keys and len(legend) == 2 * len(found) else None


def _by_number(labels: list[str]) -> Legend | None:
    """Two numbers; or two names that differ by a number, as D1 and D2, or by a prime."""
    parts = [re.fullmatch(r"(\D*?)([+\-]?[\d.]*(?:e[+\-]\d+)?)(['′]*)", key(label)) for label in labels]
    if len(labels) != 2 or not (parts[0] and parts[1] and all(labels)) or parts[0][1] != parts[1][1]:
        return None
    ranks = [(cells.number(part[2]) or 0, len(part[3])) for part in parts if part]
    return in_order(labels if ranks[0] < ranks[1] else labels[::-1])


def _by_geometry(seen: Mapping[str, list[str]]) -> dict[str, Legend]:
    """If the inputs are the angles of a CHSH test, the pair whose correlator has the odd sign comes last."""
    alice, bob = ([cells.angle(label) for label in seen.get(role, [])] for role in "xy")
    if len(alice) != 2 or len(bob) != 2:
        return {}
    differences = [own - other for own, other in product(alice, bob) if own is not None and other is not None]
    if len(differences) != 4:
        return {}
    for turn in _TURNS:
        correlators = [cos(2 * pi * difference / turn) for difference in differences]
        for odd, correlator in enumerate(correlators):
            if abs(sum(correlators) - 2 * correlator) > 2.2:
                x, y = divmod(odd, 2)
                return {
                    "x": in_order([seen["x"][1 - x], seen["x"][x]]),
                    "y": in_order([seen["y"][1 - y], seen["y"][y]]),
                }
    return {}
