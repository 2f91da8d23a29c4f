"""What a long run does to save memory changes no bit, and what is done for speed no result."""

import io
import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import pa
import sim
from pa.in_galois import toeplitz_rows
from security.search.published import climbing
from sim.basics.bits import BitString, Recomputed, selected
from sim.planning.comparison import planners
from sim.planning.footprint import needed_bytes
from sim.protocol.scoring import count_patterns
from sim.protocol.transcript import write_transcript


def written(outcome):
    write_transcript(outcome.transcript, file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("name", ["sifted", "preshared", "coordinated", "biased"])
def test_a_long_run_has_the_keys_and_the_transcript_of_a_plain_one(small_plans, monkeypatch, name):
    plain = sim.run(small_plans[name], 1)
    monkeypatch.setattr("sim.protocol.together.LONG_RUN", 0)
    monkeypatch.setattr("sim.basics.bits.PIECE", 4096)
    monkeypatch.setattr("pa.correlation.MAX_POINTS", 1024)
    for threads in (1, 2):
        long = sim.run(small_plans[name], 1, threads=threads)
        assert isinstance(long.transcript[0].bits, Recomputed) and written(long) == written(plain)
        assert long.keys_equal and np.array_equal(long.alice_key, plain.alice_key)
    assert written(pickle.loads(pickle.dumps(long))) == written(plain)


def test_pieces_select_and_count_as_whole_arrays_do(monkeypatch):
    monkeypatch.setattr("sim.basics.bits.PIECE", 64)
    rng = np.random.default_rng(1)
    for length in (0, 1, 63, 64, 65, 1000):
        for density in (0, 0.05, 0.5, 1):
            bits, mask = rng.integers(2, size=length), rng.random(length) < density
            kept = selected(BitString.of(bits), BitString.of(mask).part)
            assert kept.same_as(BitString.of(bits[mask]))
            counts = count_patterns(BitString.of(bits), BitString.of(mask))
            assert counts.ravel().tolist() == np.bincount(2 * bits + mask, minlength=4).tolist()


@pytest.mark.parametrize("length", [30, 5000, 150_001])
def test_tiles_of_the_hash_are_read_as_they_are_needed(monkeypatch, length):
    monkeypatch.setattr("pa.correlation.MAX_POINTS", 512)
    rng, count = np.random.default_rng(length), 100_003
    bits, seed = rng.integers(2, size=count), rng.integers(2, size=count + length - 1)
    rows = [0, length - 1, *rng.integers(length, size=30).tolist()]
    expected = toeplitz_rows(np.packbits(bits), count, np.packbits(seed), length, rows)
    assert np.array_equal(pa.toeplitz(bits, seed, length)[rows], expected)


def test_the_memory_check_follows_the_key():
    long, short = (sim.plan(rounds=1e10, noise=noise) for noise in (0.001, 0.08))
    assert needed_bytes(short) < 1e10 and needed_bytes(short) <= needed_bytes(long)
    assert needed_bytes(sim.plan(rounds=1e10, protocol="preshared")) > 2 * needed_bytes(short)


@pytest.mark.slow
def test_forks_compare_as_one_process_does(diqkd, monkeypatch):
    words = "compare --protocol sifted --json"
    forked = subprocess.run([sys.executable, "-m", "sim", *words.split()], capture_output=True, check=True)
    monkeypatch.setattr("sim.basics.processes.usable_cores", lambda: 1)
    assert json.loads(forked.stdout) == diqkd(words).json


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"protocol": "single-basis"}, {"protocol": "coordinated", "noise": 0}])
def test_the_fewest_rounds_give_a_key_and_the_curve_is_that_of_the_plans(options):
    (planner,) = planners(**options)
    fewest = planner.fewest_rounds()
    assert (
        sim.plan(**options, rounds=fewest).net_key_length
        and not sim.plan(**options, rounds=int(0.97 * fewest)).net_key_length
    )
    rounds = [10 * fewest, 100 * fewest]
    planned = [climbing.best_claim(replace(planner.goal, rounds=own)).fixed_length for own in rounds]
    assert list(climbing.net_keys(planner.goal, rounds)) == pytest.approx(planned, rel=5e-3)


@pytest.mark.slow
def test_the_first_run_says_once_that_it_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    command = [sys.executable, "-m", "sim", "run", "--seed", "1"]
    first, second = (subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2))
    assert first.stderr.count("Compiling kernels") == 1 and "reconcile" not in first.stderr
    assert first.stdout == second.stdout and not second.stderr
