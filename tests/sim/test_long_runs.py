"""What a long run does to save memory changes no bit, and what is done for speed no result."""

import io
import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pa
import sim
from pa.in_galois import toeplitz_rows
from security.search.published import climbing
from sim.basics import spill
from sim.basics.bits import BitString, selected
from sim.lab.spending import Spending
from sim.planning.comparison import planners
from sim.planning.footprint import needed_bytes
from sim.protocol.scoring import count_patterns
from sim.protocol.transcript import write_transcript
from tests.conftest import real_log
from tests.sim.relay import free_port
from tests.sim.sites import record


def written(outcome):
    write_transcript(outcome.transcript, file := io.BytesIO())
    return file.getvalue()


@pytest.fixture
def without_memory(monkeypatch):
    """Once this is called, every array of 500 bytes goes to disk. Gives the folders and the modes of those files."""

    def begin():
        made, temporary_file = set(), spill.tempfile.TemporaryFile

        def noted(dir):
            file = temporary_file(dir=dir)
            made.add((Path(dir), os.fstat(file.fileno()).st_mode & 0o777))
            return file

        monkeypatch.setattr(spill, "LONG_BYTES", 500)
        monkeypatch.setattr(spill, "available_bytes", lambda: 0)
        monkeypatch.setattr(spill.tempfile, "TemporaryFile", noted)
        monkeypatch.setattr("sim.basics.bits.PIECE", 4096)
        return made

    return begin


@pytest.mark.parametrize("name", ["sifted", "preshared", "coordinated", "biased"])
def test_a_run_on_disk_has_the_keys_and_the_transcript_of_a_plain_one(small_plans, without_memory, name):
    plain = sim.run(small_plans[name], 1)
    made = without_memory()
    for threads in (1, 2):
        long = sim.run(small_plans[name], 1, threads=threads)
        assert written(long) == written(plain) and long.keys_equal and np.array_equal(long.alice_key, plain.alice_key)
    assert made == {(spill.spill_folder(), 0o600)}
    assert written(pickle.loads(pickle.dumps(long))) == written(plain)


def test_memory_is_used_until_its_share_is_taken(monkeypatch):
    monkeypatch.setattr(spill, "memory_for_arrays", lambda: 2.5 * spill.LONG_BYTES)
    monkeypatch.setattr(spill, "_held", {})
    arrays = [spill.zeros(spill.LONG_BYTES) for _ in range(3)]
    assert [array.flags.owndata for array in arrays] == [True, True, False] and not arrays[2].any()
    del arrays[0]
    assert spill.zeros(spill.LONG_BYTES).flags.owndata


def test_recorded_rounds_reach_no_disk_but_that_of_their_keys(small_plans, without_memory, diqkd):
    plan = small_plans["coordinated"]
    plan.save("p.json")
    real_log(plan).to_csv("log.csv", index=False)
    other_log = real_log(plan, 2)
    made = without_memory()
    assert sim.distill(plan, other_log).keys_equal and not made
    assert diqkd("distill log.csv --plan p.json --out keys --json").json["keys_equal"]
    assert made == {(Path("keys"), 0o600)}
    assert {path.stem for path in Path("keys").iterdir()} == {"alice", "bob", "report", "transcript"}


def test_a_full_disk_spends_nothing_and_leaves_nothing(small_plans, without_memory, diqkd, refusal, monkeypatch):
    plan, words = small_plans["coordinated"], "distill log.csv --plan p.json --out keys"
    plan.save("p.json")
    real_log(plan).to_csv("log.csv", index=False)
    without_memory()

    def full(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(spill.mmap, "mmap", full)
        assert "keys has no room" in refusal(words)
        patch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1000))
        assert "choose a larger disk" in refusal(words)
    assert sorted(map(str, Path().iterdir())) == ["log.csv", "p.json"] and diqkd(words).status == 0


def test_arrays_that_share_a_reserve_begin_as_zeros_and_keep_their_bytes(without_memory):
    without_memory()
    rng, living = np.random.default_rng(1), {}
    with spill.reserving(50_000, Path()):  # which they will outgrow
        for number in range(1, 256):
            living[number] = spill.zeros(int(rng.integers(500, 20_000)))
            assert not living[number].any()
            living[number][:] = number
            if len(living) > 8:
                del living[rng.choice(list(living))]
    assert len(living) == 8 and all((array == number).all() for number, array in living.items())


def test_a_site_keeps_its_key_if_the_disk_fills_up_once_its_log_is_spent(
    small_plans, without_memory, diqkd, monkeypatch
):
    plan, port = small_plans["coordinated"], free_port()
    record(plan)
    without_memory()
    spend, write, late = Spending.spend, spill._File.write_zeros, []

    def only_over_old_bytes(self, start, size):
        if start + size > os.fstat(self._file.fileno()).st_size:
            raise OSError(28, "No space left on device")
        late.append(size)
        write(self, start, size)

    def spend_and_fill_the_disk(self, side):
        monkeypatch.setattr(spill._File, "write_zeros", only_over_old_bytes)
        return spend(self, side)

    monkeypatch.setattr(Spending, "spend", spend_and_fill_the_disk)
    bob = f"distill bob.csv --plan plan.json --out b --as bob --listen {port} --auth-key bob.auth --timeout 120"
    with subprocess.Popen([sys.executable, "-m", "sim", *bob.split()], stdout=subprocess.DEVNULL):
        diqkd(f"distill alice.csv --plan plan.json --out a --as alice --connect localhost:{port} --auth-key alice.auth")
    assert late and Path("a/alice.key").read_bytes() == Path("b/bob.key").read_bytes()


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
    monkeypatch.setattr("pa.correlation.LEAST_TILE", 512)
    rng, count = np.random.default_rng(length), 100_003
    bits, seed = rng.integers(2, size=count), rng.integers(2, size=count + length - 1)
    rows = [0, length - 1, *rng.integers(length, size=30).tolist()]
    expected = toeplitz_rows(np.packbits(bits), count, np.packbits(seed), length, rows)
    assert np.array_equal(pa.toeplitz(bits, seed, length)[rows], expected)


def test_the_memory_check_follows_the_key():
    long, short = (sim.plan(rounds=1e10, noise=noise) for noise in (0.001, 0.08))
    assert 2 * needed_bytes(short) < needed_bytes(long) < needed_bytes(sim.plan(rounds=1e10, protocol="preshared"))


def test_a_short_key_needs_memory_for_its_own_length_only(monkeypatch):
    monkeypatch.setattr("pa.correlation.LEAST_TILE", 64)
    sizes, rng = [], np.random.default_rng(1)
    bits, seed = (rng.integers(256, size=size, dtype=np.uint8) for size in (400_000, 401_000))
    pa.toeplitz_packed(bits, 3_200_000, seed, 8000, zeros=lambda *shape: sizes.append(shape[0]) or np.zeros(*shape))
    assert max(sizes) < 6.1 * 8000 / 32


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
