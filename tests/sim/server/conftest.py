from pathlib import Path

import pytest

import sim


@pytest.fixture
def plan(small_plans):
    return small_plans["coordinated"]


@pytest.fixture
def folder(plan, diqkd):
    """A run folder, and its key."""
    plan.save("plan.json")
    assert diqkd("run --plan plan.json --seed 1 --out run").status == 0
    return Path("run/alice.key").read_bytes()[: plan.key_length // 8]


@pytest.fixture
def server(folder):
    with sim.serve("state", keys="run") as running:
        yield running
