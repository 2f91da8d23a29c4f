"""Every option that several commands share, declared once. A group's docstring is its heading in `--help`.

This file loads nothing heavy, so that `--help` answers at once.
"""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Annotated, TypedDict

from sim.basics.options import Option
from sim.basics.provenance import ATTACKS
from sim.planning import option_values as read
from sim.planning.option_values import one_of, real, text, whole

if TYPE_CHECKING:
    from sim.devices.base import Device
    from sim.devices.source import Source

Number = float | str | None
"""A number, or its text, as in "1e7" or "2%"."""
Word = str | None
File = str | PathLike[str] | None


class PaceOptions(TypedDict, total=False):
    """The experiment"""

    event_rate: Annotated[
        Number, Option("HZ", "Rounds a second, to turn rounds into time.", read.event_rate, sweeps=True)
    ]


class ExperimentOptions(TypedDict, total=False):
    """The experiment"""

    rounds: Annotated[Number, Option("N", "Number of rounds, as in 1e7.", read.rounds, "2e6", sweeps=True)]
    duration: Annotated[
        Number,
        Option(
            "T", "In place of --rounds: seconds, or 90min, 8h, 25d. Needs an event rate.", read.duration, sweeps=True
        ),
    ]
    key_bits: Annotated[
        Number,
        Option("L", "In place of --rounds: the shortest run that gives L net bits.", whole(1, 10**15), sweeps=True),
    ]
    protocol: Annotated[
        Word,
        Option(
            "NAME",
            "sifted, preshared, coordinated, single-basis, biased, or randomness.",
            read.protocol,
            "sifted",
            sweeps=True,
        ),
    ]
    scenario: Annotated[File, Option("FILE", "TOML file with these names; options override it.")]


class DeviceOptions(TypedDict, total=False):
    """The device"""

    noise: Annotated[Number, Option("Q", "Werner-state device, as in 0.02 or 2%.", real(0, 0.5), "0.02", sweeps=True)]
    chsh: Annotated[Number, Option("S", "Device with this CHSH value; needs --qber.", read.chsh, sweeps=True)]
    win: Annotated[Number, Option("W", "Device with this win probability; needs --qber.", read.win, sweeps=True)]
    qber: Annotated[Number, Option("Q", "Error rate of the key rounds.", real(0, 0.5), sweeps=True)]
    device: Annotated[
        "File | Device",
        Option("NAME|FILE", "A preset of `diqkd devices`, a table of probabilities, or lab data.", read.device),
    ]


class SourceOptions(TypedDict, total=False):
    """A physical model of the device"""

    source: Annotated[
        "Word | Source | type[Source]",
        Option("KIND", "A source of `diqkd devices`; the planner chooses its settings.", read.source, unset="qubits"),
    ]
    set: Annotated[
        Mapping[str, object] | Sequence[str] | None,
        Option("NAME=VALUE", "A parameter of the source. May be repeated.", repeats=True),
    ]
    efficiency: Annotated[
        Number | Sequence[float | str],
        Option("ETA[,ETA]", "Short for --set efficiency=ETA: the chance to detect a photon, or Alice's and Bob's."),
    ]
    dark_counts: Annotated[Number, Option("P", "Short for --set dark-counts=P: the chance of a false click.")]
    visibility: Annotated[Number, Option("V", "Short for --set visibility=V.")]


class SecurityOptions(TypedDict, total=False):
    """Security"""

    security: Annotated[
        Word, Option("ATTACKS", "general or collective.", one_of(*ATTACKS), unset="the strongest that the protocol has")
    ]
    proof: Annotated[
        Word,
        Option(
            "NAME",
            "published, or score for longer keys.",
            one_of("published", "score"),
            unset="published, where the protocol has it",
        ),
    ]
    score: Annotated[
        Word,
        Option(
            "KIND",
            "chsh, or table for every outcome.",
            one_of("chsh", "table"),
            unset="chsh for a device given by S, else table",
        ),
    ]
    length: Annotated[
        Word, Option("KIND", "fixed, or variable: as long as the run has earned.", one_of("fixed", "variable"), "fixed")
    ]
    soundness: Annotated[
        Number,
        Option(
            "E",
            "Bound on the key's distance from an ideal one.",
            real(1e-100, 0.999, "write it as in 1e-6"),
            "1e-6",
            sweeps=True,
        ),
    ]
    completeness: Annotated[
        Number, Option("E", "Bound on the honest abort probability.", real(1e-15, 0.999), "1e-2", sweeps=True)
    ]
    bounds: Annotated[
        Word, Option("SET", "Entropy lines: certified or paper.", one_of("certified", "paper"), "certified")
    ]


class ByHandOptions(TypedDict, total=False):
    """Tests, flips and error correction"""

    gamma: Annotated[Number, Option("G", "Test probability.", real(1e-9, 0.999), unset="optimised", sweeps=True)]
    biases: Annotated[
        Word | Sequence[float],
        Option(
            "A,B",
            "For --protocol biased: the chances of Alice's input 0, and of Bob's key basis 0.",
            read.biases,
            unset="optimised",
        ),
    ]
    flip: Annotated[Number, Option("P", "Noisy preprocessing.", real(0, 0.5), unset="optimised", sweeps=True)]
    ec: Annotated[
        Number,
        Option("MODEL", "ldpc (what our decoder needs), ideal, or a factor such as 1.1.", read.ec, "ldpc", sweeps=True),
    ]
    ec_max: Annotated[Number, Option("BITS", "Set the cap on error correction by hand.", whole(0, 10**16), sweeps=True)]
    tag_bits: Annotated[
        Number, Option("T", "Set the length of the equality hash by hand.", whole(1, 1000), sweeps=True)
    ]


class DeviationOptions(TypedDict, total=False):
    """A real device unlike the planned one"""

    true_noise: Annotated[
        Number, Option("Q", "The real device is a Werner state with this noise.", real(0, 0.5), sweeps=True)
    ]
    true: Annotated[
        Mapping[str, object] | Sequence[str] | None,
        Option(
            "NAME=VALUE",
            "The real device differs in chsh, qber, noise or a parameter of the source; "
            "or drifts, as in qber=2.9%..3.4%. May be repeated.",
            read.true,
            repeats=True,
        ),
    ]
    adversary: Annotated[
        Word, Option("NAME", "The real device is Eve's: lhv, burst, memory or optimal.", read.adversary)
    ]
    lhv_fraction: Annotated[
        Number,
        Option(
            "F",
            "Share of local rounds for lhv and burst.",
            real(0, 1),
            unset="the largest share that leaves the device's statistics unchanged",
            sweeps=True,
        ),
    ]


class SiteOptions(TypedDict, total=False):
    """Two sites"""

    as_: Annotated[
        Word, Option("PARTY", "Be one of two sites, alice or bob, with your own log.", one_of("alice", "bob"))
    ]
    listen: Annotated[Word | int, Option("[HOST:]PORT", "Wait for the other site here.  [default host: 127.0.0.1]")]
    connect: Annotated[Word, Option("HOST:PORT", "Call the other site there, and wait until it listens.")]
    auth_key: Annotated[File, Option("FILE", "Your copy of the shared authentication key. A run spends 1,024 bits.")]
    timeout: Annotated[
        Number,
        Option(
            "SECONDS", "How long to wait for the other site.", real(0.1, 1e6), unset="60, and 1 for each 1e6 rounds"
        ),
    ]


class ServerOptions(TypedDict, total=False):
    """The key server"""

    host: Annotated[Word, Option("HOST", "The address to listen on.", text, "127.0.0.1")]
    keys: Annotated[
        File | Sequence[File],
        Option(
            "DIR",
            "Serve the keys of this run folder; without scenario options, only those. May be repeated.",
            repeats=True,
        ),
    ]
    seed: Annotated[
        Number,
        Option("N", "With the run's number in the pool, it gives each run's keys.", read.seed, unset="a fresh one"),
    ]
    key_size: Annotated[Number, Option("BITS", "Size of a key, where a request names none.", default="256")]
    pool_keys: Annotated[Number, Option("N", "Runs pause while the pool holds so many keys.", whole(1, 10**9), "10000")]
    certificates: Annotated[
        File, Option("DIR", "Your own ca.pem, server.crt and server.pem.", unset="test certificates")
    ]
    applications: Annotated[
        Word, Option("A,B", "With --certificates: the common names of Alice's and Bob's.", unset="alice,bob")
    ]


class LogOptions(TypedDict, total=False):
    """Reading a lab file"""

    columns: Annotated[
        Word,
        Option(
            "MAP", "Columns of a lab file, by name or position from 1: x=setA,y=setB,a=3,b=4, or count=3:4:5:6.", text
        ),
    ]
    no_click: Annotated[Word, Option("VALUE", "The value that marks a missed detection in a lab file.", text)]
    key_input: Annotated[
        Word | int, Option("Y", "Which of Bob's three inputs is for key rounds; or with Alice's, as in x=2,y=3.", text)
    ]
    sheet: Annotated[
        Word,
        Option("NAME", "The sheet, member or array of a lab file, or the number of a table of counts within it.", text),
    ]
    values: Annotated[
        Sequence[str] | None,
        Option(
            "MAP",
            "The labels of 0 and 1 in a lab file, where they have no natural order: a=+:-,y=W:V.",
            text,
            repeats=True,
        ),
    ]
    invert: Annotated[
        Sequence[str] | None,
        Option(
            "OUTPUT[:COLUMN=VALUE]",
            "Turn over a or b in a lab file: always, or in some rows, as b:y=1,herald=2.",
            read.inversions,
            repeats=True,
        ),
    ]
    decimal: Annotated[Word, Option("MARK", "point or comma, where a count such as 8.125 has two readings.", text)]


class ReadingOptions(LogOptions, total=False):
    """Reading a lab file"""

    bit_order: Annotated[
        Word, Option("ORDER", "ab or ba: whose bit is first in a string.", text, unset="ba in histograms, as in Qiskit")
    ]


class LabellingOptions(TypedDict, total=False):
    """Reading a lab file"""

    minus_on: Annotated[
        Word, Option("XY", "The inputs whose correlator has the minus sign.", one_of("00", "01", "10", "11"), "11")
    ]
    negate: Annotated[
        bool | None, Option("", "Take the CHSH expression with the opposite overall sign.", read.switch, "false")
    ]


GROUPS = (
    ExperimentOptions,
    PaceOptions,
    DeviceOptions,
    SourceOptions,
    SecurityOptions,
    ByHandOptions,
    DeviationOptions,
    SiteOptions,
    ReadingOptions,
    LabellingOptions,
)
"""Those with a heading of their own, in the order of `--help`."""


class ScenarioOptions(
    ExperimentOptions,
    PaceOptions,
    DeviceOptions,
    SourceOptions,
    SecurityOptions,
    ByHandOptions,
    ReadingOptions,
    LabellingOptions,
):
    """All that a plan is made from."""


class CollectOptions(ScenarioOptions, DeviationOptions): ...


class ServeOptions(CollectOptions, ServerOptions): ...


class BellOptions(ReadingOptions, LabellingOptions, PaceOptions): ...


class DistillOptions(LogOptions, SiteOptions): ...
