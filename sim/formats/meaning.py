"""The conventions by which a laboratory wrote its inputs and outputs. Where a file leaves two open, it asks."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sim.basics import values
from sim.basics.errors import InputError
from sim.devices.base import DOUBLE, MISSED
from sim.devices.inversion import Inversion
from sim.formats.records import AS_WRITTEN, NO_CLICK

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Meaning:
    """For each code, the round (x, y, a, b) that it stands for. Tests have y = 2 or 3 even in a plain Bell test."""

    columns: dict[str, NDArray[np.uint8]]
    plain: bool
    """Bob has two inputs only."""
    one: int
    """The output that stands for the bit 1."""
    notes: list[str]
    written: dict[tuple[str, int], int]
    """The file's number for each value of x and of y."""

    @classmethod
    def infer(
        cls,
        first_lines: Mapping[int, int],
        weights: NDArray[Any],
        key_input: str | int | None,
        roles: str,
        line_name: Callable[[int], str],
        missed_bit: int,
    ) -> "Meaning":
        """From the line on which each code first occurs, and the weight of each. `roles` are the columns read."""
        x, y, a, b = AS_WRITTEN.values()

        def first(mask: Mask) -> int:
            return min((line for code, line in first_lines.items() if mask[code]), default=0)

        def clash(what: str, one: Mask, other: Mask, remedy: str) -> None:
            if first(one) and first(other):
                names = map(line_name, (first(one), first(other)))
                raise InputError(f"line {line_name(max(first(one), first(other)))}: {what.format(*names)}; {remedy}.")

        clash("x is 0 on line {} and 2 on line {}", x == 0, x == 2, "Alice has two inputs, 0/1 or 1/2")
        clash("y is 0 on line {} and 4 on line {}", y == 0, y == 4, "Bob has four inputs, 0 to 3 or 1 to 4")
        clash(
            "outputs are 0 on line {} and -1 on line {}",
            (a == 0) | (b == 0),
            (a == -1) | (b == -1),
            "write both parties' as 0/1 or as ±1, or give their --values; name a missed detection with --no-click",
        )
        first_x, one = 1 if first(x == 2) else 0, -1 if first((a == -1) | (b == -1)) else 1
        seen = sorted({int(y[code]) for code in first_lines})
        errors = _error_rates(weights, one) if roles == "xyab" else {}
        inputs = _bobs_inputs(seen, key_input if "y" in roles else None, first_x, errors)
        bobs = np.array([inputs.get(written, 0) for written in y.tolist()])
        for mark in (MISSED, DOUBLE):
            if line := first((b == mark) & (bobs >= 2)):
                raise InputError(
                    f"line {line_name(line)}: b is {mark} in a test round; if it marks a missed detection, say "
                    f"--no-click {mark}."
                )
        missed = (b == NO_CLICK) | (b == MISSED)
        columns = {
            "x": np.clip(x - first_x, 0, 1),
            "y": bobs,
            "a": np.where(a == NO_CLICK, missed_bit, a == one),
            "b": np.select([missed & (bobs < 2), missed, b == DOUBLE], [MISSED, missed_bit, DOUBLE], b == one),
        }
        notes = _input_notes(inputs, first_x) if "y" in roles else []
        if one == -1:
            notes.append("the output +1 is the bit 0, and -1 the bit 1")
        if first(missed | (a == NO_CLICK)):
            notes.append(f"a missed detection counts as {missed_bit}, or as Bob's third outcome in key rounds")
        if first(b == DOUBLE):
            notes.append("b = 3 is a double click, Bob's fourth outcome in key rounds")
        plain = set(seen) <= {0, 1} or set(seen) <= {1, 2} or _skips_one(seen)
        written = {("x", 0): first_x, ("x", 1): first_x + 1} | {("y", ours): own for own, ours in inputs.items()}
        return cls({role: column.astype(np.uint8) for role, column in columns.items()}, plain, one, notes, written)

    def inverted(self, inversions: Sequence[Inversion]) -> "Meaning":
        """For longer codes. A code gains CODES·2^i in a row to which the inversion number i applies."""
        columns = self.columns
        for inversion in inversions:
            output = columns[inversion.output]
            turned = columns | {inversion.output: output ^ (output < MISSED)}
            columns = {role: np.concatenate([columns[role], turned[role]]) for role in columns}
        return replace(self, columns=columns, notes=self.notes + [f"--invert {own}" for own in inversions])

    def table(self, by_code: NDArray[Any]) -> NDArray[Any]:
        """Sum the weights of the codes into [x, y, a, b]."""
        table = np.zeros((2, 4, 2, 4), by_code.dtype)
        np.add.at(table, tuple(self.columns.values()), by_code)
        return table if table[..., DOUBLE].any() else table[..., :DOUBLE]


def _bobs_inputs(
    seen: list[int], key_input: str | int | None, first_x: int, errors: dict[tuple[int, int], float]
) -> dict[int, int]:
    """For each of Bob's inputs as written, ours: 0 or 1 for the key with Alice's first or second, 2 or 3 for tests."""
    if key_input is not None or (len(seen) == 3 and seen[2] - seen[0] == 2):
        x, key = _key_pair(seen, key_input, first_x, errors)
        tests = [written for written in seen if written != key]
        return {key: x - first_x, tests[0]: 2, tests[1]: 3}
    if _skips_one(seen):
        return {seen[0]: 2, seen[1]: 3}
    if set(seen) <= {0, 1}:
        return {written: written + 2 for written in seen}
    if set(seen) <= {1, 2}:
        return {written: written + 1 for written in seen}
    return {written: written - 1 if 4 in seen else written for written in seen}


def _skips_one(seen: list[int]) -> bool:
    """Whether Bob has two inputs that are not neighbours, as 1 and 3 where a test was taken from three settings."""
    return len(seen) == 2 and seen[1] - seen[0] > 1


def _key_pair(
    seen: list[int], key_input: str | int | None, first_x: int, errors: dict[tuple[int, int], float]
) -> tuple[int, int]:
    """Alice's and Bob's inputs in key rounds, as written, when Bob has three."""
    listed = ", ".join(map(str, seen))
    if len(seen) != 3:
        raise InputError(f"--key-input is for a Bob with three inputs, and here y takes the values {listed}.")

    def doubt(pair: tuple[int, int]) -> float:
        """Outputs that are always opposite make as good a key as equal ones."""
        return min(errors[pair], 1 - errors[pair]) if pair in errors else 0.5

    hint = ""
    if errors:
        x, y = min(errors, key=doubt)
        option = y if x == first_x else f"x={x},y={y}"
        best = "agree best" if errors[x, y] <= 0.5 else "are opposite, and best correlated,"
        hint = f" The outputs {best} at x = {x}, y = {y}, with {doubt((x, y)):.1%} errors: --key-input {option}"
    if key_input is None:
        raise InputError(f"Bob has the three inputs {listed}; say with --key-input which is for key rounds.{hint}")
    given = re.fullmatch(r"(?:x=(\d),)?(?:y=)?(\d)", str(key_input).replace(" ", "").lower())
    if not given or int(given[2]) not in seen or int(given[1] or first_x) - first_x not in (0, 1):
        raise InputError(
            f"--key-input must be one of Bob's inputs {listed}, or name Alice's too as in x={first_x + 1},y={seen[2]}; "
            f"got {values.quoted(key_input)}."
        )
    x, y = int(given[1] or first_x), int(given[2])
    if not given[1] and (x, y) in errors and doubt((x + 1, y)) < 0.25 < doubt((x, y)):
        raise InputError(
            f"Bob's key input y = {y} goes with Alice's x = {x + 1}, not with her first; "
            f"say --key-input x={x + 1},y={y}."
        )
    return x, y


def _error_rates(weights: NDArray[Any], one: int) -> dict[tuple[int, int], float]:
    """The share of unequal outputs, for each pair of inputs as written."""
    x, y, a, b = AS_WRITTEN.values()
    unequal, rates = (a == one) != (b == one), {}
    for pair in product(np.unique(x).tolist(), np.unique(y).tolist()):
        here = (x == pair[0]) & (y == pair[1])
        if total := weights[here].sum():
            rates[pair] = float(weights[here & unequal].sum() / total)
    return rates


def _input_notes(inputs: dict[int, int], first_x: int) -> list[str]:
    tests = " and ".join(str(written) for written, ours in inputs.items() if ours >= 2)
    keys = " and ".join(f"({ours + first_x}, {written})" for written, ours in inputs.items() if ours < 2)
    return [f"y = {tests} are tests", f"(x, y) = {keys} are key rounds" if keys else "there are no key rounds"]
