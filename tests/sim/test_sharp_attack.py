"""With very many rounds the optimal attack leaves a theorem almost no slack, so a too generous one is caught."""

from dataclasses import replace

import pytest

import sim
from security.proofs.claim import KeyBudget

THEOREMS = [
    {"protocol": "sifted"},
    {"protocol": "sifted", "security": "collective"},
    {"protocol": "preshared"},
    {"protocol": "coordinated"},
    pytest.param({"protocol": "single-basis"}, marks=pytest.mark.slow),
    pytest.param({"protocol": "single-basis", "proof": "score"}, marks=pytest.mark.slow),
    pytest.param({"protocol": "sifted", "length": "variable"}, marks=pytest.mark.slow),
]


def attacked(store, plan):
    sim.collect(store, 1000, plan=plan, adversary="optimal", engine="counts", workers=1)
    (task,) = sim.report(store).tasks
    return task.tally.most_secrecy_share, {check.name: check.verdict for check in task.checks}["secrecy-budget"]


@pytest.mark.parametrize("options", THEOREMS, ids=lambda options: " ".join(options.values()))
def test_the_theorem_is_nearly_tight_and_a_generous_one_fails(options, monkeypatch):
    plan = sim.plan(rounds=1e13, noise=0.02, flip=0, **options)
    share, verdict = attacked("true.db", plan)
    assert 0.98 <= share < 1 and verdict == "holds"
    if plan.lengths:  # whose drawn lengths come from the score's threshold
        return
    true_bound = KeyBudget.bound.fget
    monkeypatch.setattr(KeyBudget, "bound", property(lambda budget: true_bound(budget) + 0.03 * budget.accumulated))
    mutant = replace(plan, claim=replace(plan.claim))
    assert mutant.key_length > plan.key_length
    assert attacked("mutant.db", mutant)[1] == "fails" and not sim.report("mutant.db").passed
