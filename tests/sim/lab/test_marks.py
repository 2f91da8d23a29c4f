"""Rounds are known by their content, give one key, and simulated ones only test keys."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sim
from security.proofs.assumptions import SECRET_INPUTS, UNFORESEEN_INPUTS
from sim.basics import marks
from sim.basics.marks import Marker, winnowed
from tests.conftest import real_log
from tests.sim.sites import KEY

STORED = Path(__file__).parents[1] / "stored"


def bits(rounds, seed, ones=0.5):
    return np.packbits(np.random.default_rng(seed).random((rounds, 4)) < ones, axis=1, bitorder="little").ravel()


def marks_of(rounds, columns="xyab", piece=1 << 18):
    marker = Marker(columns, [rounds[:2048]])
    for start in range(0, len(rounds), piece):
        marker.add(0, rounds[start : start + piece])
    return marker.finish()


@given(st.lists(st.integers(1, 9), min_size=1, max_size=60), st.integers(1, 30), st.integers(0, 99))
def test_winnowing_keeps_the_lowest_of_every_window(gaps, window, seed):
    rounds, ranks = np.cumsum(gaps), np.random.default_rng(seed).permutation(len(gaps)).astype(np.uint64)
    lowest = {0, len(gaps) - 1}
    for start in range(rounds[0] - window, rounds[-1] + 1):
        if len(inside := np.flatnonzero((start <= rounds) & (rounds < start + window))):
            lowest.add(inside[np.argmin(ranks[inside])])
    assert winnowed(rounds, ranks, window).tolist() == sorted(lowest)


def test_marks_begin_where_runs_of_five_end_however_the_log_is_cut(monkeypatch):
    rounds = bits(60_000, 1)
    whole = marks_of(rounds)
    monkeypatch.setattr(marks, "_BATCH", 3)
    assert marks_of(rounds, piece=997).record() == whole.record() == marks_of(rounds ^ 15).record()
    assert marks_of(rounds[:3000], piece=2).record() == marks_of(rounds[:3000]).record()
    text = "".join(map(str, rounds & 1))
    assert all(text[i - 5 : i + 1] in ("000001", "111110") for i in whole.by_column["x"]["round"])


@pytest.mark.parametrize("ones", [0.5, 0.02])
def test_any_stretch_of_10_000_rounds_is_found_in_one_column(ones):
    first, rng = bits(300_000, 0, ones), np.random.default_rng(0)
    record = marks_of(first, "x").record()
    for seed in range(1, 40):
        other, (here, there) = bits(40_000, seed, ones), rng.integers([30_000, 290_000])
        assert not marks_of(other, "x").meets(record)
        other[here : here + 10_000] = first[there : there + 10_000]
        assert marks_of(other, "x").meets(record)
        assert next(marks_of(np.concatenate([first[there - 99 :][:20_000], other]), "x").repeats())


@pytest.mark.slow
def test_a_long_log_has_a_small_record_that_finds_a_thousandth_of_it():
    first = np.random.default_rng(0).integers(16, size=50_000_000, dtype=np.uint8)
    record = marks_of(first, "xy").record()
    assert len(record) < 140_000
    assert all(marks_of(first[start : start + 50_000]).meets(record) for start in range(7, 49_000_000, 1_000_003))


def test_rounds_that_are_nearly_constant_are_not_taken_for_copies():
    quiet = [marks_of(bits(200_000, seed, 1e-4)) for seed in range(4)] + [marks_of(np.zeros(99_999, np.uint8))] * 2
    assert not any(list(one.repeats()) for one in quiet)
    assert not any(one.meets(other.record()) for one in quiet for other in quiet if one.record() != other.record())
    assert not quiet[-1].record()


@pytest.fixture(scope="module")
def variable():
    return sim.plan(protocol="single-basis", noise=0.01, flip=0, length="variable", rounds=40_000)


def test_spent_rounds_are_known_wherever_they_stand(variable, diqkd, refusal):
    variable.save("plan.json")
    spent, fresh = real_log(variable, 1), real_log(variable, 2)
    spent[:1500].to_csv("dawn.csv", index=False), spent[1500:-1].to_csv("day.csv", index=False)
    assert diqkd("distill dawn.csv day.csv --plan plan.json --out k").status == 0
    Path("elsewhere").mkdir()
    for again in (
        spent,
        pd.concat([fresh[:777], spent[9000:19_000], fresh[777:]]),
        pd.concat([spent[:1500], fresh]),
        spent.assign(x=spent.x + 1, a=1 - 2 * spent.a, b=1 - 2 * spent.b),
    ):
        again.to_csv("elsewhere/log.csv", index=False, sep=";")
        assert "is spent" in refusal("distill elsewhere/log.csv --plan plan.json --out no")
        with pytest.raises(sim.InputError, match="is spent"):
            sim.distill(variable, again)
    shutil.rmtree(os.environ["XDG_STATE_HOME"])  # another user, who has only the record beside the file
    pd.concat([spent[:1500], fresh]).to_csv("dawn.csv", index=False)
    assert "dawn.csv.spent records" in refusal("distill dawn.csv --plan plan.json --out no")
    assert sim.distill(variable, fresh).accepted


def test_an_abort_spends_the_rounds_and_a_run_that_is_cut_short_does_not(small_plans, monkeypatch):
    plan = small_plans["coordinated"]
    noisy = real_log(plan, true_noise=0.06)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("sim.protocol.bob.Bob.compare_tags", lambda *_: 1 / 0)
        sim.distill(plan, noisy)
    assert sim.distill(plan, noisy).abort_reason == "hash"
    with pytest.raises(sim.InputError, match="is spent"):
        sim.distill(plan, noisy)


def test_a_record_of_version_1_keeps_its_force_and_takes_new_entries(small_plans, refusal):
    shutil.copy(STORED / "record-v1.spent", "log.csv.spent")
    shutil.copy(STORED / "plan-v1.json", "plan.json")
    spent = real_log(plan := small_plans["sifted"].from_dict(json.loads(Path("plan.json").read_text())), 11)
    pd.concat([spent, real_log(plan, 12)[:5]]).to_csv("log.csv", index=False)
    with pytest.raises(sim.InputError, match=r"on 2026-12-31 .*log.csv.spent records"):
        sim.distill(plan, "log.csv")
    assert Path("log.csv.spent").read_bytes() == (STORED / "record-v1.spent").read_bytes()
    real_log(small_plans["coordinated"]).to_csv("log.csv", index=False)
    assert sim.distill(small_plans["coordinated"], "log.csv").accepted
    spent.to_csv("log.csv", index=False)
    with pytest.raises(sim.InputError, match=r"log.csv.spent records"):
        sim.distill(plan, "log.csv")


def test_a_plans_marks_say_nothing_of_the_outputs(small_plans):
    plan = small_plans["sifted"]
    logs = real_log(plan), real_log(plan, true_noise=0.2)
    one, other = (sim.plan(device=log, rounds=1e7).to_dict() for log in logs)
    assert one["fitted_marks"] == other["fitted_marks"] and one["device"] != other["device"]


@pytest.mark.parametrize("name", ["log.csv", "log.csv.gz", "log.npz"])
def test_simulated_rounds_give_test_keys_as_often_as_asked(small_plans, diqkd, name):
    (plan := small_plans["coordinated"]).save("plan.json")
    for _ in range(2):
        assert diqkd(f"run --plan plan.json --seed 1 --record {name}").status == 0
    frame = pd.DataFrame(dict(np.load(name))).drop(columns="format_version") if "npz" in name else pd.read_csv(name)
    frame.astype({"simulated": bool}).rename(columns=str.upper).to_csv("copy.csv", sep=";")
    for data in (name, shutil.copy(name, f"copy-{name}"), frame, "copy.csv"):
        assert sim.distill(plan, data).test_key
    assert not list(Path(os.environ["XDG_STATE_HOME"]).iterdir()) and not list(Path().glob("*.spent"))


def test_real_rounds_among_simulated_ones_are_spent_for_a_test_key(variable):
    mixed = pd.concat([pd.DataFrame(sim.sample(variable, 1)), real_log(variable, 2)])
    assert sim.distill(variable, mixed).test_key
    with pytest.raises(sim.InputError, match="is spent"):
        sim.distill(variable, real_log(variable, 2))


@pytest.mark.parametrize("protocol", ["preshared", "randomness"])
def test_inputs_count_as_secret_only_with_their_key_and_only_once(diqkd, refusal, protocol):
    plan = sim.plan(protocol=protocol, proof="score", rounds=40_000, noise=0.01, completeness=1e-6)
    plan.save("plan.json")
    Path("x.key").write_bytes(np.random.default_rng(1).bytes(10_000))
    for seed in (1, 2):
        sim.run(plan, seed, preshared_key="x.key", record="run.csv")
        pd.read_csv("run.csv")[[*"xyab"]].to_csv(f"{seed}.csv", index=False)
    chained = diqkd("distill 1.csv --plan plan.json --out k --preshared-key x.key")
    (claim,) = (line for line in chained.out.splitlines() if "length proved" in line)
    assert f"{plan.key_length:,}" in claim and "if the devices know nothing of the pre-shared key" in claim
    Path("other").mkdir()
    assert "is spent" in refusal(
        "distill 2.csv --plan plan.json --out no --preshared-key", shutil.copy("x.key", "other")
    )

    real_log(plan, 3).to_csv("3.csv", index=False)
    net = diqkd("distill 3.csv --plan plan.json --out net --json").json
    assert net["key_length"] == net["net_key_length"] == plan.key_length - plan.preshared_bits
    assert len(Path("net/alice.key").read_bytes()) == -(-net["key_length"] // 8)
    assert UNFORESEEN_INPUTS in net["assumptions"] and SECRET_INPUTS not in net["assumptions"]
    diqkd("certify --plan plan.json --out proof.json")
    verified = diqkd("verify proof.json --run net --json").json
    assert (verified["valid"], verified["key_length"]) == (True, net["key_length"])
    assert verified["assumptions"] == net["assumptions"]


SHORT = "--protocol coordinated --rounds 5e4 --noise 0.01"


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (f"run {SHORT} --record", "lab.csv"),
        (f"run {SHORT} --record-bob", "lab.npz"),
        (f"run {SHORT} --out", "report.json"),
        ("plan --sweep noise=0.01,0.02 --workers 1 --csv", "lab.csv"),
        ("report s.db --csv", "lab.csv"),
        ("report s.db --html", "lab.html"),
        ("certify --slope 1 --tolerance 0.01 --out", "lab.json"),
    ],
)
def test_a_command_replaces_its_own_output_and_no_file_of_the_users(diqkd, refusal, words, name):
    diqkd(f"collect {SHORT} --engine counts --trials 10 --store s.db --workers 1")
    target = "." if name == "report.json" else name
    Path(name).write_text(theirs := "x,y,a,b\n0,2,1,1\n")
    assert "is not what this command writes" in refusal(words, target) and Path(name).read_text() == theirs
    Path(name).unlink()
    for _ in range(2):
        assert diqkd(words, target).status in (0, 3) and Path(name).read_bytes() != theirs.encode()
        for key in Path().glob("*.key"):
            key.unlink()


def test_force_replaces_a_log_but_never_a_file_that_is_read(small_plans, diqkd, refusal):
    real_log(small_plans["coordinated"]).to_csv("lab.csv", index=False)
    before = Path("lab.csv").read_bytes()
    os.link("lab.csv", "link.csv")
    Path("s.toml").write_text('device = "lab.csv"')
    for words in ("--device lab.csv --record lab.csv", "--scenario s.toml --record link.csv"):
        assert "is also an input" in diqkd(f"run --protocol coordinated --force {words}").err
    assert Path("lab.csv").read_bytes() == before
    assert diqkd(f"run {SHORT} --record lab.csv --force").status in (0, 3) and Path("lab.csv").read_bytes() != before
    small_plans["coordinated"].save("plan.json")
    Path("k").mkdir(), Path("k/alice.key").write_bytes(KEY)
    site = "--as alice --listen 0 --timeout 1 --auth-key k/alice.key"
    assert "is also an input" in refusal(f"distill lab.csv --plan plan.json --out k --force {site}")
