"""The scenario options: their defaults, which go together, and the TOML file that can hold them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from security.entropy import MAX_CHSH, chsh_of_win
from security.lines import PAPER_LINES
from security.theorems import THEOREMS
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike, read_flat_toml
from sim.devices.inversion import Inversion
from sim.devices.labelling import Labelling
from sim.devices.measured import Measured
from sim.devices.models import PRESETS
from sim.devices.photonic.optics import Optics
from sim.devices.table import TableDevice
from sim.planning.option_values import PARSERS, SOURCES
from sim.planning.protocols import PROTOCOLS, Protocol

_DEVICE_OPTIONS = ("noise", "chsh", "win", "efficiency", "device")
NUMERIC_OPTIONS = (
    "rounds",
    "noise",
    "chsh",
    "win",
    "qber",
    "efficiency",
    "dark_counts",
    "visibility",
    "gamma",
    "flip",
    "soundness",
    "completeness",
    "ec",
    "ec_max",
    "tag_bits",
    "event_rate",
)
_PHOTONIC_OPTIONS = ("source", "dark_counts", "visibility")
READING_OPTIONS = ("columns", "no_click", "key_input", "sheet", "decimal", "values", "bit_order")


@dataclass(frozen=True, kw_only=True)
class Scenario:
    rounds: int = 2_000_000
    protocol: str = "sifted"
    security: str = "general"
    proof: str = "published"
    score: str | None = None
    length: str = "fixed"
    noise: float | None = None
    chsh: float | None = None
    win: float | None = None
    qber: float | None = None
    efficiency: float | tuple[float, float] | None = None
    source: str = "qubits"
    dark_counts: float = 0.0
    visibility: float = 1.0
    device: str | TableDevice | Measured | None = None
    columns: str | None = None
    no_click: str | None = None
    key_input: str | None = None
    sheet: str | None = None
    decimal: str | None = None
    values: str | None = None
    bit_order: str | None = None
    minus_on: str = "11"
    negate: bool = False
    invert: tuple[Inversion, ...] = ()
    gamma: float | None = None
    flip: float | None = None
    soundness: float = 1e-6
    completeness: float = 1e-2
    ec: str | float = "ldpc"
    ec_max: int | None = None
    tag_bits: int | None = None
    bounds: str = "certified"
    event_rate: float | None = None

    @classmethod
    def of(cls, **options: Any) -> "Scenario":
        """Check the options. Those that are None are left out, and `scenario` names a file with further ones."""
        given = merged_options(options)
        parsed = {name: PARSERS[name](name, value) for name, value in given.items()}
        protocol = PROTOCOLS[parsed.get("protocol", cls.protocol)]
        if protocol.expands:
            parsed |= _for_expansion(parsed)
        _check_device(parsed)
        needs_score = "score" in parsed or parsed.get("length") == "variable"
        parsed.setdefault("proof", "score" if needs_score else protocol.proofs[0])
        _check_proof(parsed, protocol)
        if parsed["proof"] == "score":
            by_figures = parsed.keys() & {"chsh", "win"} or parsed.get("device") in tuple(PRESETS)
            parsed.setdefault("score", "chsh" if by_figures else "table")
            return cls(**parsed)
        parsed.setdefault("security", protocol.securities[0])
        scenario = cls(**parsed)
        if scenario.security not in protocol.securities:
            raise InputError(
                f"--protocol {protocol.name} has no theorem for {scenario.security} attacks: {protocol.no_theorem}; "
                f"use --security {protocol.securities[0]}."
            )
        needs_line = scenario.bounds == "paper" and THEOREMS[protocol.name, scenario.security].uses_lines
        if needs_line and scenario.flip not in (None, *PAPER_LINES):
            flips = ", ".join(f"{flip:g}" for flip in PAPER_LINES)
            raise InputError(
                f"--bounds paper has lines for --flip {flips} only, got {scenario.flip}; use --bounds certified."
            )
        return scenario

    def idle_options(self) -> dict[str, str]:
        """The options that change nothing in this scenario, each with the reason."""
        idle: dict[str, str] = {}
        if PROTOCOLS[self.protocol].expands:
            idle |= dict.fromkeys(("ec", "ec_max", "gamma", "flip", "qber"), "--protocol randomness has no key rounds")
        if self.proof == "score":
            idle["bounds"] = "--proof score proves its own entropy bound"
        elif not THEOREMS[self.protocol, self.security].uses_lines:
            idle["bounds"] = f"the theorem for --protocol {self.protocol} uses no entropy lines"
        return idle

    @property
    def labelling(self) -> Labelling:
        return Labelling(self.minus_on, self.negate)

    @property
    def optics(self) -> Optics | None:
        if self.efficiency is None:
            return None
        both = self.efficiency if isinstance(self.efficiency, tuple) else (self.efficiency, self.efficiency)
        return SOURCES[self.source](efficiency=both, dark_counts=self.dark_counts, visibility=self.visibility)


def warn_of_idle_options(given: Collection[str], scenarios: Sequence[Scenario]) -> None:
    """Name the given options that change nothing in any of these scenarios."""
    for name, reason in scenarios[0].idle_options().items() if scenarios else ():
        if name in given and all(name in scenario.idle_options() for scenario in scenarios):
            values.warn_of_no_effect(name, reason)


def merged_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are given, over those of the file that `scenario` names."""
    given = {name: value for name, value in options.items() if value is not None}
    stored = _read_file(given.pop("scenario")) if "scenario" in given else {}
    for name in given.keys() - PARSERS.keys():
        raise InputError(f"{values.quoted(name)} is not a scenario option; {values.suggestion(name, PARSERS)}")
    if chosen := given.keys() & set(_DEVICE_OPTIONS):  # a device among the options replaces the file's
        replaced = (
            *_DEVICE_OPTIONS,
            *READING_OPTIONS,
            "minus_on",
            "negate",
            "invert",
            *(() if chosen & {"chsh", "win"} else ("qber",)),
            *(() if "efficiency" in chosen else _PHOTONIC_OPTIONS),
        )
        stored = {name: value for name, value in stored.items() if name not in replaced}
    return stored | given


def _read_file(path: PathLike) -> dict[str, Any]:
    data = read_flat_toml(path)
    options: dict[str, Any] = {}
    for key, value in data.items():
        name = key.replace("-", "_")
        if name not in PARSERS:
            raise InputError(
                f"{path} has the unknown key {values.quoted(key)}; {values.suggestion(name.lower(), PARSERS)}"
            )
        if name in options:
            raise InputError(f"{path} sets {name} twice, once with - and once with _; remove one.")
        options[name] = value
    if isinstance(device := options.get("device"), str) and device.lower() not in PRESETS:
        options["device"] = str(Path(path).parent / device)
    return options


def _for_expansion(parsed: Mapping[str, Any]) -> dict[str, Any]:
    """What --protocol randomness fixes. It has no key rounds, so a device given by S gets those of a Werner state."""
    for name in ("gamma", "flip", "ec_max", "tag_bits"):
        if parsed.get(name):
            raise InputError(
                f"--protocol randomness only tests, and flips and corrects nothing; leave out {values.flag(name)}."
            )
    fixed = {"gamma": 1.0, "flip": 0.0}
    if parsed.keys() & {"chsh", "win"}:
        chsh = parsed["chsh"] if "chsh" in parsed else chsh_of_win(parsed["win"])
        return fixed | {"qber": parsed.get("qber", max(0.0, (1 - chsh / MAX_CHSH) / 2))}
    return fixed


def _check_proof(parsed: Mapping[str, Any], protocol: Protocol) -> None:
    if parsed["proof"] not in protocol.proofs:
        raise InputError(
            f"--protocol {protocol.name} has no {parsed['proof']} theorem; it takes --proof {protocol.proofs[0]}."
        )
    if parsed["proof"] == "published" and "score" in parsed:
        raise InputError("--score goes with --proof score; the published theorems count wins and losses.")
    if parsed["proof"] == "published" and parsed.get("length") == "variable":
        raise InputError("--length variable goes with --proof score; the published theorems fix the length beforehand.")
    for name, usual in (("security", "general"), ("bounds", "certified")):
        if parsed["proof"] == "score" and parsed.get(name, usual) != usual:
            raise InputError(
                f"--proof score holds against general attacks and proves its own bounds; leave out {values.flag(name)}."
            )


def _check_device(parsed: Mapping[str, Any]) -> None:
    chosen = [name for name in _DEVICE_OPTIONS if name in parsed]
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(map(values.flag, chosen))} each describe a device; give only one of them.")
    by_figures = chosen in (["chsh"], ["win"])
    from_file = isinstance(parsed.get("device"), str | Measured) and parsed["device"] not in PRESETS
    if by_figures and "qber" not in parsed:
        raise InputError(f"{values.flag(chosen[0])} needs --qber too, the error rate of the key rounds.")
    if "qber" in parsed and not (by_figures or from_file):
        raise InputError("--qber goes with --chsh, --win or a --device file; other devices fix their own error rate.")
    for name in parsed.keys() & set(() if "efficiency" in parsed else _PHOTONIC_OPTIONS):
        raise InputError(f"{values.flag(name)} describes a photonic device; give its --efficiency too.")
    for name in parsed.keys() & set(() if from_file else READING_OPTIONS):
        raise InputError(f"{values.flag(name)} says how to read a --device file; give one, or leave it out.")


assert list(PARSERS) == [field.name for field in fields(Scenario)]
