"""A campaign follows what a user's device does, in every process."""

import functools
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sim
from sim.basics import user_code
from sim.basics.errors import WorkersLostError
from sim.basics.processes import in_processes
from sim.basics.workers import usable_cores

ANGLES = np.pi / 4 * np.array([0, 2, 1, -1])
NOISE = 0.01


def noisy_pair(x, y, rng, noise):
    a = rng.integers(2, size=len(x))
    return a, a ^ (rng.random(len(x)) > (1 + (1 - 2 * noise) * np.cos(ANGLES[x] - ANGLES[y])) / 2)


class ByConstant(sim.Device):
    def outputs(self, x, y, rng):
        return noisy_pair(x, y, rng, NOISE)


class ByAttribute(sim.Device):
    noise = 0.01

    def outputs(self, x, y, rng):
        return noisy_pair(x, y, rng, self.noise)


class ByFile(sim.Device):
    def outputs(self, x, y, rng):
        return noisy_pair(x, y, rng, float(Path("noise.txt").read_text()))


def accepted(plan, device, workers=1):
    """Of four trials, in each task of the store."""
    sim.collect("s.db", 4, plan=plan, real_device=device, workers=workers)
    return sim.report("s.db").table().accepted.tolist()


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", [ByConstant, ByAttribute, ByFile])
def test_a_changed_device_is_another_task(small_plans, monkeypatch, kind, workers):
    plan = small_plans["coordinated"]
    Path("noise.txt").write_text("0.01")
    assert accepted(plan, kind(), workers) == accepted(plan, kind(), workers) == [4]
    monkeypatch.setitem(globals(), "NOISE", 0.1)
    monkeypatch.setattr(ByAttribute, "noise", 0.1)
    Path("noise.txt").write_text("0.1")
    assert accepted(plan, kind(), workers) == [4, 0]


def test_a_change_that_no_short_run_shows_is_another_task_too(small_plans, monkeypatch):
    accepted(small_plans["coordinated"], ByConstant())
    monkeypatch.setitem(globals(), "NOISE", 0.01 + 1e-12)
    assert len(accepted(small_plans["coordinated"], ByConstant())) == 2


CELLS = """
import functools, os, numpy as np, sim
plan = sim.plan(protocol="coordinated", rounds=50_000, noise=0.01, flip=0)
for noise in (0.01, 0.1):
    exec(f'''
@functools.cache
def angles():
    return np.pi / 4 * np.array([0, 2, 1, -1])
class Pair(sim.Device):
    @functools.cached_property
    def visibility(self):
        return 1 - 2 * {noise} if "x" in {{"x", "y", "z"}} else 0
    def outputs(self, x, y, rng):
        open(f"{{os.getpid()}}.pid", "w").close()
        a = rng.integers(2, size=len(x))
        return a, a ^ (rng.random(len(x)) > (1 + self.visibility * np.cos(angles()[x] - angles()[y])) / 2)
''')
    sim.collect("s.db", 40, plan=plan, real_device=Pair(), workers=2)
print([accepted > 35 for accepted in sim.report("s.db").table().accepted])
"""


@pytest.mark.slow
def test_edited_cells_need_no_guard_use_all_cores_and_resume():
    Path("script.py").write_text(
        "import threading; threading.Thread(target=threading.Event().wait, daemon=True).start()" + CELLS
    )
    for words, text in (([sys.executable, "-"], CELLS), ([sys.executable, "script.py"], "")):
        done = subprocess.run(words, input=text, capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("[True, False]\n", "")
        assert len(list(Path().glob("*.pid"))) > 2
        Path("s.db").rename(f"{len(text)}.db")
    assert len(sim.report(*Path().glob("*.db")).tasks) == 2


@pytest.mark.slow
def test_a_worker_with_another_device_is_found_out(small_plans):
    home = os.getpid()

    class Homesick(sim.Device):
        def outputs(self, x, y, rng):
            return noisy_pair(x, y, rng, 0.01 if os.getpid() == home else 0.1)

    with pytest.raises(sim.InputError, match="other outputs in a worker"):
        accepted(small_plans["coordinated"], Homesick(), workers=2)
    assert sim.report("s.db").tasks[0].tally.trials == 0


def test_a_device_with_its_own_generator_stays_in_this_process(small_plans, caplog):
    own = np.random.default_rng(1)

    class Wayward(sim.Device):
        def outputs(self, x, y, rng):
            return noisy_pair(x, y, own, 0.005)

    before = own.bit_generator.state
    assert accepted(small_plans["coordinated"], Wayward(), workers=2) == [4]
    assert "only this process" in caplog.text and own.bit_generator.state != before


def test_a_class_that_comes_back_from_a_worker_still_reads_its_constants(monkeypatch):
    parcel = user_code.Parcel(functools.partial(list, [ByConstant]))
    worker = "import pickle, sys; sys.stdout.buffer.write(pickle.loads(sys.stdin.buffer.read()))"
    answer = subprocess.run([sys.executable, "-c", worker], input=parcel.data, capture_output=True).stdout
    assert parcel.answer(answer) == [ByConstant] and ByConstant.outputs.__globals__ is globals()


def test_pools_work_one_after_another_while_stderr_is_redirected():
    script = (
        "import contextlib, io, threading; from sim.basics.processes import in_processes\n"
        "with contextlib.redirect_stderr(said := io.StringIO()):\n"
        "    results = [result for _ in range(3) for _, result in in_processes([int, int], 2)]\n"
        "print(results, repr(said.getvalue()), threading.active_count())"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == f"{[0] * 6} '' 1\n"


def die_once():
    if not Path("died").exists():
        Path("died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return 7


@pytest.mark.slow
def test_a_killed_worker_costs_no_job_and_never_hangs():
    assert sorted(result for _, result in in_processes([die_once, int, int], 2)) == [0, 0, 7]
    with pytest.raises(WorkersLostError):
        list(in_processes([lambda: os.kill(os.getpid(), signal.SIGKILL)], 2))


@pytest.mark.slow
@pytest.mark.skipif(usable_cores() < 2, reason="with one core nothing forks")
@pytest.mark.parametrize("words", ["compare", "bell log.csv"])
def test_a_command_outlives_a_killed_fork(diqkd, words):
    diqkd("run --protocol coordinated --rounds 5e4 --noise 0.01 --seed 1 --record log.csv")
    script = (
        "import os, pathlib, sim.cli, sim.planning.planner as p; work = p.ScorePlanner.estimated_fewest_rounds\n"
        "def once(self):\n"
        "    if not os.path.exists('died'): pathlib.Path('died').touch(); os.kill(os.getpid(), 9)\n"
        "    return work(self)\n"
        "p.ScorePlanner.estimated_fewest_rounds = once; sim.cli.main()"
    )
    done = subprocess.run([sys.executable, "-c", script, *words.split()], capture_output=True, text=True, timeout=200)
    assert done.stdout == diqkd(words).out and "A worker died" in done.stderr
