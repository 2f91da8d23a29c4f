"""What each scenario option accepts, taken alone."""

import os
from collections.abc import Callable
from typing import Any

from security.entropy import MAX_CHSH, MAX_WIN
from security.lines import BOUNDS
from security.planner import MAX_ROUNDS, MIN_ROUNDS
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.provenance import ATTACKS
from sim.devices.inversion import parse_inversions
from sim.devices.measured import Measured
from sim.devices.models import PRESETS
from sim.devices.photonic.lossy import LossyQubits
from sim.devices.photonic.optics import Optics
from sim.devices.photonic.spdc import Spdc
from sim.devices.table import INPUT_PAIRS, TableDevice
from sim.planning.pace import event_rate_of
from sim.planning.protocols import PROTOCOLS

SOURCES: dict[str, type[Optics]] = {"qubits": LossyQubits, "spdc": Spdc}


def _chsh(name: str, value: object) -> float:
    number = values.real(name, value, -1e300, 1e300)
    hint = "that looks like a win probability, so use --win" if 0 < number <= 1 else ""
    return values.real(name, value, 1 + 1e-9, MAX_CHSH, hint=hint or "quantum devices reach 2√2 at most")


def _win(name: str, value: object) -> float:
    number = values.real(name, value, -1e300, 1e300)
    hint = "that looks like a CHSH value, so use --chsh" if 1 < number <= 4 else ""
    return values.real(
        name, value, 0.5, MAX_WIN, hint="no quantum device wins more often" if 0.5 < number <= 1 else hint
    )


def _efficiency(name: str, value: object) -> float | tuple[float, float]:
    """One for both sides, or Alice's and Bob's."""
    sides = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
    if len(sides) not in (1, 2):
        raise InputError(
            f"--efficiency takes one value, or Alice's and Bob's as in 0.9,0.95; got {values.quoted(value)}."
        )
    hint = "a comma parts Alice's from Bob's, so write a decimal point" if sides[1:] and sides[0] == "0" else ""
    alice, bob = (values.real(name, side, 0.01, 1, hint=hint) for side in (sides[0], sides[-1]))
    return alice if alice == bob else (alice, bob)


def _device(name: str, value: object) -> str | TableDevice | Measured:
    if isinstance(value, TableDevice | Measured):
        return value
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"--device must be a preset, a file or a sim.TableDevice, got {values.quoted(value)}.")
    text = str(os.fspath(value))
    if text.lower() not in PRESETS and not os.path.exists(text):  # noqa: PTH110  (Path.exists raises on long names)
        raise InputError(
            f"--device {values.quoted(text)} is neither a file nor one of the presets {', '.join(PRESETS)}."
        )
    return text.lower() if text.lower() in PRESETS else text


def _ec(name: str, value: object) -> str | float:
    if (word := str(value).strip().lower()) in ("ldpc", "ideal"):
        return word
    try:
        return values.real(name, value, 1, 10)
    except InputError:
        raise InputError(
            f"--ec must be ldpc, ideal or a factor between 1 and 10, got {values.quoted(value)}."
        ) from None


def _switch(name: str, value: object) -> bool:
    return values.one_of(name, value, ("true", "false")) == "true"


PARSERS: dict[str, Callable[[str, Any], Any]] = {
    "rounds": lambda name, value: values.whole(name, value, MIN_ROUNDS, MAX_ROUNDS),
    "protocol": lambda name, value: values.one_of(name, value, PROTOCOLS),
    "security": lambda name, value: values.one_of(name, value, ATTACKS),
    "proof": lambda name, value: values.one_of(name, value, ("published", "score")),
    "score": lambda name, value: values.one_of(name, value, ("chsh", "table")),
    "length": lambda name, value: values.one_of(name, value, ("fixed", "variable")),
    "noise": lambda name, value: values.real(name, value, 0, 0.5),
    "chsh": _chsh,
    "win": _win,
    "qber": lambda name, value: values.real(name, value, 0, 0.5),
    "efficiency": _efficiency,
    "source": lambda name, value: values.one_of(name, value, SOURCES),
    "dark_counts": lambda name, value: values.real(
        name, value, 0, 0.5, hint="give the chance of a false click in one round"
    ),
    "visibility": lambda name, value: values.real(name, value, 0, 1),
    "device": _device,
    "columns": lambda name, value: str(value),
    "no_click": lambda name, value: str(value),
    "key_input": lambda name, value: str(value),
    "sheet": lambda name, value: str(value),
    "decimal": lambda name, value: str(value),
    "values": lambda name, value: ",".join(map(str, value)) if isinstance(value, list) else str(value),
    "bit_order": lambda name, value: str(value),
    "minus_on": lambda name, value: values.one_of(name, value, INPUT_PAIRS),
    "negate": _switch,
    "invert": lambda name, value: parse_inversions(value),
    "gamma": lambda name, value: values.real(name, value, 1e-9, 0.999),
    "flip": lambda name, value: values.real(name, value, 0, 0.5),
    "soundness": lambda name, value: values.real(name, value, 1e-100, 0.999, hint="write it as in 1e-6"),
    "completeness": lambda name, value: values.real(name, value, 1e-15, 0.999),
    "ec": _ec,
    "ec_max": lambda name, value: values.whole(name, value, 0, 10**16),
    "tag_bits": lambda name, value: values.whole(name, value, 1, 1000),
    "bounds": lambda name, value: values.one_of(name, value, BOUNDS),
    "event_rate": lambda name, value: event_rate_of(value),
}
