"""However a plan is made, it cannot promise more than its theorem gives."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sim
from security.search import lines
from sim.basics.bits import BitString
from sim.planning.plan import RecordedPlan
from sim.protocol import transcript
from sim.protocol.link import Link
from sim.protocol.mailbox import Mailbox


def with_length(plan, change):
    return plan.to_dict() | {"key_length": plan.key_length + change, "net_key_length": plan.net_key_length + change}


def with_a_false_bound(plan):
    """Its claim, with a thousandth of a bit more a round than an attack leaves."""
    claim = plan.claim
    if plan.score:
        return replace(claim, score=replace(claim.score, values=claim.score.values + 1e-3))
    return replace(claim, key_line=replace(claim.key_line, intercept=claim.key_line.intercept + 1e-3))


def test_the_length_is_no_field(each_plan):
    with pytest.raises(TypeError):
        replace(each_plan, key_length=each_plan.key_length + 1)
    assert replace(each_plan, length_limit=10**9).key_length == each_plan.key_length
    with pytest.raises(sim.InputError, match="the theorem allows"):
        sim.Plan.from_dict(with_length(each_plan, 1))


def test_a_stored_plan_may_ask_for_less(each_plan):
    shorter = sim.Plan.from_dict(with_length(each_plan, -7))
    assert sim.run(shorter, 1).key_length == each_plan.key_length - 7


def test_no_other_promise_can_be_raised(each_plan):
    others = replace(each_plan.claim, protocol="preshared" if each_plan.protocol == "single-basis" else "single-basis")
    for change in ({"soundness": 1e-7}, {"completeness": 1e-3}, {"claim": others, "length_limit": 1}):
        with pytest.raises(sim.InputError, match="does not stand up"):
            replace(each_plan, **change)


@pytest.mark.parametrize("name", ["sifted", "coordinated", "sifted-score"])
def test_a_false_bound_on_one_round_is_refused(small_plans, name):
    plan = small_plans[name]
    with pytest.raises(sim.InputError, match="is not valid"):
        replace(plan, claim=with_a_false_bound(plan))
    recorded = replace(RecordedPlan.from_dict(plan.to_dict()), claim=with_a_false_bound(plan))
    with pytest.raises(sim.InputError, match="is not valid"):
        sim.run(recorded, 1)


def test_a_line_in_the_cache_is_proved_before_it_is_used(refusal):
    lines.cache_folder().mkdir(parents=True)
    Path(lines.cache_folder(), "lines-v1-0.0777.json").write_text(json.dumps([[0.7, 0.45]]))  # h(0.0777) is 0.394
    assert f"delete {lines.cache_folder()}" in refusal("plan --flip 0.0777")


def test_a_kind_of_message_is_leak_unless_it_is_declared_free(monkeypatch):
    link, bits = Link("alice", 12, Mailbox(), lambda packet: None), BitString.of(np.ones(8, np.uint8))
    link.send(transcript.Kind.TAG, bits)
    assert link.ec_leak == 0
    monkeypatch.delitem(transcript.FREE, transcript.Kind.TAG)
    link.send(transcript.Kind.TAG, bits)
    assert link.ec_leak == 8
    with pytest.raises(OverflowError):
        link.send(transcript.Kind.TAG, bits)
