"""Small runs that compile the kernels and try the hash, before anyone is kept waiting or a log is spent."""

import logging
from functools import cache

import numpy as np

from diqkd_jit import is_on_disk
from ec import Code
from ec.codes.construction import build_graph
from ec.codes.decoder import Decoder
from ec.codes.power_sums import locate, power_sums
from ec.codes.profiles import Profile
from ec.codes.sum_product import iterate
from pa import toeplitz
from sim.basics.bits import BitString
from sim.basics.processes import on_all_cores
from sim.basics.randomness import Randomness
from sim.basics.workers import Workers
from sim.devices.models import werner
from sim.devices.sampling import sample_table
from sim.planning.planner import planner_for
from sim.planning.scenario import Scenario
from sim.protocol.hashing import Hasher
from sim.protocol.rounds import draw_rounds
from sim.protocol.together import run_together


@cache
def compile_kernels() -> None:
    """If the compiled kernels are not on disk yet, say so, and compile them on all cores."""
    on_disk = is_on_disk(iterate)  # None if no folder can keep them
    if on_disk:
        return
    kept = "once for all later runs" if on_disk is False else "as no folder can keep them"
    logging.getLogger(__name__).info(f"Compiling kernels, {kept}. This takes about ten seconds.")
    if on_disk is False:  # the forks leave them there
        on_all_cores([_compile_decoder, _compile_hash, _compile_sums, _compile_graphs, _compile_sampling])
    else:
        _compile_decoder()


def _compile_decoder() -> None:
    in_clear = build_graph(8, 8, Profile())
    Decoder(in_clear, np.zeros(8, np.uint8), np.ones(8, np.int16)).run(patience=1)


def _compile_graphs() -> None:
    Code.design(2000, 1000).syndrome(np.zeros(2000, np.uint8))


def _compile_hash() -> None:
    """The three lengths take the hash's three routes: in galois, directly, and by the transform."""
    for length in (1, 3, 2000):
        toeplitz(np.ones(2000, np.uint8), np.ones(1999 + length, np.uint8), length)


def _compile_sums() -> None:
    one_error = np.eye(20, dtype=np.uint8)[0]
    locate(power_sums(one_error, 0, 2), len(one_error))


def _compile_sampling() -> None:
    zeros = np.zeros(8, np.uint8)
    sample_table(werner(0).table, zeros, zeros, np.random.default_rng(0))
    BitString.of([1]).where(BitString.of([1]))


def rehearse(hasher: Hasher) -> None:
    _compile_sums()  # few runs need these
    scenario = Scenario.of(
        protocol="coordinated", rounds=20_000, noise=0.005, flip=0, gamma=0.25, completeness=1e-6, ec=2
    )
    plan, workers = planner_for(scenario).plan(), Workers()
    rounds = draw_rounds(plan, plan.device, Randomness(0, workers), workers)
    run_together(plan, rounds.of_alice(), rounds.of_bob(plan.definition), seed=0, hasher=hasher, workers=workers)
