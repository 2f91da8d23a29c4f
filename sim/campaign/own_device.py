"""What a campaign knows a user's device by: its code and constants, and what it answers in a short seeded run."""

import copy
import hashlib
from dataclasses import dataclass

import numpy as np

from sim.basics.user_code import digest
from sim.devices.base import Device, checked_outputs
from sim.devices.drift import Drift, table_stretches
from sim.planning.plan import Plan

_PROBED_ROUNDS = 1 << 15


@dataclass(frozen=True, kw_only=True)
class OwnDevice:
    name: str
    """Its class, and a digest that changes whenever the device does."""
    answers: str | None
    """Its `probe`, which every worker must reproduce. None if it differs from one try to the next."""

    @classmethod
    def of(cls, device: Device, plan: Plan) -> "OwnDevice":
        """The code is looked at after a probe, as the device may fill a cache when it is first used."""
        answers, code = probe(device, plan), digest(device)
        second_try = probe(device, plan), digest(device)
        repeatable = second_try == (answers, code)
        whole = digest((answers, code) if repeatable else code)
        return cls(name=f"{type(device).__name__} {whole[:12]}", answers=answers if repeatable else None)


def probe(device: Device, plan: Plan) -> str:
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
