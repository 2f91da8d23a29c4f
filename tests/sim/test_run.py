import base64
import hashlib
import json
import stat
import uuid
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pa
import sim
from sim.basics.bits import BitString
from sim.protocol.link import Link
from sim.protocol.mailbox import LinkError, Mailbox

SMALL = "run --rounds 7e5 --noise 0.01 --flip 0 --seed 1"


def messages(outcome, kind):
    return [message.bits for message in outcome.transcript if message.kind == kind]


def test_every_protocol_ends_in_equal_keys_that_hash_the_recorded_rounds(each_plan):
    plan, outcome, rounds = each_plan, sim.run(each_plan, seed=3), sim.sample(each_plan, seed=3)
    x, y, a, b = (rounds[name] for name in "xyab")
    assert outcome.accepted and np.array_equal(outcome.alice_key, outcome.bob_key)
    assert outcome.ec_leak == sum(bits.length for bits in messages(outcome, "error-correction")) <= plan.ec_max
    assert (outcome.tests, outcome.wins) == ((y >= 2).sum(), ((a ^ b == x * (y - 2)) & (y >= 2)).sum())
    parts = [a[x == y]] + [a[y >= 2]] * (plan.protocol != "coordinated") + [x] * (plan.protocol == "preshared")
    hashed = np.concatenate([np.pad(part, (0, -len(part) % 8)) for part in parts])
    assert plan.flip == 0
    assert np.array_equal(
        outcome.alice_key, pa.toeplitz(hashed, messages(outcome, "key-seed")[0].unpack(), plan.key_length)
    )


def test_inputs_and_outputs_follow_the_protocol_and_the_device(each_plan):
    rounds, gamma = sim.sample(each_plan, seed=4), each_plan.gamma
    key = {"sifted": np.full((2, 2), 0.25), "single-basis": np.diag([1.0, 0])}.get(each_plan.protocol, np.eye(2) / 2)
    inputs = np.hstack([(1 - gamma) * key, np.full((2, 2), gamma / 4)])
    if each_plan.protocol == "biased":
        alice, bob = each_plan.to_dict()["biases"]
        inputs = np.outer([alice, 1 - alice], [(1 - gamma) * bob, (1 - gamma) * (1 - bob), gamma / 2, gamma / 2])
        assert alice > 0.6 and np.allclose(each_plan.to_dict()["inputs"], inputs)
    chances = inputs[:, :, None, None] * each_plan.device.table
    counts = np.zeros((2, 4, 2, 3))
    np.add.at(counts, tuple(rounds[name] for name in "xyab"), 1)
    assert counts[chances == 0].sum() == 0
    assert stats.chisquare(counts[chances > 0], chances[chances > 0] * each_plan.rounds).pvalue > 1e-3
    if each_plan.protocol == "coordinated":
        places = np.flatnonzero(rounds["y"] >= 2)
        assert len(places) == round(gamma * each_plan.rounds)
        assert stats.kstest(places / each_plan.rounds, "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_ten_million_rounds():
    sifted, preshared = (sim.run(sim.plan(rounds=1e7, protocol=name), seed=1) for name in ("sifted", "preshared"))
    plan = sifted.plan
    h_hon = (1 - plan.gamma) / 2 * stats.entropy([0.02, 0.98], base=2) + plan.gamma * stats.entropy(
        [plan.w_exp, 1 - plan.w_exp], base=2
    )
    assert sifted.keys_equal and sifted.key_length >= 2_100_000 and sifted.ec_leak <= plan.ec_max <= 1.10 * 1e7 * h_hon
    assert preshared.keys_equal and preshared.key_length - 1e7 >= 2 * sifted.key_length


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "least"),
    [
        ("--noise 0", 1),
        ("--rounds 1e7 --noise 0.01 --flip 0.2", 1),
        ("--efficiency 0.97 --rounds 4e6", 1),
        ("--protocol single-basis --device oxford-2022 --rounds 1.5e6 --soundness 1e-10", 320_000),
    ],
)
def test_other_scenarios_give_keys(diqkd, options, least):
    result = diqkd(f"run --seed 1 --json {options}").json
    assert result["accepted"] and result["keys_equal"] and result["key_length"] >= least


def test_alice_flips_key_rounds_only():
    plan = sim.plan(protocol="coordinated", rounds=300_000, noise=0, flip=0.1)
    outcome, rounds = sim.run(plan, seed=1), sim.sample(plan, seed=1)
    assert outcome.keys_equal and outcome.ec_leak > (plan.rounds - outcome.tests) * stats.entropy([0.1, 0.9], base=2)
    assert np.array_equal(messages(outcome, "test-outputs")[0].unpack(), rounds["a"][rounds["y"] >= 2])
    raw = np.unpackbits(np.packbits(rounds["a"][rounds["y"] < 2]))
    assert not np.array_equal(
        outcome.alice_key, pa.toeplitz(raw, messages(outcome, "key-seed")[0].unpack(), plan.key_length)
    )


def test_the_seed_alone_fixes_the_keys():
    plan = sim.plan(rounds=4e6, noise=0.01, flip=0.01)
    one, two, other = sim.run(plan, 5, threads=1), sim.run(plan, 5, threads=2), sim.run(plan, 6)
    assert np.array_equal(one.alice_key, two.alice_key) and one.ec_leak == two.ec_leak
    assert 0.49 < np.mean(one.alice_key != other.alice_key) < 0.51


@pytest.mark.parametrize(
    ("options", "reason"),
    [("--true-noise 0.06", "hash"), ("--ec-max 5000", "hash"), ("--ec-max 0", "hash"), ("--rounds 1000", "no-key")],
)
def test_aborts_write_no_key(diqkd, options, reason):
    result = diqkd(f"{SMALL} {options} --out k --json")
    assert (result.status, result.json["abort_reason"], result.json["key_length"]) == (3, reason, 0)
    assert result.json["ec_leak"] <= result.json["plan"]["ec_max"]
    assert sorted(path.name for path in Path("k").iterdir()) == ["report.json", "transcript.jsonl"]


@pytest.mark.slow
def test_a_low_score_aborts_even_when_decoding_succeeds():
    outcome = sim.run(sim.plan(protocol="coordinated", rounds=1e6, ec=1.8), seed=1, true_noise=0.035)
    assert outcome.guess_correct and outcome.abort_reason == "bell-test" and outcome.alice_key is None


def test_the_link_enforces_the_cap_on_both_directions():
    to_alice, to_bob = Mailbox(), Mailbox()
    alice, bob = Link("alice", 10, to_alice, to_bob.put).correction, Link("bob", 10, to_bob, to_alice.put).correction
    alice.send(0, np.zeros(6, np.uint8))
    bob.send(0, np.zeros(5, np.uint8))
    with pytest.raises(LinkError, match="beyond ec_max"):
        bob.receive(0)
    with pytest.raises(OverflowError):
        alice.send(0, np.zeros(5, np.uint8))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), max_size=300))
def test_packed_selection_equals_indexing(pairs):
    bits, mask = np.array(pairs, bool).reshape(-1, 2).T
    assert BitString.of(bits).where(BitString.of(mask)).same_as(BitString.of(bits[mask]))


@pytest.mark.slow
def test_key_formats(diqkd, small_plans):
    key = sim.run(small_plans["sifted"], seed=1).alice_key
    for name in ("raw", "hex", "etsi"):
        assert diqkd(f"{SMALL} --out {name} --key-format {name}").status == 0
        assert Path(name, "alice.key").read_bytes() == Path(name, "bob.key").read_bytes()
        assert stat.S_IMODE(Path(name, "bob.key").stat().st_mode) == 0o600
    raw, container = np.packbits(key).tobytes(), json.loads(Path("etsi/alice.key").read_text())["keys"]
    assert Path("raw/alice.key").read_bytes() == raw == bytes.fromhex(Path("hex/alice.key").read_text())
    assert [base64.b64decode(entry["key"]) for entry in container] == [
        raw[32 * i : 32 * i + 32] for i in range(len(key) // 256)
    ]
    assert len({uuid.UUID(entry["key_ID"]) for entry in container}) == len(container)


def test_keys_are_replaced_only_by_force(diqkd, refusal):
    diqkd(f"{SMALL} --out k")
    before = Path("k/alice.key").read_bytes()
    assert "--force" in refusal(f"{SMALL} --seed 2 --out k")
    assert Path("k/alice.key").read_bytes() == before
    assert diqkd(f"{SMALL} --seed 2 --out k --force").status == 0 and Path("k/alice.key").read_bytes() != before


def test_a_failed_write_leaves_the_old_files(diqkd, monkeypatch):
    diqkd(f"{SMALL} --out k")
    before = {path: path.read_bytes() for path in Path("k").iterdir()}

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("sim.keys.folder.to_json", full_disk)
    assert "No space" in diqkd(f"{SMALL} --seed 2 --out k --force").err
    assert {path: path.read_bytes() for path in Path("k").iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("key_format", ["raw", "hex", "etsi"])
def test_runs_chain_and_x_stays_out_of_the_transcript(diqkd, refusal, key_format):
    preshared = "run --protocol preshared --noise 0.01 --json"
    first = diqkd(f"{preshared} --rounds 4e5 --seed 1 --out one --key-format {key_format}").json
    second = diqkd(f"{preshared} --rounds 400008 --seed 2 --out two --preshared-key one/bob.key --record log.npz").json
    assert second["keys_equal"] and second["total_soundness"] == pytest.approx(2e-6)
    diqkd(f"{preshared} --rounds 4e5 --seed 1 --out raw")
    x = np.unpackbits(np.fromfile("raw/alice.key", np.uint8))[:400_008]
    assert np.array_equal(np.load("log.npz")["x"], x)
    for line in Path("two/transcript.jsonl").read_text().splitlines()[1:]:
        bits = np.unpackbits(np.frombuffer(base64.b64decode(json.loads(line)["data"]), np.uint8))[: len(x)]
        assert abs(np.mean(bits == x[: len(bits)]) - 0.5) < 2.5 / np.sqrt(len(bits))
    assert "too short" in refusal(f"{preshared} --rounds {first['key_length'] + 1} --preshared-key one/bob.key")


def test_a_stored_plan_and_its_seed_give_the_key_of_the_first_release():
    outcome = sim.run(sim.Plan.load(Path(__file__).parent / "stored" / "plan-v1.json"), seed=1)
    assert hashlib.sha256(outcome.alice_key.tobytes()).hexdigest()[:16] == "e395906d25426593"


@pytest.mark.slow
def test_a_released_cap_below_our_usual_openings_still_does():
    assert sim.run(sim.Plan.load(Path(__file__).parent / "stored" / "plan-v1-few-errors.json"), seed=0).keys_equal


def test_behaviour_is_pinned_for_campaign_identities():
    """If this changes on purpose, raise BEHAVIOUR or CONVERSATION in sim/campaign/task.py."""
    outcome = sim.run(sim.Plan.load(Path(__file__).parent / "stored" / "plan-v1.json"), seed=1)
    digest = hashlib.sha256(outcome.alice_key.tobytes() + messages(outcome, "error-correction")[0].data.tobytes())
    assert digest.hexdigest()[:16] == "02347aa474e7369e"
