"""Logs that cannot bear a key, for the tests of the gate on one machine and at two sites."""

import numpy as np
import pandas as pd

import sim
from tests.conftest import real_log

OPTIONS = {"protocol": "single-basis", "rounds": 100_000, "flip": 0}


def _tests(log):
    return (log.y >= 2).to_numpy()


def _coins(log, chance=0.5, seed=0):
    return (np.random.default_rng(seed).random(len(log)) < chance).astype(np.uint8)


def all_zeros(plan):
    log = real_log(plan)
    return plan, log.assign(a=0, b=log.x * (log.y == 3))


def signalling(plan):
    """With its S as it was: where y = 3, both outputs are turned over if hers is 1."""
    log = real_log(plan)
    turned = log.a * (log.y == 3) * _coins(log)
    return plan, log.assign(a=log.a ^ turned, b=log.b ^ turned)


def signalling_to_bob(plan):
    log = real_log(plan)
    turned = log.b * log.x * _coins(log)
    return plan, log.assign(a=log.a ^ turned, b=log.b ^ turned)


def knows_the_key_rounds(plan):
    """The tests are honest, and the raw key is all zeros."""
    log = real_log(plan)
    return plan, log.assign(a=log.a * _tests(log), b=log.b * _tests(log))


def pr_box(plan):
    log = real_log(plan)
    return plan, log.assign(b=log.a ^ (log.x * (log.y == 3)))


def three_times(plan):
    third = real_log(plan)[: plan.rounds // 3 + 1]
    return plan, pd.concat([third] * 3)


def trials_twice(plan):
    """Far fewer rounds than marks would find."""
    log = real_log(plan).assign(trial=np.arange(plan.rounds))
    return plan, pd.concat([log[:5020], log[5000:]])


def short_cycle(plan):
    """Each x is as frequent as planned, and follows each as often, but no five are equal."""
    sifted = sim.plan(proof="score", rounds=70_000, noise=0.01, flip=0)
    return sifted, real_log(sifted).assign(x=np.arange(70_000) // 2 % 2)


def remote_herald(plan):
    """A local device, whose outputs are equal and uniform. The column `remote` copies x."""
    inverting = sim.plan(**OPTIONS, noise=0.01, invert="b:y=3,remote=1")
    log = real_log(inverting)
    return inverting, log.assign(b=log.a, remote=log.x)


def fitted(plan, rows=slice(None), before=0):
    """The plan is fitted to some of the log, whose inputs it draws alike."""
    log = real_log(plan)
    chosen = sim.plan(**OPTIONS, gamma=plan.gamma, device=log[rows])
    return chosen, pd.concat([real_log(plan, 2)[:before], log])


def fitted_to_counts(plan):
    log = real_log(plan)
    return sim.plan(**OPTIONS, gamma=plan.gamma, device=log.value_counts().reset_index()), log


def low_cap(plan):
    optimistic = sim.plan(**OPTIONS, noise=0.01, ec=1.0)
    return optimistic, real_log(optimistic)


FAULTY = {
    "all zeros": (all_zeros, "signalling"),
    "signalling": (signalling, "signalling"),
    "signalling to Bob": (signalling_to_bob, "signalling"),
    "knows the key rounds": (knows_the_key_rounds, "signalling"),
    "three times": (three_times, "repeated-rounds"),
    "trials twice": (trials_twice, "trial-numbers"),
    "short cycle": (short_cycle, "ordered-rows"),
    "remote herald": (remote_herald, "invert"),
    "fitted": (fitted, "fitted"),
    "fitted less a row": (lambda plan: fitted(plan, slice(1, None)), "fitted"),
    "fitted and joined": (lambda plan: fitted(plan, slice(60_000), before=30_001), "fitted"),
    "fitted to counts": (fitted_to_counts, "fitted"),
    "low cap": (low_cap, "decoder"),
}
"""Each with the check that refuses it."""
