"""A scenario: the options that a plan is made from, checked together; and the TOML file that can hold them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from ec.codes.matrix import ParityMatrix
from security.forecast.closed_forms import MAX_CHSH
from security.proofs.allowances import Allowances
from security.proofs.claim_file import MAX_ROUNDS, MIN_ROUNDS
from security.proofs.entropy import chsh_of_win
from security.proofs.signs import Signs
from security.search.lines import PAPER_LINES, Bounds, tabulated_flips
from security.search.rates import ONE_BASIS
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.files import PathLike, read_flat_toml
from sim.basics.in_memory import InMemory
from sim.basics.options import declared, defaults, parsed, part
from sim.devices.labelling import Labelling
from sim.devices.measured import Measured
from sim.devices.models import PRESETS, from_figures, werner
from sim.devices.parameter import SHORT_FORMS
from sim.devices.source import Source
from sim.devices.sources import built_in
from sim.devices.table import TableDevice
from sim.planning.correction import Model
from sim.planning.options import DeviceOptions, LabellingOptions, ReadingOptions, ScenarioOptions, SourceOptions
from sim.planning.own_bounds import own_bounds
from sim.planning.protocols import PROTOCOLS, Protocol

_DESCRIPTIONS = ("noise", "chsh", "win", "device")
"""The options that each describe a whole device, as does a source."""
_SIZES = ("rounds", "duration", "key_bits")
"""The options that each say how long a run is."""
_KEPT_FOR_LOGS = ("values", "no_click", "key_input")
"""The options for reading a file that a plan keeps for the logs of its run, beside --invert."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """The options that a plan is made from, parsed and checked together. `ScenarioOptions` says what each means."""

    # Just one of these three is not None.
    rounds: int | None
    duration: float | None
    key_bits: int | None
    event_rate: float | None
    protocol: str

    # The first of these that is not None describes the device.
    device: str | InMemory | Measured | TableDevice | None
    chsh: float | None
    win: float | None
    """If this is given, `chsh` follows from it."""
    source: Source | None
    noise: float
    qber: float | None

    security: str
    proof: str
    score: str | None
    length: str
    soundness: float
    completeness: float
    allow: Allowances
    bounds: Bounds
    gamma: float | None
    biases: tuple[float, float] | None
    flip: float | None
    ec: Model
    code: ParityMatrix | None
    ec_max: int | None
    tag_bits: int | None

    signs: Signs
    """How the logs of the run will be read."""
    reading: dict[str, Any]
    """The `ReadingOptions` that are given, for the file of the device."""
    assured: bool
    """A variable length is to be long in nearly all runs, and not just on average."""
    demands_completeness: bool
    """A variable length must meet the `completeness`."""

    @classmethod
    def of(cls, **options: Any) -> "Scenario":
        """Check the options. Those that are None are left out, and `scenario` names a file with further ones."""
        given, usual = parsed(ScenarioOptions, merged_options(options)), defaults(ScenarioOptions)
        protocol = PROTOCOLS[given.setdefault("protocol", "biased" if "biases" in given else usual["protocol"])]
        if "biases" in given and not protocol.biased:
            raise InputError(f"--biases goes with --protocol biased; {protocol.name} fixes its own inputs.")
        _fix_by_protocol(given, protocol)
        _settle_device(given)
        _settle_proof(given, protocol)
        _settle_bounds(given)
        _settle_code(given, protocol)
        _settle_size(given)
        if "win" in given:
            given["chsh"] = chsh_of_win(given["win"])
        options = usual | {"allow": Allowances()} | given
        signs = Signs(
            **part(LabellingOptions, options),
            invert=list(map(str, given.get("invert", ()))),
            **{name: given[name] for name in _KEPT_FOR_LOGS if name in given},
        )
        return cls(
            **{name: value for name, value in options.items() if name in cls.__dataclass_fields__},
            signs=signs,
            reading=part(ReadingOptions, given),
            assured="key_bits" in given,
            demands_completeness="completeness" in given and given.get("length") == "variable",
        )

    def but(self, **changes: Any) -> "Scenario":
        """This scenario with some options changed. A new size of the run replaces the old one, of whichever kind."""
        sizes: dict[str, Any] = dict.fromkeys(_SIZES) if changes.keys() & set(_SIZES) else {}
        return replace(self, **sizes | changes)

    @property
    def model(self) -> Source:
        """The `source`, where there must be one."""
        assert self.source
        return self.source

    def fixed_device(self) -> TableDevice | None:
        """The device; None for a source, whose settings are still to be chosen. A file must have been read before."""
        if isinstance(self.device, TableDevice):
            return self.device
        if isinstance(self.device, Measured):
            return self.device.device(self.qber, self.definition.key_bases)
        if isinstance(self.device, str):
            return from_figures(PRESETS[self.device].chsh, PRESETS[self.device].qber, self.device)
        if self.chsh is not None and self.qber is not None:
            return from_figures(self.chsh, self.qber)
        return None if self.source else werner(self.noise)

    def rounds_at(self, source_rate: float | None) -> float:
        """The run's rounds, for a source with this event rate. A duration gives a number that is not whole."""
        if self.duration is None:
            return float(self.rounds or MAX_ROUNDS)
        rounds = self.duration * (self.event_rate or source_rate or 0)
        if rounds > MAX_ROUNDS:
            raise InputError(f"--duration gives {rounds:.3g} rounds, and the limit is 1e15.")
        return max(rounds, MIN_ROUNDS)

    @property
    def definition(self) -> Protocol:
        return PROTOCOLS[self.protocol].allowing(self.allow)

    @property
    def labelling(self) -> Labelling:
        return Labelling(self.signs.minus_on, self.signs.negate)

    def value_of(self, name: str) -> Any:
        """The value of an option or of a parameter of the source. A pair of equal values is given as one."""
        if name.startswith("allow_"):
            return getattr(self.allow, name.removeprefix("allow_"))
        value = self.source.values[name] if self.source and name in self.source.values else getattr(self, name)
        if hasattr(value, "to_dict"):
            return str(value)
        if value == inf:
            return "infinite"
        return value[0] if isinstance(value, tuple) and len(set(value)) == 1 else value

    def plan_key(self) -> str:
        """Equal for scenarios whose plans differ in no more than their pace and their source's stated parameters."""
        options = {name: value for name, value in vars(self).items() if name not in self.idle_options()}
        if not self.duration:
            options["event_rate"] = bool(self.event_rate)
        if isinstance(self.device, Measured | TableDevice):
            options["device"] = id(self.device)
        if source := self.source:  # it is known by what it does, at its start and away from there
            probes = [source.start, source.start + np.sin(np.arange(len(source.start)) + 1) / 9]
            effects = [
                (source.table_at(probe).tolist(), self.rounds_at(source.event_rate_at(probe))) for probe in probes
            ]
            options["source"] = type(source), effects
        return repr(sorted(options.items()))

    def idle_options(self) -> dict[str, str]:
        """The options that change nothing in this scenario, each with the reason."""
        idle: dict[str, str] = {}
        if not self.definition.has_key_rounds:
            names = ("ec", "ec_max", "gamma", "flip", "qber")
            idle |= dict.fromkeys(names, f"--protocol {self.protocol} has no key rounds")
        elif isinstance(self.device, Measured) and self.device.table[0, 0].any() and not self.definition.key_bases[1]:
            idle["qber"] = f"the device's file has the key rounds of --protocol {self.protocol}"
        if self.proof == "score":
            idle["bounds"] = "--proof score proves its own entropy bound"
        elif self.protocol == ONE_BASIS:
            idle["bounds"] = f"the theorem for --protocol {self.protocol} uses no entropy lines"
        return idle


def warn_of_idle_options(given: Collection[str], scenarios: Sequence[Scenario]) -> None:
    """Name the given options that change nothing in any of these scenarios."""
    for name in given:
        if scenarios and all(name in scenario.idle_options() for scenario in scenarios):
            values.warn_of_no_effect(name, scenarios[0].idle_options()[name])


def merged_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are given, over those of the file that `scenario` names. Short forms are moved into `set`."""
    given = _with_one_set({name: value for name, value in options.items() if value is not None})
    stored = _with_one_set(_read_file(given.pop("scenario"))) if "scenario" in given else {}
    names_source = "source" in given or "efficiency" in given.get("set", ())
    if names_source or given.keys() & set(_DESCRIPTIONS):  # a device among the options replaces the file's
        groups = (DeviceOptions, SourceOptions, ReadingOptions, LabellingOptions)
        kept: set[str] = set()
        if names_source:
            kept = {"source", "set"}
        elif given.keys() & {"chsh", "win"}:
            kept = {"qber"}
        replaced = {name for group in groups for name in declared(group)} - kept
        stored = {name: value for name, value in stored.items() if name not in replaced}
    if given.keys() & set(_SIZES):
        stored = {name: value for name, value in stored.items() if name not in _SIZES}
    for name in ("set", "allow"):
        if name in given:
            given[name] = values.assignments(name, stored.get(name, {})) | values.assignments(name, given[name])
    return stored | given


def _with_one_set(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with all parameters of the source in one dict, `set`."""
    pairs = values.assignments("set", options.pop("set", ()))
    for name in SHORT_FORMS:
        if name in options and name in pairs:
            raise InputError(f"{values.flag(name)} is short for {values.flag('set ' + name)}; give only one of them.")
        if name in options:
            pairs[name] = options.pop(name)
    return options | {"set": pairs} if pairs else options


def _read_file(path: PathLike) -> dict[str, Any]:
    data = read_flat_toml(path)
    options: dict[str, Any] = {}
    known = [name for name in declared(ScenarioOptions) if name != "scenario"]
    for key, value in data.items():
        name = key.replace("-", "_")
        if name not in known:
            raise InputError(
                f"{path} has the unknown key {values.quoted(key)}; {values.suggestion(name.lower(), known)}"
            )
        if name in options:
            raise InputError(f"{path} sets {name} twice, once with - and once with _; remove one.")
        options[name] = value
    if isinstance(device := options.get("device"), str) and device.lower() not in PRESETS:
        options["device"] = str(Path(path).parent / device)
    if isinstance(options.get("code"), str):
        options["code"] = str(Path(path).parent / options["code"])
    if isinstance(bounds := options.get("bounds"), str | list):
        named = map(str, [bounds] if isinstance(bounds, str) else bounds)
        options["bounds"] = [name if name.isalpha() else str(Path(path).parent / name) for name in named]
    if isinstance(parameters := options.get("set"), dict) and isinstance(parameters.get("file"), str):
        parameters["file"] = str(Path(path).parent / parameters["file"])
    return options


def _fix_by_protocol(given: dict[str, Any], protocol: Protocol) -> None:
    for name, value in protocol.fixes.items():
        if given.get(name):
            raise InputError(
                f"--protocol {protocol.name} only tests, and flips and corrects nothing; leave out {values.flag(name)}."
            )
        if value is not None:
            given[name] = value
    if not protocol.has_key_rounds and given.keys() & {"chsh", "win"}:  # then a Werner state's error rate will do
        chsh = given["chsh"] if "chsh" in given else chsh_of_win(given["win"])
        given.setdefault("qber", max(0.0, (1 - chsh / MAX_CHSH) / 2))


def _settle_device(given: dict[str, Any]) -> None:
    """Check that the options describe one device, and build its source if it has one."""
    chosen = [values.flag(name) for name in _DESCRIPTIONS if name in given]
    if given.keys() & {"source", "set"}:
        parameters, source = given.pop("set", {}), given.get("source", built_in()["qubits"])
        first = "source" if "source" in given else next(iter(parameters))
        chosen.append(values.flag(first if first in ("source", *SHORT_FORMS) else "set"))
        given["source"] = source.but(**parameters) if isinstance(source, Source) else source(**parameters)
    if len(chosen) > 1:
        raise InputError(f"{' and '.join(chosen)} each describe a device; give only one of them.")
    by_figures = chosen in (["--chsh"], ["--win"])
    from_file = isinstance(given.get("device"), str | Measured | InMemory) and given["device"] not in PRESETS
    if by_figures and "qber" not in given:
        raise InputError(f"{chosen[0]} needs --qber too, the error rate of the key rounds.")
    if "qber" in given and not (by_figures or from_file):
        raise InputError("--qber goes with --chsh, --win or a --device file; other devices fix their own error rate.")
    reading = [name for name in declared(ReadingOptions) if name in given and name not in ("invert", *_KEPT_FOR_LOGS)]
    if reading and not from_file:
        raise InputError(f"{values.flag(reading[0])} says how to read a --device file; give one, or leave it out.")


def _settle_bounds(given: dict[str, Any]) -> None:
    if not isinstance(given.get("bounds"), list):
        return
    given["bounds"] = own_bounds(given["bounds"], given.get("flip", 0.0))
    if given.get("flip") not in (None, *(flips := tabulated_flips(given["bounds"]))):
        listed = ", ".join(f"{flip:g}" for flip in flips)
        raise InputError(f"your --bounds are for --flip {listed} only, got {given['flip']:g}.")


def _settle_code(given: dict[str, Any], protocol: Protocol) -> None:
    """A matrix is made for one error rate, so flips are not added unasked. The factor is for `planner_for`."""
    if "code" not in given:
        return
    if not protocol.corrected:
        raise InputError(f"--protocol {protocol.name} corrects no errors; leave out --code.")
    if clash := [name for name in ("ec", "ec_max") if name in given]:
        raise InputError(f"--code sets the cap of error correction; leave out {values.flag(clash[0])}.")
    given["ec"] = 1.1
    given.setdefault("flip", min(tabulated_flips(given.get("bounds", "certified"))))


def _settle_size(given: dict[str, Any]) -> None:
    if isinstance(name := given.get("device"), str) and name in PRESETS:
        given.setdefault("event_rate", PRESETS[name].event_rate)
    sizes = [values.flag(name) for name in _SIZES if name in given]
    if len(sizes) > 1:
        raise InputError(f"{' and '.join(sizes)} each say how long the run is; give only one of them.")
    source = given.get("source")
    if "duration" in given and not (given.get("event_rate") or (source and source.event_rate_at(source.start))):
        raise InputError("--duration needs the rounds a second, which this device does not have; give --event-rate.")
    if sizes:
        given.setdefault("rounds", None)


def _settle_proof(given: dict[str, Any], protocol: Protocol) -> None:
    """Choose the theorem that the options leave open, and refuse what no theorem covers."""
    variable = given.get("length") == "variable"
    proof = given.setdefault("proof", "score" if given.keys() & {"score", "allow"} or variable else protocol.proofs[0])
    if "allow" in given and (proof != "score" or "score" not in protocol.proofs):
        raise InputError(
            "--allow needs the score theorem, as the published ones assume perfect input randomness and sealed "
            f"devices; {'leave out --proof' if 'score' in protocol.proofs else 'choose another --protocol'}."
        )
    if proof not in protocol.proofs:
        raise InputError(f"--protocol {protocol.name} has no {proof} theorem; it takes --proof {protocol.proofs[0]}.")
    if proof == "score":
        for name, usual in (("security", "general"), ("bounds", "certified")):
            if given.setdefault(name, usual) != usual:
                raise InputError(
                    "--proof score holds against general attacks and proves its own bounds; "
                    f"leave out {values.flag(name)}."
                )
        by_figures = given.keys() & {"chsh", "win"} or given.get("device") in tuple(PRESETS)
        given.setdefault("score", "chsh" if by_figures else "table")
        return
    if "score" in given:
        raise InputError("--score goes with --proof score; the published theorems count wins and losses.")
    if variable:
        raise InputError("--length variable goes with --proof score; the published theorems fix the length beforehand.")
    if given.setdefault("security", protocol.securities[0]) not in protocol.securities:
        raise InputError(
            f"--protocol {protocol.name} has no theorem for {given['security']} attacks: {protocol.no_theorem}; "
            f"use --security {protocol.securities[0]}."
        )
    if given.get("bounds") == "paper" and protocol.name != ONE_BASIS and given.get("flip") not in (None, *PAPER_LINES):
        flips = ", ".join(f"{flip:g}" for flip in PAPER_LINES)
        raise InputError(
            f"--bounds paper has lines for --flip {flips} only, got {given['flip']}; use --bounds certified."
        )
