"""Machines that differ from the developer's: full disks, other versions, limits on memory, clusters."""

import os
import shutil
import sqlite3
import subprocess
import sys
import time
import tracemalloc
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import sim
from sim.basics.memory import cgroup_room
from sim.basics.processes import in_processes
from sim.basics.release import versions
from sim.basics.workers import usable_cores
from sim.campaign import cluster, collection, store
from sim.campaign.task import Task
from sim.planning import footprint
from tests.sim.relay import free_port

COUNTS = "collect --engine counts --workers 1 --protocol coordinated --rounds 5e4 --noise 0.01"
SMALL_FILES = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600)); from sim.cli import main; main()"


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_to_a_full_disk_is_an_error(unbuffered):
    with Path("plan.json").open("w") as out:
        done = subprocess.run(
            [sys.executable, "-c", SMALL_FILES, "plan", "--json"],
            stdout=out,
            stderr=subprocess.PIPE,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert done.returncode == 2 and done.stderr.count(b"\n") == 1 and b"standard output" in done.stderr


@pytest.mark.slow
def test_a_store_on_a_full_disk_is_refused_and_leaves_nothing():
    words = f"{COUNTS} --trials 5 --store s.db".split()
    done = subprocess.run([sys.executable, "-c", SMALL_FILES, *words], capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "s.db cannot be used" in done.stderr
    assert not list(Path().iterdir())


def test_a_store_may_have_a_name_that_sqlite_would_take_for_a_uri(diqkd):
    for trials in (5, 9):  # the longer block replaces the shorter
        assert diqkd(f"{COUNTS} --trials {trials} --store", "file:odd #1?.db").status == 0
    assert [path.name for path in Path().glob("*.db")] == ["file:odd #1?.db"]
    assert sim.report("file:odd #1?.db").tasks[0].tally.trials == 9


def test_a_report_leaves_the_store_free_while_it_works(diqkd, monkeypatch):
    diqkd(f"{COUNTS} --trials 2e6 --store s.db")
    add = store.StoredTask.add

    def add_while_a_campaign_writes(*arguments):
        with closing(sqlite3.connect("s.db", timeout=0)) as other, other:
            other.execute("UPDATE tasks SET label = label || '+'")
        add(*arguments)

    monkeypatch.setattr(store, "_PAGE", 3)
    monkeypatch.setattr(store.StoredTask, "add", add_while_a_campaign_writes)
    assert sim.report("s.db").tasks[0].tally.trials == 2_000_000


def test_another_numpy_is_recorded_and_counts_no_trial_twice(diqkd, monkeypatch):
    assert not diqkd(f"{COUNTS} --trials 3e5 --store old.db").err
    shutil.copy("old.db", "resumed.db")
    draw = Task._draw_counts
    monkeypatch.setattr(collection, "versions", lambda: versions() | {"numpy": "9.9"})
    monkeypatch.setattr(Task, "_draw_counts", lambda *arguments: replace(draw(*arguments), most_leak=1))
    diqkd(f"{COUNTS} --trials 3e5 --store new.db")
    assert f"numpy {versions()['numpy']} and 9.9" in diqkd(f"{COUNTS} --trials 6e5 --store resumed.db").err
    merged = diqkd("report old.db new.db resumed.db --json")
    (task,) = merged.json["tasks"]
    assert task["trials"] == 600_000 and [used["numpy"] for used in task["versions"]] == [versions()["numpy"], "9.9"]
    assert "9.9" in merged.err and "disagree on 2 blocks" in merged.err


def test_a_replay_with_other_versions_warns(diqkd, small_plans, monkeypatch):
    monkeypatch.setattr(collection, "versions", lambda: versions() | {"numpy": "9.9"})
    sim.collect("s.db", 1, plan=small_plans["coordinated"], workers=1)
    assert "may give another outcome" in diqkd("run --replay s.db --trial 0").err


@pytest.mark.parametrize(
    ("membership", "top", "limit", "used"),
    [
        ("0::/slurm/job_7/step_0", "", "memory.max", "anon"),
        ("9:cpu:/\n4:memory:/slurm/job_7/step_0", "memory", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_a_control_group_further_up_counts(membership, top, limit, used):
    job = Path("mount", top, "slurm/job_7")
    (job / "step_0").mkdir(parents=True)
    (job / "step_0" / limit).write_text("max\n")
    (job / limit).write_text("4000\n")
    (job / "memory.stat").write_text(f"file 2500\n{used} 1000\n")
    Path("cgroup").write_text(membership + "\n")
    assert cgroup_room(Path("cgroup"), Path("mount")) == [3000]


def test_opening_a_store_keeps_the_locks_of_this_process(diqkd):
    diqkd(f"{COUNTS} --trials 5 --store s.db")
    intruder = "import sqlite3; sqlite3.connect('s.db', timeout=0).execute('BEGIN IMMEDIATE')"
    with closing(sqlite3.connect("s.db")) as writer:
        writer.execute("BEGIN IMMEDIATE")
        sim.report("s.db")
        assert b"locked" in subprocess.run([sys.executable, "-c", intruder], capture_output=True).stderr


def test_what_is_mapped_already_counts_against_ulimit():
    script = (
        "import resource, psutil, sim; plan = sim.plan(rounds=4e8); run = sim.run\n"
        "resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 6 * 10**8, -1)); run(plan)"
    )
    assert (
        b"0.6 GB is free under ulimit -v" in subprocess.run([sys.executable, "-c", script], capture_output=True).stderr
    )


def test_the_default_workers_follow_the_quota_and_the_memory(small_plans, monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda cores: 1)
    assert usable_cores() == 1
    plan, used = small_plans["coordinated"], []
    monkeypatch.setattr(collection, "usable_cores", lambda: 64)
    monkeypatch.setattr(footprint, "available_bytes", lambda: 3.5 * footprint.needed_bytes(plan))
    monkeypatch.setattr(collection, "in_processes", lambda jobs, workers: used.append(workers) or in_processes(jobs, 1))
    sim.collect("s.db", 8, plan=plan)
    assert used == [3]
    with pytest.raises(sim.InputError, match="lower --workers"):
        sim.collect("s.db", 8, plan=plan, workers=4)


@pytest.fixture
def dask():
    """Starts a scheduler or worker on loopback, whose `sim` package is the given code, or else the real one."""
    with ExitStack() as stack:

        def start(kind, *words, package=None):
            folder = Path(f"{kind}-{len(list(Path().iterdir()))}").absolute()
            (folder / "sim").mkdir(parents=True)
            if package is not None:
                (folder / "sim/__init__.py").write_text(package)
            local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
            process = subprocess.Popen(
                [sys.executable, "-m", f"distributed.cli.dask_{kind}", *words, *local],
                env=os.environ | {"PYTHONPATH": str(folder) if package is not None else ""},
                stderr=subprocess.DEVNULL,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield start


@pytest.mark.slow
def test_only_workers_of_this_release_may_write(diqkd, dask):
    from distributed import Client

    missing, port = "raise ModuleNotFoundError('no sim', name='sim')", free_port()
    address = f"tcp://127.0.0.1:{port}"
    words = f"{COUNTS.replace('--workers 1', '')} --trials 5 --store s.db --scheduler {address}"
    dask("scheduler", "--port", str(port), package=missing)
    with Client(address, timeout=60, set_as_default=False) as client:
        message = "lacks diqkd-sim, or has another release"
        for package in (missing, ""):
            worker = dask("worker", address, "--no-nanny", package=package)
            client.wait_for_workers(1)
            result = diqkd(words)
            assert result.status == 2 and message in result.err and not Path("s.db").exists()
            with pytest.raises(sim.InputError, match=message):  # as if it had joined later
                list(cluster.on_cluster(iter([int]), client))
            worker.kill()
            deadline = time.monotonic() + 60
            while client.nthreads():  # or the next step could still meet this worker
                assert time.monotonic() < deadline
                time.sleep(0.05)
        dask("worker", address, "--no-nanny")
        client.wait_for_workers(1)
        result = diqkd(words)
        assert result.status == 0 and sim.report("s.db").tasks[0].tally.trials == 5
        assert "not that of its dashboard or of a worker" in diqkd(words.replace(address, *client.nthreads())).err


def test_a_wrong_address_gets_one_line(refusal, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECTING", 1)
    words = f"{COUNTS.replace('--workers 1', '')} --trials 5 --store s.db --scheduler"
    for address in (f"tcp://127.0.0.1:{free_port()}", "tcp://127.0.0.1:port", "nosuch://127.0.0.1:1", ""):
        assert "tcp://HOST:8786" in refusal(words, address)


@pytest.mark.parametrize(
    "text",
    [
        ".".join(["a"] * 20_000) + " = 1",
        " . ".join(['"a"'] * 20_000) + " = 1",
        "[" + ".".join(["rounds"] * 2000) + "]",
        'rounds = ["""\n#""", {' + ".".join(["a"] * 20_000) + " = 1}]",
        "rounds = " + "9" * 5000,
        "columns = 0x" + "f" * 5000,
        "rounds = " + "[" * 2000 + "]" * 2000,
        "protocol = " + "{a = " * 200 + "1" + "}" * 200,
        "".join(f"a{line} = 1\n" for line in range(50_000)),
    ],
    ids=range(9),
)
def test_a_monstrous_scenario_file_gets_one_short_line(refusal, text):
    Path("s.toml").write_text(text)
    tracemalloc.start()
    message = refusal("plan --scenario s.toml")
    _, most_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "s.toml has" in message and len(message) < 200 and most_bytes < 3e7


def test_a_cluster_under_another_python_is_refused_before_any_code_is_sent():
    from distributed.versions import get_versions

    ours = get_versions()
    other = ours | {"host": ours["host"] | {"python": "3.99.0.final.0"}}
    for name, scheduler, worker in (("scheduler", other, ours), ("worker at tcp://w", ours, other)):
        report = {"client": ours, "scheduler": scheduler, "workers": {"tcp://w": worker}}
        with pytest.raises(sim.InputError, match=f"{name} runs Python 3.99"):
            cluster.check_versions(SimpleNamespace(get_versions=lambda report=report: report))  # it can run nothing
