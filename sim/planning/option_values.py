"""What each option accepts, taken alone. The parsers import what they need late, so that `--help` need not wait."""

import os
import re
from typing import Any

from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.in_memory import InMemory
from sim.basics.options import Parser


def real(low: float, high: float, hint: str = "") -> Parser:
    return lambda name, value: values.real(name, value, low, high, hint=hint)


def quantity(unit: str, low: float, high: float, hint: str = "") -> Parser:
    return lambda name, value: values.quantity(name, value, unit, low, high, hint=hint)


def whole(low: int, high: int) -> Parser:
    return lambda name, value: values.whole(name, value, low, high)


def one_of(*words: str) -> Parser:
    return lambda name, value: values.one_of(name, value, words)


def text(name: str, value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def switch(name: str, value: object) -> bool:
    return bool(value) if value in (0, 1) else values.one_of(name, value, ("true", "false")) == "true"


event_rate = quantity("Hz", 1e-9, 1e15, "give the rounds a second, as in 1e6")
duration = quantity("s", 1e-9, 1e15, "it is a time in seconds")
seed = whole(0, values.MAX_SEED)


def rounds(name: str, value: object) -> int:
    from security.proofs.claim_file import MAX_ROUNDS, MIN_ROUNDS

    return values.whole(name, value, MIN_ROUNDS, MAX_ROUNDS)


def protocol(name: str, value: object) -> str:
    from sim.planning.protocols import PROTOCOLS

    return values.one_of(name, value, PROTOCOLS)


def adversary(name: str, value: object) -> str:
    from sim.devices.adversaries import ADVERSARIES

    return values.one_of(name, value, [*ADVERSARIES, "optimal"])


def inversions(name: str, value: object) -> Any:
    from sim.devices.inversion import parse_inversions

    return parse_inversions(value)


def labels(name: str, value: object) -> str:
    """The labels of `--values`, checked, and in one standard spelling since a plan's fingerprint covers them."""
    parts = [part.partition("=") for part in text(name, value).split(",") if part.strip()]
    listed = {role.strip().casefold(): [label.strip() for label in rest.split(":")] for role, _, rest in parts}
    most = {"x": 2, "y": 4, "a": 2, "b": 4}
    role_repeats = len(listed) < len(parts)
    label_repeats = any(len(set(map(_number_or_word, given))) < len(given) for given in listed.values())
    counts_fit = all(2 <= len(given) <= most.get(role, 0) for role, given in listed.items())
    if role_repeats or label_repeats or not counts_fit:
        raise InputError(
            "--values must give the labels of 0 and 1 for any of x, y, a, b, as in a=+:-,y=W:V; y and b may have up "
            f"to four. Got {values.quoted(value)}."
        )
    return ",".join(f"{role}={':'.join(listed[role])}" for role in most if role in listed)


def _number_or_word(label: str) -> float | str:
    try:
        return float(label)
    except ValueError:
        return label.casefold()


def key_input(name: str, value: object) -> str:
    written = text(name, value).replace(" ", "").lower()
    if not re.fullmatch(r"(x=\d,)?(y=)?\d", written):
        raise InputError(
            f"--key-input must be one of Bob's inputs, or name Alice's too as in x=1,y=2; got {values.quoted(value)}."
        )
    return written.replace("y=", "").replace(",", ",y=")


def source(name: str, value: object) -> Any:
    """The class of a built-in source, or a user's class or instance."""
    from sim.devices.source import Source
    from sim.devices.sources import built_in

    if isinstance(value, Source) or (isinstance(value, type) and issubclass(value, Source)):
        return value
    return built_in()[values.one_of(name, value, built_in())]


def chsh(name: str, value: object) -> float:
    from security.forecast.closed_forms import MAX_CHSH

    number = values.real(name, value, -1e300, 1e300)
    hint = "that looks like a win probability, so use --win" if 0 < number <= 1 else ""
    return values.real(name, value, 1 + 1e-9, MAX_CHSH, hint=hint or "quantum devices reach 2√2 at most")


def win(name: str, value: object) -> float:
    from security.proofs.entropy import MAX_WIN

    number = values.real(name, value, -1e300, 1e300)
    hint = "that looks like a CHSH value, so use --chsh" if 1 < number <= 4 else ""
    if 0.5 < number <= 1:
        hint = "no quantum device wins more often"
    return values.real(name, value, 0.5, MAX_WIN, hint=hint)


def device(name: str, value: object) -> Any:
    """A preset's name, a file's path, or a device that is ready."""
    from sim.devices.measured import Measured
    from sim.devices.models import PRESETS
    from sim.devices.table import TableDevice

    if isinstance(value, TableDevice | Measured | InMemory):
        return value
    if not isinstance(value, str | os.PathLike):
        raise InputError(
            f"--device must be a preset, a file, a DataFrame or a sim.TableDevice, got {values.quoted(value)}."
        )
    path = str(os.fspath(value))
    if path.lower() not in PRESETS and not os.path.exists(path):  # noqa: PTH110  (Path.exists raises on long names)
        raise InputError(
            f"--device {values.quoted(path)} is neither a file nor one of the presets {', '.join(PRESETS)}."
        )
    return path.lower() if path.lower() in PRESETS else path


def ec(name: str, value: object) -> str | float:
    if (word := str(value).strip().lower()) in ("ldpc", "ideal"):
        return word
    try:
        return values.real(name, value, 1, 10)
    except InputError:
        raise InputError(
            f"--ec must be ldpc, ideal or a factor between 1 and 10, got {values.quoted(value)}."
        ) from None


def biases(name: str, value: object) -> tuple[float, float]:
    from security.proofs.score_theorem import MIN_BIAS

    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    if len(parts) != 2:
        raise InputError(f"--biases takes Alice's and Bob's, as in 0.87,1; got {values.quoted(value)}.")
    alice, bob = values.real(name, parts[0], MIN_BIAS, 1 - MIN_BIAS), values.real(name, parts[1], MIN_BIAS, 1)
    if 1 - MIN_BIAS < bob < 1:
        raise InputError(f"--biases must give Bob at most {1 - MIN_BIAS}, or else 1; got {bob}.")
    return alice, bob


def allow(name: str, value: object) -> Any:
    from security.proofs.allowances import MAX_LEAK_STATES, Allowances

    if isinstance(value, Allowances):
        return value
    given, most = values.assignments(name, value), {"bias": 0.5, "crosstalk": 0.5, "leakage": 0.5}
    if unknown := given.keys() - {*most, "leak_states"}:
        raise InputError(f"--{name} takes bias, crosstalk, leakage and leak-states, got {values.quoted(min(unknown))}.")
    flaws: dict[str, Any] = {flaw: values.real(f"{name} {flaw}", given.get(flaw, 0), 0, most[flaw]) for flaw in most}
    if "leak_states" in given and "leakage" not in given:
        raise InputError(f"--{name} leak-states goes with --{name} leakage.")
    if flaws["leakage"]:
        if "leak_states" not in given:
            raise InputError(
                f"--{name} leakage needs --{name} leak-states too: the states of what leaks in one round beside its "
                "blank one, counting every mode in time and frequency."
            )
        flaws["leak_states"] = values.whole(f"{name} leak-states", given["leak_states"], 1, MAX_LEAK_STATES)
    return Allowances(**flaws)


def true(name: str, value: object) -> dict[str, list[Any]]:
    """For each figure, its value at the start of the run and at its end. A value may be a pair, Alice's and Bob's."""

    from sim.devices.sources import built_in

    units = {name: parameter.unit for source in built_in().values() for name, parameter in source.parameters().items()}

    def number(figure: str, given: object) -> float | list[float]:
        sides = values.split(given, ",")
        numbers = [values.quantity(f"true {figure}", side, units.get(figure, ""), -1e300, 1e300) for side in sides]
        return numbers[0] if len(numbers) == 1 else numbers

    figures = {}
    for figure, given in sorted(values.assignments(name, value).items()):
        ends = values.split(given, "..")
        if len(ends) not in (1, 2):
            raise InputError(f"--true {figure} takes one value, or FROM..TO; got {values.quoted(given)}.")
        figures[figure] = [number(figure, ends[0]), number(figure, ends[-1])]
    return figures


def code(name: str, value: object) -> Any:
    from sim.planning.code_file import matrix_of

    return matrix_of(value)


def bounds(name: str, value: object) -> str | list[Any]:
    """The name of a set of entropy lines, or a list of the user's own, which are still to be read."""
    given = list(value) if isinstance(value, list | tuple) else [value]
    words = [each for each in given if isinstance(each, str) and each.isalpha()]
    if not given or (words and len(given) > 1):
        raise InputError("--bounds takes either certified, or paper, or one or more files.")
    return values.one_of(name, words[0], ("certified", "paper")) if words else given
