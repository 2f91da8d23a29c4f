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
        first, second = ((probe(device, plan), digest(device)) for _ in range(2))
        repeats = first == second
        whole = digest(first if repeats else first[1])
        return cls(name=f"{type(device).__name__} {whole[:12]}", answers=first[0] if repeats else None)


def probe(device: Device, plan: Plan) -> str:
    """A digest of the device's tables, and of the first outputs of each device in it that has none.

    This shows what its code cannot, such as a file that it reads.
    """
    answers, rng = hashlib.sha256(), np.random.default_rng(0)
    stretches = device.stretches(plan.rounds) if isinstance(device, Drift) else [(plan.rounds, device)]
    for rounds, part in stretches:
        if table_stretches(part, rounds):
            answers.update((np.round(np.asarray(part.table, float), 12) + 0.0).tobytes())
            continue
        count = min(rounds, -(-_PROBED_ROUNDS // len(stretches)))
        x, y = np.divmod(rng.choice(8, count, p=plan.inputs.ravel()).astype(np.uint8), 4)
        (player := copy.deepcopy(part)).start(plan, rng)
        answers.update(np.array(checked_outputs(player, x, y, rng), np.uint8).tobytes())
    return answers.hexdigest()
