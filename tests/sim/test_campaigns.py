import csv
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import psutil
import pytest

import sim
from sim.campaign.store import Store
from tests.sim.test_devices import Tired

FULL = "collect --protocol coordinated --rounds 3e4 --noise 0.01 --completeness 0.5 --seed 7"
COUNTS = "collect --engine counts --workers 1"


def rows(store):
    with closing(sqlite3.connect(store, timeout=30)) as connection:
        return connection.execute("SELECT * FROM blocks ORDER BY task, seed, block").fetchall()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_resuming_extending_and_merging_count_each_trial_once(diqkd):
    for store, trials in (("a.db", 1000), ("a.db", 600_000), ("b.db", 600_000), ("c.db", 300_000)):
        assert diqkd(f"{COUNTS} --store {store} --trials {trials}").status == 0
    assert rows("a.db") == rows("b.db")
    assert diqkd(f"{COUNTS} --store a.db --trials 5000 --json").json["new_trials"] == 0
    assert diqkd("report c.db a.db a.db b.db --json").json == diqkd("report a.db --json").json
    diqkd(f"{COUNTS} --store c.db --trials 100 --seed 1")
    assert [task["trials"] for task in diqkd("report a.db c.db --json").json["tasks"]] == [600_100]


def test_sweeps_multiply(diqkd):
    diqkd(f"{COUNTS} --store s.db --trials 10 --sweep noise=0.01,2% rounds=1e7,1e8 --sweep lhv-fraction=0.1,0.5")
    tasks = diqkd("report s.db --json").json["tasks"]
    found = {(task["plan"]["qber"], task["plan"]["rounds"], task["lhv_fraction"]) for task in tasks}
    assert found == {(q, n, f) for q in (0.01, 0.02) for n in (1e7, 1e8) for f in (0.1, 0.5)}


@pytest.mark.slow
def test_run_replays_a_trial(diqkd):
    diqkd(f"{FULL} --store s.db --trials 20 --workers 1")
    (task,) = diqkd("report s.db --json").json["tasks"]
    runs = [diqkd(f"run --replay s.db --trial {trial} --json").json for trial in range(20)]
    assert sum(run["ec_leak"] for run in runs) == task["total_leak"]
    assert (
        [{"trial": i, "seed": run["seed"]} for i, run in enumerate(runs) if not run["accepted"]][:10]
        == task["replays"]
        != []
    )


@pytest.mark.slow
def test_the_workers_of_the_command_run_the_trials_of_one_process(diqkd):
    words = f"{FULL} --trials 12 --store forked.db --workers 2".split()
    subprocess.run([sys.executable, "-m", "sim", *words], capture_output=True, check=True)
    diqkd(f"{FULL} --trials 12 --store alone.db --workers 1")
    assert rows("forked.db") == rows("alone.db") and len(rows("alone.db")) == 12


def test_identity_follows_behaviour_and_not_the_label(small_plans, monkeypatch):
    def identity(**options):
        return sim.collect("s.db", 1, plan=small_plans["coordinated"], workers=1, **options).tasks[0]

    different = [
        identity(),
        identity(true_noise=0.011),
        identity(engine="counts"),
        identity(real_device=Tired(5)),
        identity(real_device=Tired(6)),
    ]
    assert identity(label="again") == different[0] and identity(real_device=Tired(5)) == different[3]
    monkeypatch.setattr("sim.campaign.task.BEHAVIOUR", -1)
    assert len({*different, identity()}) == 6


@pytest.mark.slow
def test_interruptions_and_dying_workers_change_nothing(diqkd):
    def start():
        done = len(rows("hit.db")) if Path("hit.db").exists() else 0
        words = f"{FULL} --store hit.db --trials 100000 --workers 2".split()
        process = psutil.Popen([sys.executable, "-m", "sim", *words], stderr=subprocess.PIPE, start_new_session=True)
        wait_until(lambda: Path("hit.db").exists() and len(rows("hit.db")) > done)
        return process, process.children()

    for number, status in ((signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)):
        process, children = start()
        if number == signal.SIGTERM:
            next(child for child in children if "resource_tracker" not in " ".join(child.cmdline())).kill()
            wait_until(lambda: set(process.children()) - set(children))  # noqa: B023
            children = process.children()
        stored = len(rows("hit.db"))
        (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode == status and len(rows("hit.db")) >= stored
        wait_until(lambda: not any(c.is_running() and c.status() != psutil.STATUS_ZOMBIE for c in children))  # noqa: B023
    trials = max(row[2] for row in rows("hit.db")) + 3
    for store in ("hit.db", "calm.db"):
        diqkd(f"{FULL} --store {store} --trials {trials} --workers 1")
    assert rows("hit.db") == rows("calm.db") and len(rows("calm.db")) == trials


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(diqkd):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert diqkd(f"{FULL} --store dask.db --trials 30 --scheduler {cluster.scheduler_address}").status == 0
    diqkd(f"{FULL} --store local.db --trials 30 --workers 1")
    assert rows("dask.db") == rows("local.db")


@pytest.mark.parametrize("kind", ["text", "empty", "foreign", "newer"])
def test_other_files_are_refused_and_left_untouched(diqkd, refusal, kind):
    if kind == "newer":
        diqkd(f"{COUNTS} --store s.db --trials 1")
    if kind in ("newer", "foreign"):
        with closing(sqlite3.connect("s.db")) as connection:
            connection.executescript("PRAGMA user_version = 2; CREATE TABLE other (x)")
    else:
        Path("s.db").write_text("x,y\n" * (kind == "text"))
    before = Path("s.db").read_bytes()
    for words in ("report s.db", f"{COUNTS} --store s.db --trials 5"):
        assert ("newer" if kind == "newer" else "not a campaign store") in refusal(words)
    assert Path("s.db").read_bytes() == before and len(list(Path().iterdir())) == 1


def test_labels_stay_text(diqkd, refusal):
    label = "=1+1<script>alert('$x^$')</script>\x1b[2J"
    diqkd(f"{FULL} --store s.db --trials 2 --workers 1 --adversary lhv --label", label)
    result = diqkd("report s.db --html r.html --csv r.csv")
    page = Path("r.html").read_text()
    assert "<script" not in page and "&lt;script&gt;" in page and "\x1b" not in result.out
    assert page.count('<img src="data:') == 5 and "http" not in page.replace("data:", " ").split("<img")[0]
    row = next(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert (row["label"], row["completeness"], row["check_leakage"]) == ("'" + label, "0.5", "holds")
    assert "also an input" in refusal("report s.db --csv s.db")


def test_a_failing_check_gives_status_3(diqkd):
    diqkd(f"{FULL} --store s.db --trials 20 --workers 1 --ec-max 10")
    result = diqkd("report s.db")
    assert result.status == 3 and "FAILS" in result.out
    assert "by chance, with a probability of up to 0.001" in result.out


def test_reading_a_store_takes_steps_in_proportion_to_its_trials(diqkd):
    def steps(trials):
        diqkd(f"{FULL} --store s.db --trials {trials} --workers 1")
        counted = []
        with closing(sqlite3.connect("s.db")) as connection:
            connection.set_progress_handler(lambda: counted.append(1), 1)
            Store(connection).read_into({})
        return len(counted)

    few, many = steps(20), steps(80)
    assert many < 4.5 * few
