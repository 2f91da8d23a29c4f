import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sim


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("plan --noise 5", "0.05 or 5%"),
        ("plan --noise nan", "finite"),
        ("plan --noise 0,02", "decimal point"),
        ("plan --chsh 2.9 --qber 0.01", "2√2"),
        ("plan --chsh 0.84 --qber 0.01", "--win"),
        ("plan --win 2.6 --qber 0.01", "--chsh"),
        ("plan --chsh 2.6", "--qber"),
        ("plan --noise 0.02 --efficiency 0.9", "only one"),
        ("plan --qber 0.01", "--chsh"),
        ("plan --rounds 1e16", "1e15"),
        ("plan --rounds 1000.5", "whole number"),
        ("plan --soundness 1e6", "1e-6"),
        ("plan --ec 0.9", "factor"),
        ("plan --device delft", "delft-2015"),
        ("plan --bounds paper --flip 0.1", "certified"),
        ("plan --protocol coordinated --security general", "no theorem"),
        ("plan --protocol preshared --security collective", "no theorem"),
        ("plan --nosie 0.1", "--noise"),
        ("plan --scenario missing.toml", "cannot be read"),
        ("plan --plan p.json --noise 0.1", "either"),
        ("run --rounds 1e13", "memory"),
        ("run --seed -1", "--seed"),
        ("run --out k --key-format etsi --key-size 100", "multiple of 8"),
        ("run --key-format hex", "--out"),
        ("run --record log.txt", ".npz"),
        ("run --adversary memory --lhv-fraction 0.5", "leave out"),
        ("run --preshared-key k", "preshared"),
        ("collect --trials 5 --store s.db --sweep nosie=1,2", "noise"),
        ("collect --trials 5 --store s.db --engine counts --adversary burst", "memory"),
        ("certify --flip 0.7", "0.5"),
        ("certify --weights 1,2,3", "two or four"),
        ("compare --plot a.gif", ".png"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(refusal, words, message):
    assert message in refusal(words)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_scenario_files_as_windows_saves_them(diqkd, encoding):
    Path("s.toml").write_bytes('# Größe\r\nrounds = 3e5\r\nnoise = "1%"\r\ntag-bits = 40\r\n'.encode(encoding))
    assert (
        diqkd("plan --scenario s.toml --json").json
        == diqkd("plan --rounds 300_000 --noise 0.01 --tag-bits 40 --json").json
    )


def test_options_override_the_file_and_its_device(diqkd):
    Path("s.toml").write_text("rounds = 1e8\nchsh = 2.6\nqber = 0.03\n")
    plan = diqkd("plan --scenario s.toml --noise 0.01 --json").json
    assert (plan["rounds"], plan["qber"]) == (10**8, 0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nosie = 0.02", "did you mean noise"),
        ("noise = 2%", "TOML"),
        ("", "empty"),
        ("noise = true", "number"),
        ("ec-max=1\nec_max=2", "twice"),
    ],
)
def test_bad_scenario_files(refusal, text, message):
    Path("s.toml").write_text(text)
    assert message in refusal("plan --scenario s.toml")


def test_plans_come_back_from_their_files(each_plan):
    each_plan.save("p.json")
    assert sim.Plan.load("p.json").to_dict() == each_plan.to_dict()


def test_edited_plans_are_refused(published_plan, refusal):
    good = published_plan.to_dict()
    changes = [
        {"key_length": good["key_length"] + 1, "net_key_length": good["net_key_length"] + 1},
        {"net_key_length": good["net_key_length"] + 1},
        {"ec_max": good["ec_max"] + 1},
        {"soundness": 1e-7},
        {"completeness": 1e-3},
        {"min_wins": good["min_wins"] - 1},
        {"gamma": 2},
        {"rounds": "many"},
        {"format_version": 2},
        {"format_version": 3},
        {"parameters": good["parameters"] | {"eps_h": 0.5}},
        {"parameters": {}},
    ]
    if "bounds" in good:
        raised = good["bounds"]["key"] | {"intercept": good["bounds"]["key"]["intercept"] + 0.01}
        changes += [{"bounds": good["bounds"] | {"key": raised}}, {"delta_tol": 0}]
    else:
        changes += [{"accept": {"low": [0, 0, 0], "high": good["accept"]["high"]}, "min_wins": 0}]
    for change in changes:
        Path("p.json").write_text(json.dumps(good | change))
        assert "refused" in refusal("run --plan p.json"), change


def test_a_lowered_cap_loses_its_label():
    data = sim.plan(rounds=1e7, ec="ideal").to_dict()
    longer = data["key_length"] + data["ec_max"]
    Path("p.json").write_text(json.dumps(data | {"ec_max": 0, "key_length": longer, "net_key_length": longer}))
    assert (data["eps_ec_basis"], sim.Plan.load("p.json").eps_ec_basis) == ("proved for an ideal code", "assumed")


def test_what_earlier_releases_stored_still_opens(diqkd):
    stored = Path(__file__).parent / "stored"
    assert diqkd("run --seed 1 --json --plan", stored / "plan-v1.json").json["keys_equal"]
    assert diqkd("verify", stored / "certificate-v1.json").status == 0
    assert [task["trials"] for task in diqkd("report --json", stored / "store-v1.sqlite").json["tasks"]] == [3, 1000]


@pytest.mark.slow
def test_a_stored_campaign_keeps_its_trials_beside_those_of_a_newer_decoder(diqkd, monkeypatch):
    shutil.copy(Path(__file__).parent / "stored" / "store-v1.sqlite", "s.db")
    old = sim.report("s.db").tasks[0]
    assert [sim.collect("s.db", 3, plan=old.plan, **vars(old.deviation)).new_trials for _ in range(2)] == [3, 0]
    kept, *_, new = sim.report("s.db").tasks
    assert kept.tally == old.tally and new.tally.trials == 3
    replay = "run --replay s.db --task {} --trial 0".format
    assert "differently" in diqkd(replay(old.task)).err and "differently" not in diqkd(replay(new.task)).err
    monkeypatch.setattr("sim.campaign.task.BEHAVIOUR", 0)
    assert "differently" in diqkd(replay(new.task)).err


def test_a_stored_plan_keeps_the_label_of_its_cap_only_while_the_decoder_backs_it(diqkd):
    stored = Path(__file__).parent / "stored" / "plan-v1-lossy.json"
    result = diqkd("plan --json --plan", stored)
    assert (result.json["key_length"], result.json["eps_ec_basis"], result.err) == (486_837, "measured", "")
    Path("tight.json").write_text(json.dumps(result.json | {"ec_max": int(0.85 * result.json["ec_max"])}))
    result = diqkd("plan --json --plan tight.json")
    assert result.json["eps_ec_basis"] == "assumed" and "better code than our decoder" in result.err


@pytest.mark.slow
def test_help_and_plan_leave_the_heavy_libraries_alone():
    script = "import sys; from sim.cli import invoke; invoke([{!r}]); print(*sys.modules, file=sys.stderr)"
    for word, heavy in (("--help", {"numpy"}), ("plan", {"numba", "galois", "cvxpy", "pandas", "scipy.stats"})):
        loaded = subprocess.run([sys.executable, "-c", script.format(word)], capture_output=True, text=True, check=True)
        assert not heavy & set(loaded.stderr.split())


def test_the_analysis_of_a_bell_test_leaves_numba_alone():
    subprocess.run([sys.executable, "-c", "import sys, sim.lab.analysis; sys.exit('numba' in sys.modules)"], check=True)


def test_a_noisy_device_is_told_its_threshold(diqkd):
    result = diqkd("plan --noise 0.1 --ec ideal")
    assert result.status == 0 and "too noisy" in result.out and "9.47%" in result.out


@pytest.mark.slow
def test_compare_lists_every_theorem(diqkd):
    rows = diqkd("compare --ec ideal --bounds paper --flip 0 --rounds 1e7 --json").json["protocols"]
    assert [row["net_key_length"] for row in rows[:4]] == pytest.approx(
        [2_206_419, 2_896_088, 4_998_943, 6_237_780], rel=1e-3
    )
    assert [row["noise_threshold"] for row in rows] == pytest.approx([0.08397] * 4 + [0.0715], abs=2e-5)
    assert diqkd("compare --protocol coordinated --plot rates.png").status == 0
    assert Path("rates.png").read_bytes().startswith(b"\x89PNG")
