"""How a plan would fare with a real device that is not the planned one. All of it is prediction."""

from collections.abc import Callable
from functools import cache
from math import ceil, floor, log10
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import brentq

from ec.reconcile.cost import Leak
from sim.devices.drift import with_chsh, with_qber
from sim.devices.table import Table
from sim.planning.correction import Correction

if TYPE_CHECKING:
    from sim.planning.plan import Plan

TOLERATED = 0.1
"""The share of aborts at which a plan's tolerance ends."""


def real_leak(plan: "Plan", table: Table) -> Leak:
    """What our decoder would take from a device with this table."""
    return Correction(plan.definition, table).leak(plan.rounds, plan.gamma, plan.flip, plan.correction)


def mean_leak(plan: "Plan", table: Table) -> float:
    """At a variable length: the planned mean leak, scaled by the real device's Shannon limit."""
    assert plan.leak
    real = Correction(plan.definition, table).entropy(plan.gamma, plan.flip)
    return plan.leak.mean * real / plan.h_hon if plan.h_hon > 1e-9 else plan.leak.mean + plan.rounds * real


def decoding_abort(plan: "Plan", table: Table) -> float:
    """The chance that error correction fails within the cap."""
    return real_leak(plan, table).failure(plan.ec_max)


def abort_chance(plan: "Plan", table: Table) -> float:
    """The chance that a device with this table gives no key, by failing the Bell check or the decoding."""
    leak = real_leak(plan, table)
    bell, decoding = plan.forecast.abort_estimate(table, leak.mean, leak.variance), leak.failure(plan.ec_max)
    return plan.forecast.either_abort(bell, decoding)


def tolerance(plan: "Plan") -> dict[str, float | None]:
    """The worst `qber` and `chsh`, each alone, at which a tenth of the runs abort; the planned one if more do there."""
    table, definition = plan.device.table, plan.definition

    def worst(changed: Callable[[float], Table], planned: float, hopeless: float) -> float:
        @cache
        def excess(figure: float) -> float:
            return abort_chance(plan, np.maximum(changed(figure), 0)) - TOLERATED

        if excess(planned) >= 0:
            return planned
        if excess(hopeless) <= 0:
            return hopeless
        found = float(brentq(excess, planned, hopeless, xtol=1e-9))
        digits: int = 10 ** max(4, 2 + ceil(-log10(abs(found - planned) + 1e-9)))  # 3 digits of the difference
        return (floor(found * digits) if hopeless > planned else ceil(found * digits)) / digits

    qber = None
    if definition.has_key_rounds:
        key_rounds = table[[0, 1], [0, 1], :, :2]
        clear = float(np.average(key_rounds.sum(axis=(1, 2)), weights=definition.key_bases))
        wrong = float(np.average(key_rounds[:, 0, 1] + key_rounds[:, 1, 0], weights=definition.key_bases))
        useless = plan.qber - wrong + clear / 2  # where Bob's clear outputs say nothing of Alice's
        qber = worst(lambda figure: with_qber(table, figure, definition.key_bases), plan.qber, useless)
    return {"qber": qber, "chsh": worst(lambda figure: with_chsh(table, figure), plan.device.chsh, 1.9)}
