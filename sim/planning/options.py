"""Every option that several commands share, declared once.

A group's docstring is its heading in `--help-all`. The docstring under an option is its help, there and in an editor.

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
    from numpy.typing import ArrayLike
    from scipy.sparse import sparray

    from security import Certificate, Line
    from sim.basics.in_memory import LabData
    from sim.devices.base import Device
    from sim.devices.source import Source

Number = float | str | None
"""A number, or its text, as in "1e7" or "2%"."""
Word = str | None
File = str | PathLike[str] | None


class PaceOptions(TypedDict, total=False):
    """The experiment"""

    event_rate: Annotated[Number, Option("HZ", read.event_rate, sweeps=True)]
    """Rounds a second, as in 500 or 1kHz, to turn numbers of rounds into times."""


class ExperimentOptions(TypedDict, total=False):
    """The experiment"""

    rounds: Annotated[Number, Option("N", read.rounds, "2e6", sweeps=True)]
    """The number of rounds, as in 1e7."""
    duration: Annotated[Number, Option("T", read.duration, sweeps=True)]
    """In place of --rounds: the time of the run, in seconds or as in 90min, 8h, 25d. It needs an event rate."""
    key_bits: Annotated[Number, Option("L", whole(1, 10**15), sweeps=True)]
    """In place of --rounds: plan the shortest run that gives L bits of key."""
    protocol: Annotated[Word, Option("NAME", read.protocol, "sifted", sweeps=True)]
    """The protocol: sifted, preshared, coordinated, single-basis, biased, or randomness."""
    scenario: Annotated[File, Option("FILE")]
    """A TOML file of options. Those that are given beside it take precedence."""


class DeviceOptions(TypedDict, total=False):
    """The device"""

    noise: Annotated[Number, Option("Q", real(0, 0.5), "0.02", sweeps=True)]
    """A device with a Werner state whose error rate is Q, as in 0.02 or 2%."""
    chsh: Annotated[Number, Option("S", read.chsh, sweeps=True)]
    """A device with this CHSH value. It needs --qber too."""
    win: Annotated[Number, Option("W", read.win, sweeps=True)]
    """A device that wins the CHSH game with this probability. It needs --qber too."""
    qber: Annotated[Number, Option("Q", real(0, 0.5), sweeps=True)]
    """The error rate of the key rounds."""
    device: Annotated["LabData | Device | None", Option("NAME|FILE", read.device)]
    """A published experiment from `diqkd devices`, a table of probabilities, or a laboratory's data."""


class SourceOptions(TypedDict, total=False):
    """A physical model of the device"""

    source: Annotated["Word | Source | type[Source]", Option("KIND", read.source, unset="qubits")]
    """A physical model from `diqkd devices`. The planner chooses its measurement settings."""
    set: Annotated[Mapping[str, object] | Sequence[str] | None, Option("NAME=VALUE", repeats=True)]
    """A parameter of the source, as in distance=50. May be repeated; in Python it is a dict."""
    efficiency: Annotated[Number | Sequence[float | str], Option("ETA[,ETA]")]
    """The chance to detect a photon, on both sides or on Alice's and Bob's. Short for --set efficiency=ETA."""
    dark_counts: Annotated[Number, Option("P")]
    """The chance of a false click. Short for --set dark-counts=P."""
    visibility: Annotated[Number, Option("V")]
    """The visibility of the source. Short for --set visibility=V."""


class SecurityOptions(TypedDict, total=False):
    """Security"""

    security: Annotated[Word, Option("ATTACKS", one_of(*ATTACKS), unset="the strongest that the protocol allows")]
    """The attacks that the key must withstand: general or collective."""
    proof: Annotated[Word, Option("NAME", one_of("published", "score"), unset="published, where the protocol has one")]
    """The security theorem: published; or score, our own, which gives longer keys."""
    score: Annotated[
        Word, Option("KIND", one_of("chsh", "table"), unset="chsh for a device given by S and QBER, else table")
    ]
    """What the score theorem looks at: chsh, for won and lost tests; or table, for every outcome."""
    length: Annotated[Word, Option("KIND", one_of("fixed", "variable"), "fixed")]
    """The key length: fixed before the run; or variable, as long as the run's own statistics allow."""
    soundness: Annotated[Number, Option("E", real(1e-100, 0.999, "write it as in 1e-6"), "1e-6", sweeps=True)]
    """The bound on the key's distance from an ideal, secret one."""
    completeness: Annotated[Number, Option("E", real(1e-15, 0.999), "1e-2", sweeps=True)]
    """The bound on the chance that a run with the planned device aborts. A variable length is held to it only if you
    give it."""
    allow: Annotated[Mapping[str, object] | Sequence[str] | None, Option("NAME=VALUE", read.allow, repeats=True)]
    """A flaw of the laboratory that the key length allows for: bias, crosstalk, or leakage with leak-states, as in
    bias=1e-3. It implies --proof score. May be repeated; in Python it is a dict."""
    bounds: Annotated[
        "File | Sequence[File | Certificate | Line]", Option("SET|FILE", read.bounds, "certified", repeats=True)
    ]
    """The bounds on one round's entropy: certified, our own; paper, those of Tan et al.; or a file with a line of your
    own, as from `diqkd certify`. Files may be repeated; in Python they may be certificates or lines."""


class ByHandOptions(TypedDict, total=False):
    """Tests, flips and error correction"""

    gamma: Annotated[Number, Option("G", real(1e-9, 0.999), unset="optimised", sweeps=True)]
    """The probability that a round is a test."""
    biases: Annotated[Word | Sequence[float], Option("A,B", read.biases, unset="optimised")]
    """For --protocol biased: the chances of Alice's input 0, and of Bob's key basis 0."""
    flip: Annotated[Number, Option("P", real(0, 0.5), unset="optimised", sweeps=True)]
    """Noisy preprocessing: the probability that Alice flips a key bit."""
    ec: Annotated[Number, Option("MODEL", read.ec, "ldpc", sweeps=True)]
    """The cost of error correction: ldpc, what our decoder needs; ideal; or a factor on the Shannon limit, as 1.1."""
    code: Annotated["File | ArrayLike | sparray", Option("FILE", read.code)]
    """Correct errors one way with your own parity-check matrix, in an alist file or scipy's sparse .npz. It sets the
    cap. In Python it may be the matrix itself."""
    ec_max: Annotated[Number, Option("BITS", whole(0, 10**16), sweeps=True)]
    """Set by hand the most bits that error correction may send."""
    tag_bits: Annotated[Number, Option("T", whole(1, 1000), sweeps=True)]
    """Set by hand the length of the hash that checks that both keys are equal."""


class DeviationOptions(TypedDict, total=False):
    """A real device unlike the planned one"""

    true_noise: Annotated[Number, Option("Q", real(0, 0.5), sweeps=True)]
    """The real device has a Werner state with this error rate."""
    true: Annotated[Mapping[str, object] | Sequence[str] | None, Option("NAME=VALUE", read.true, repeats=True)]
    """The real device differs in chsh, qber, noise or a parameter of the source; or drifts, as in qber=2.9%..3.4%.
    Or the laboratory has a bias, crosstalk or leakage, which --adversary optimal exploits.
    May be repeated; in Python it is a dict, as in {"qber": (0.029, 0.034)}."""
    adversary: Annotated[Word, Option("NAME", read.adversary)]
    """Eve has built the real device. Her attack is lhv, burst, memory or optimal."""
    lhv_fraction: Annotated[
        Number,
        Option("F", real(0, 1), unset="the largest share that leaves the device's statistics unchanged", sweeps=True),
    ]
    """For the attacks lhv and burst: the share of rounds with a local strategy, whose outputs Eve knows."""


class SiteOptions(TypedDict, total=False):
    """Two sites"""

    as_: Annotated[Word, Option("PARTY", one_of("alice", "bob"))]
    """Be one of two sites, alice or bob, with only your own log."""
    listen: Annotated[Word | int, Option("[HOST:]PORT")]
    """Wait for the other site at this address. The host is 127.0.0.1 unless you name one."""
    connect: Annotated[Word, Option("HOST:PORT")]
    """Call the other site at this address, and wait until it listens."""
    auth_key: Annotated[File, Option("FILE")]
    """Your copy of the shared key that authenticates the channel. A run spends 1,024 bits of it."""
    timeout: Annotated[
        Number, Option("SECONDS", read.quantity("s", 0.1, 1e6), unset="60, and 1 more for each 1e6 rounds")
    ]
    """How long to wait for the other site."""


class ServerOptions(TypedDict, total=False):
    """The key server"""

    host: Annotated[Word, Option("HOST", text, "127.0.0.1")]
    """The address to listen on."""
    keys: Annotated[File | Sequence[File], Option("DIR", repeats=True)]
    """Serve the keys that `run` or `distill` wrote to this folder. Without scenario options, nothing else is served.
    May be repeated."""
    seed: Annotated[Number, Option("N", read.seed, unset="a fresh one")]
    """The same seed gives the same sequence of keys, with the same IDs."""
    key_size: Annotated[Number, Option("BITS", unset="that of the ETSI files of --keys, or 256")]
    """The size of a key, where a request names none."""
    pool_keys: Annotated[Number, Option("N", whole(1, 10**9), "10000")]
    """No further runs are simulated while so many keys are in stock."""
    certificates: Annotated[File, Option("DIR", unset="test certificates")]
    """A folder with your own ca.pem, server.crt and server.pem, for TLS."""
    applications: Annotated[Word, Option("A,B", unset="alice,bob")]
    """The names of Alice's and Bob's applications, which their certificates bear as common names."""


class LogOptions(TypedDict, total=False):
    """Reading a lab file"""

    columns: Annotated[Word, Option("MAP", text)]
    """Which column of a lab file is which, by name or position from 1: x=setA,y=setB,a=3,b=4, or count=3:4:5:6."""
    no_click: Annotated[Word, Option("VALUE", text)]
    """The value that marks a missed detection in a lab file."""
    key_input: Annotated[Word | int, Option("Y", read.key_input)]
    """Which of Bob's three inputs in a lab file is for key rounds; or with Alice's, as in x=2,y=3."""
    sheet: Annotated[Word, Option("NAME", text)]
    """The sheet, archive member or array of a lab file to read, or the number of a table of counts within it."""
    values: Annotated[Sequence[str] | None, Option("MAP", read.labels, repeats=True)]
    """The labels that mean 0 and 1 in a lab file, where they have no natural order: a=+:-,y=W:V."""
    invert: Annotated[Sequence[str] | None, Option("OUTPUT[:COLUMN=VALUE]", read.inversions, repeats=True)]
    """Swap 0 and 1 in the output a or b of a lab file: always, or in some rows, as in b:y=1,herald=2."""
    decimal: Annotated[Word, Option("MARK", text)]
    """A lab file's decimal mark, point or comma, where a count such as 8.125 could be read in two ways."""


class ReadingOptions(LogOptions, total=False):
    """Reading a lab file"""

    bit_order: Annotated[Word, Option("ORDER", text, unset="ba in histograms, as in Qiskit")]
    """Whose bit comes first in an outcome such as 01: ab or ba."""


class LabellingOptions(TypedDict, total=False):
    """Reading a lab file"""

    minus_on: Annotated[Word, Option("XY", one_of("00", "01", "10", "11"), "11")]
    """The pair of inputs whose correlator has the minus sign in your CHSH expression."""
    negate: Annotated[bool | None, Option("", read.switch, "false")]
    """Take the CHSH expression with the opposite overall sign."""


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
"""The groups of options that have a heading of their own, in the order of `--help-all`."""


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
