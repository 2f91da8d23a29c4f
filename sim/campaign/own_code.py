"""What a campaign knows a user's device or reconciler by: its code and constants, and its answers in a seeded run."""

import copy
import hashlib
from dataclasses import dataclass

import numpy as np

from sim.basics.user_code import digest
from sim.devices.base import Device, checked_outputs
from sim.devices.drift import Drift, table_stretches
from sim.planning.plan import Plan
from sim.protocol.schemes.choice import try_as_planned
from sim.protocol.schemes.own import OwnScheme, Reconciler

_PROBED_ROUNDS = 1 << 15


@dataclass(frozen=True, kw_only=True)
class OwnCode:
    name: str
    """Its class, and a digest that changes whenever it does."""
    answers: str | None
    """Its `probe`, which every worker must reproduce. None if it differs from one try to the next."""

    @classmethod
    def of(cls, value: Device | Reconciler, plan: Plan) -> "OwnCode":
        """The code is looked at after a probe, as it may fill a cache when it is first used."""
        answers, code = probe(value, plan), digest(value)
        second_try = probe(value, plan), digest(value)
        repeatable = second_try == (answers, code)
        whole = digest((answers, code) if repeatable else code)
        return cls(name=f"{type(value).__name__} {whole[:12]}", answers=answers if repeatable else None)


def probe(value: Device | Reconciler, plan: Plan) -> str:
    return _probe_reconciler(value, plan) if isinstance(value, Reconciler) else _probe_device(value, plan)


def _probe_reconciler(reconciler: Reconciler, plan: Plan) -> str:
    """A digest of all that it sends for strings from the planned device, and of whether it corrects them."""
    tried = try_as_planned(OwnScheme(reconciler, 0), plan, np.random.default_rng(0))
    return digest([tried.guess_correct, *(message.bits.unpack().tobytes() for message in tried.transcript)])


def _probe_device(device: Device, plan: Plan) -> str:
    """A digest of the device's tables, and of the first outputs of each part of it that has no table.

    This shows what its code cannot, such as a file that it reads.
    """
    answers, rng = hashlib.sha256(), np.random.default_rng(0)
    stretches = device.stretches(plan.rounds) if isinstance(device, Drift) else [(plan.rounds, device)]
    for rounds, part in stretches:
        if table_stretches(part, rounds):
            answers.update((np.round(np.asarray(part.table, float), 12) + 0.0).tobytes())  # + 0.0 turns -0.0 into 0.0
            continue
        count = min(rounds, -(-_PROBED_ROUNDS // len(stretches)))
        x, y = np.divmod(rng.choice(8, count, p=plan.inputs.ravel()).astype(np.uint8), 4)
        player = copy.deepcopy(part)
        player.start(plan, rng)
        answers.update(np.array(checked_outputs(player, x, y, rng), np.uint8).tobytes())
    return answers.hexdigest()
