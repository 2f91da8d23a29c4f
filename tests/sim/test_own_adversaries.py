"""A user's own Eve."""

import numpy as np
import pytest

import sim


class Peeking(sim.Adversary):
    """An honest device whose every n-th round Eve sees."""

    def __init__(self, honest, every):
        self.honest, self.every = honest, every

    def outputs(self, x, y, rng):
        return *self.honest.outputs(x, y, rng), np.arange(len(x)) % self.every == 0


def test_eve_lacks_a_bit_of_each_key_round_that_she_does_not_know(small_plans):
    plan = small_plans["coordinated"]
    eve = Peeking(plan.device, 4)
    rounds = sim.sample(plan, 1, device=eve)
    unknown = (rounds["y"] < 2) & (np.arange(plan.rounds) % 4 != 0)
    assert rounds["known"].sum() == plan.rounds / 4 and sim.run(plan, 1, device=eve).eve_entropy == unknown.sum()
    eve.entropy = lambda flip: [0.5, 0.25]
    assert sim.run(plan, 1, device=eve).eve_entropy == np.sum(unknown / (2 + 2 * rounds["x"]))
    eve.entropy = lambda flip: 1.5
    with pytest.raises(sim.InputError, match="from 0 to 1"):
        sim.run(plan, 1, device=eve)


@pytest.mark.parametrize(("every", "verdict"), [(10, "holds"), (1, "fails")])
def test_a_campaign_checks_her_secrecy_budget(small_plans, every, verdict):
    eve = Peeking(small_plans["coordinated"].device, every)
    sim.collect("s.db", 3, protocol="coordinated", rounds=5e4, noise=0.01, flip=0, real_device=eve, workers=1)
    assert {own.name: own.verdict for own in sim.report("s.db").tasks[0].checks}["secrecy-budget"] == verdict


def test_a_third_array_is_neither_dropped_nor_missed_in_silence(small_plans, caplog):
    plan = small_plans["coordinated"]

    class Talkative(sim.Device):
        def outputs(self, x, y, rng):
            return *plan.device.outputs(x, y, rng), x

    class Quiet(sim.Adversary):
        def outputs(self, x, y, rng):
            return plan.device.outputs(x, y, rng)

    assert sim.run(plan, 1, device=Talkative()).accepted and "subclass sim.Adversary" in caplog.text
    with pytest.raises(sim.InputError, match="a, b, known"):
        sim.run(plan, 1, device=Quiet())
    with pytest.raises(sim.InputError, match="Adversary"):
        sim.Drift([Quiet()])
