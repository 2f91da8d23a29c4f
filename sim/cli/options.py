"""Options that several commands share. Values stay text here, and the library checks them."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sim.basics.errors import InputError

if TYPE_CHECKING:
    from sim.planning.plan import Plan


def option(name: str, metavar: str, text: str) -> Any:
    return typer.Option("--" + name.rstrip("_").replace("_", "-"), metavar=metavar, help=text, show_default=False)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of the report.")]
PlanFile = Annotated[Path | None, option("plan", "FILE", "Use the output of `plan --json`, checked again.")]
HasherName = Annotated[str, option("hasher", "NAME", "fast, or galois: slow, with the same bits.  [default: fast]")]
Sweeps = Annotated[list[str] | None, option("sweep", "NAME=A,B", "Vary a numeric option. May be given several times.")]
MoreSweeps = Annotated[list[str] | None, typer.Argument(hidden=True, metavar="[NAME=A,B]")]
Options = dict[str, Any]

LOG = {
    "columns": ("MAP", "Columns of a lab file, by name or position from 1: x=setA,y=setB,a=3,b=4, or count=3:4:5:6."),
    "no_click": ("VALUE", "The value that marks a missed detection in a lab file."),
    "key_input": ("Y", "Which of Bob's three inputs is for key rounds; or with Alice's, as in x=2,y=3."),
    "sheet": ("NAME", "The sheet, member or array of a lab file, or the number of a table of counts within it."),
    "values": ("MAP…", "The labels of 0 and 1 in a lab file, where they have no natural order: a=+:-,y=W:V."),
    "invert": ("OUTPUT[:COLUMN=VALUE]…", "Turn over a or b in a lab file: always, or in some rows, as b:y=1,herald=2."),
    "decimal": ("MARK", "point or comma, where a count such as 8.125 has two readings."),
}
TABLE = {"bit_order": ("ORDER", "ab or ba: whose bit is first in a string.  [default: ba in histograms, as in Qiskit]")}
LABELLING = {
    "minus_on": ("XY", "The inputs whose correlator has the minus sign.  [default: 11]"),
    "negate": ("", "Take the CHSH expression with the opposite overall sign."),
}
PACE = {"event_rate": ("HZ", "Rounds a second, to turn rounds into time.")}
_EXPERIMENT = {
    "rounds": ("N", "Number of rounds, as in 1e7.  [default: 2e6]"),
    "protocol": ("NAME", "sifted, preshared, coordinated, single-basis, biased, or randomness.  [default: sifted]"),
    "scenario": ("FILE", "TOML file with these names; options override it."),
}
_DEVICE = {
    "noise": ("Q", "Werner-state device, as in 0.02 or 2%.  [default: 0.02]"),
    "chsh": ("S", "Device with this CHSH value; needs --qber."),
    "win": ("W", "Device with this win probability; needs --qber."),
    "qber": ("Q", "Error rate of the key rounds."),
    "device": ("NAME|FILE", "delft-2015, munich-2017, oxford-2022, a table of probabilities, or lab data."),
}
_PHOTONIC = {
    "efficiency": ("ETA[,ETA]", "Photonic device with this detection efficiency, or with Alice's and Bob's."),
    "source": ("KIND", "With --efficiency: qubits, or spdc with its multiple pairs.  [default: qubits]"),
    "dark_counts": ("P", "With --efficiency: chance of a false click, a detector and round.  [default: 0]"),
    "visibility": ("V", "With --efficiency: weight of the pure state against white noise.  [default: 1]"),
}
_SECURITY = {
    "security": ("ATTACKS", "general or collective.  [default: the strongest that the protocol has]"),
    "proof": ("NAME", "published, or score for longer keys.  [default: published, where the protocol has it]"),
    "score": ("KIND", "chsh, or table for every outcome.  [default: chsh for a device given by S, else table]"),
    "length": ("KIND", "fixed, or variable: as long as the run has earned.  [default: fixed]"),
    "soundness": ("E", "Bound on the key's distance from an ideal one.  [default: 1e-6]"),
    "completeness": ("E", "Bound on the honest abort probability.  [default: 1e-2]"),
    "bounds": ("SET", "Entropy lines: certified or paper.  [default: certified]"),
}
_BY_HAND = {
    "gamma": ("G", "Test probability.  [default: optimised]"),
    "flip": ("P", "Noisy preprocessing.  [default: optimised]"),
    "ec": ("MODEL", "ldpc (what our decoder needs), ideal, or a factor such as 1.1.  [default: ldpc]"),
    "ec_max": ("BITS", "Set the cap on error correction by hand."),
    "tag_bits": ("T", "Set the length of the equality hash by hand."),
}
SCENARIO = _EXPERIMENT | PACE | _DEVICE | _PHOTONIC | _SECURITY | _BY_HAND | LOG | TABLE | LABELLING
DEVIATION = {
    "true_noise": ("Q", "The real device is a Werner state with this noise."),
    "adversary": ("NAME", "The real device is Eve's: lhv, burst, memory or optimal."),
    "lhv_fraction": ("F", "Share of local rounds for lhv and burst.  [default: the most that cannot be seen]"),
}
SITE = {
    "as_": ("PARTY", "Be one of two sites, alice or bob, with your own log."),
    "listen": ("[HOST:]PORT", "Wait for the other site here.  [default host: 127.0.0.1]"),
    "connect": ("HOST:PORT", "Call the other site there, and wait until it listens."),
    "auth_key": ("FILE", "Your copy of the shared authentication key. A run spends 1,024 bits."),
    "timeout": ("SECONDS", "How long to wait for the other site.  [default: 60, and 1 for each 1e6 rounds]"),
}
KEYS = {
    "key_format": ("FORMAT", "raw, hex or etsi.  [default: raw]"),
    "key_size": ("BITS", "Size of each key in an etsi container.  [default: 256]"),
    "force": ("", "Replace keys that are already in --out."),
}
SUBJECTS = {
    "The experiment": [*_EXPERIMENT, *PACE],
    "The device": [*_DEVICE],
    "A photonic device": [*_PHOTONIC],
    "Security": [*_SECURITY],
    "Tests, flips and error correction": [*_BY_HAND],
    "A real device unlike the planned one": [*DEVIATION],
    "Two sites": [*SITE],
    "Reading a lab file": [*LOG, *TABLE, *LABELLING],
    "Recording and replaying": ["record", "record_alice", "record_bob", "replay", "trial", "task"],
}
"""The headings of `--help`, with the options under each."""


def with_groups(**groups: dict[str, tuple[str, str]]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace each named parameter by a group of options. The command gets those that were given, as a dict."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        parameters = []
        for own in inspect.signature(command).parameters.values():
            if own.name not in groups:
                parameters.append(own.replace(kind=own.KEYWORD_ONLY))
            for name, (metavar, text) in groups.get(own.name, {}).items():
                value: Any = list[str] if metavar.endswith("…") else str  # such an option may be repeated
                kind: Any = Annotated[value | None if metavar else bool, option(name, metavar.rstrip("…"), text)]
                parameters.append(
                    inspect.Parameter(name, own.KEYWORD_ONLY, default=None if metavar else False, annotation=kind)
                )

        @functools.wraps(command)
        def wrapper(**given: Any) -> None:
            bundles = {group: {name: given.pop(name) for name in names} for group, names in groups.items()}
            command(
                **given,
                **{
                    group: {k: v for k, v in bundle.items() if v not in (None, False, [])}
                    for group, bundle in bundles.items()
                },
            )

        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def chosen_plan(options: Options, file: Path | None) -> "Plan":
    from sim import scenarios
    from sim.basics.values import flag
    from sim.planning.plan import Plan

    if file is None:
        return scenarios.plan(**options)
    if options:
        raise InputError(f"--plan fixes {flag(next(iter(options)))} already; give either the plan or scenario options.")
    return Plan.load(file)
