import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sim
from sim.cli import invoke
from sim.protocol.rehearsal import compile_kernels


def real_log(plan, seed=1, **options):
    """Sampled rounds without their mark of origin, so that they pass for a laboratory's."""
    return pd.DataFrame(sim.sample(plan, seed, **options))[[*"xyab"]]


def regular_matrix(columns, seed=1):
    """A random parity-check matrix with three ones a column and twelve a row, less those that fall together."""
    sockets = np.arange(3 * columns)
    rows = np.random.default_rng(seed).permutation(sockets) // 12
    return sparse.csr_array(sparse.csr_array((np.ones(len(rows), np.uint8), (rows, sockets // 3))).toarray() % 2)


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.out, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def diqkd(capsys):
    """Run a command line in this process: a string of words, then any words that hold spaces."""

    def run(words, *more):
        capsys.readouterr()
        status = invoke([*words.split(), *map(str, more)])
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def refusal(diqkd):
    """The message of a command that must be refused as bad input. It is one line, unless it shows a table."""

    def run(words, *more):
        result = diqkd(words, *more)
        assert (result.status, result.out) == (2, ""), result
        first, *rest = result.err.splitlines()
        assert first.startswith("Error: ") and (not rest or first.endswith("begins as follows.")), result.err
        return result.err

    return run


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """So that no test's output has the note about compiling them."""
    compile_kernels()


@pytest.fixture
def no_planning(monkeypatch):
    """`bell` leaves out its table of the rounds for a key, which takes seconds."""
    monkeypatch.setattr("sim.lab.analysis._rounds_needed", lambda *_, **__: [])


@pytest.fixture(scope="session")
def small_plans():
    """A quick plan with a key for each theorem."""
    pairs = [
        ("sifted", "general", 700_000),
        ("sifted", "collective", 150_000),
        ("preshared", "general", 400_000),
        ("coordinated", "collective", 50_000),
        ("single-basis", "general", 100_000),
    ]
    published = {
        protocol + "-collective" * ((protocol, security) == ("sifted", "collective")): sim.plan(
            protocol=protocol, security=security, rounds=rounds, noise=0.01, flip=0
        )
        for protocol, security, rounds in pairs
    }
    scored = {
        name: sim.plan(protocol=name.removesuffix("-score"), proof="score", rounds=rounds, noise=0.01, flip=0)
        for name, rounds in SCORED.items()
    }
    return published | scored


SCORED = {"sifted-score": 70_000, "preshared-score": 40_000, "single-basis-score": 50_000, "biased": 400_000}
PUBLISHED = ["sifted", "sifted-collective", "preshared", "coordinated", "single-basis"]


@pytest.fixture(params=[*PUBLISHED, *SCORED])
def each_plan(request, small_plans):
    return small_plans[request.param]


@pytest.fixture(params=PUBLISHED)
def published_plan(request, small_plans):
    return small_plans[request.param]


@pytest.fixture(params=list(SCORED))
def score_plan(request, small_plans):
    return small_plans[request.param]


@pytest.fixture
def polynomial():
    """Makes galois's polynomial over GF(2) whose coefficients are an integer's bits."""
    import galois

    return lambda number: galois.Poly([int(bit) for bit in f"{number:b}"])
