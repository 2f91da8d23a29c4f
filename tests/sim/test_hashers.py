import numpy as np
import pytest

import sim
from sim.protocol import hashing


def test_galois_gives_the_same_tag_and_key_without_the_fast_kernel(small_plans, monkeypatch):
    plan = small_plans["coordinated"]
    fast = sim.run(plan, 1, record="log.npz")
    monkeypatch.setattr(hashing, "toeplitz_packed", None)
    slow = sim.run(plan, 1, hasher="galois")
    assert slow.keys_equal and np.array_equal(fast.alice_key, slow.alice_key)
    assert all(one.bits.same_as(other.bits) for one, other in zip(fast.transcript, slow.transcript, strict=True))
    assert sim.distill(plan, "log.npz", hasher="galois").keys_equal
    assert sim.collect("s.db", 1, plan=plan, hasher="galois", workers=1).new_trials == 1


@pytest.mark.slow
def test_galois_hashes_the_default_scenario():
    plan = sim.plan()
    assert np.array_equal(sim.run(plan, 1, hasher="galois").alice_key, sim.run(plan, 1).alice_key)


def test_galois_states_its_limit(refusal):
    assert "limit is 2e+13" in refusal("run --rounds 1e8 --hasher galois")
    assert "fast, galois" in refusal("run --hasher numpy")


@pytest.mark.parametrize("command", ["run --seed 1", "distill log.npz"])
def test_a_kernel_that_is_wrong_on_both_sides_gives_no_key(diqkd, small_plans, monkeypatch, tmp_path, command):
    small_plans["coordinated"].save("plan.json")
    sim.run(small_plans["coordinated"], 1, record="log.npz")
    right = hashing.toeplitz_packed
    monkeypatch.setattr(hashing, "toeplitz_packed", lambda bits, *rest, **_: right(np.roll(bits, 1), *rest))
    result = diqkd(f"{command} --plan plan.json --out k")
    assert result.status == 3 and "differs from galois" in result.err and not (tmp_path / "k").exists()
