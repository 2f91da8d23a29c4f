"""How the real device differs from the one that the plan was made for."""

from dataclasses import dataclass, replace
from typing import Protocol

from security.score import Score
from sim.basics import values
from sim.basics.errors import InputError
from sim.devices.adversaries import ADVERSARIES
from sim.devices.base import Device, PublicPlan
from sim.devices.models import werner
from sim.devices.optimal import OptimalAttack
from sim.devices.splitting import split
from sim.devices.table import TableDevice

OPTIMAL = "optimal"


class Planned(PublicPlan, Protocol):
    @property
    def device(self) -> TableDevice: ...
    @property
    def score(self) -> Score | None: ...


@dataclass(frozen=True, kw_only=True)
class Deviation:
    true_noise: float | None = None
    adversary: str | None = None
    lhv_fraction: float | None = None

    @classmethod
    def of(cls, true_noise: object = None, adversary: object = None, lhv_fraction: object = None) -> "Deviation":
        """From the options of those names. A local fraction alone means the `lhv` adversary."""
        noise = None if true_noise is None else values.real("true_noise", true_noise, 0, 0.5)
        fraction = None if lhv_fraction is None else values.real("lhv_fraction", lhv_fraction, 0, 1)
        name = None if adversary is None else values.one_of("adversary", adversary, [*ADVERSARIES, OPTIMAL])
        if fraction is not None and name == "memory":
            raise InputError("--adversary memory chooses its own local rounds; leave out --lhv-fraction.")
        if name == OPTIMAL and (noise is not None or fraction is not None):
            raise InputError("--adversary optimal follows from the plan; leave out --true-noise and --lhv-fraction.")
        return cls(true_noise=noise, adversary=name or (None if fraction is None else "lhv"), lhv_fraction=fraction)

    def apply(self, plan: Planned, own: Device | None = None) -> Device:
        """The real device. `own` is a user's, which takes the place of all the rest."""
        if own is not None:
            if not isinstance(own, Device) or self != Deviation():
                raise InputError("device must be a sim.Device, given without true_noise, adversary or lhv_fraction.")
            return own
        if self.adversary == OPTIMAL:
            if plan.score is None or plan.adversarys_aim is None:
                raise InputError("--adversary optimal attacks a score; plan with --proof score.")
            return OptimalAttack(plan.score, plan.adversarys_aim / plan.rounds, plan.device.table)
        honest = plan.device if self.true_noise is None else werner(self.true_noise)
        if self.adversary is None:
            return honest
        found = split(honest)
        return ADVERSARIES[self.adversary](
            found if self.lhv_fraction is None else replace(found, fraction=self.lhv_fraction)
        )
