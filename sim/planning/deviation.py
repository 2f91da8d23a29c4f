"""How the real device differs from the one that the plan was made for."""

from dataclasses import dataclass, replace
from typing import Any

from sim.basics.errors import InputError
from sim.basics.options import parsed
from sim.devices.adversaries import ADVERSARIES
from sim.devices.base import Device
from sim.devices.models import werner
from sim.devices.optimal import OptimalAttack
from sim.devices.splitting import split
from sim.planning.options import DeviationOptions
from sim.planning.plan import Plan

OPTIMAL = "optimal"


@dataclass(frozen=True, kw_only=True)
class Deviation:
    true_noise: float | None = None
    adversary: str | None = None
    lhv_fraction: float | None = None

    @classmethod
    def of(cls, **options: Any) -> "Deviation":
        """From the options of those names. A local fraction alone means the `lhv` adversary."""
        given = parsed(DeviationOptions, options)
        noise, name, fraction = given.get("true_noise"), given.get("adversary"), given.get("lhv_fraction")
        if fraction is not None and name == "memory":
            raise InputError("--adversary memory chooses its own local rounds; leave out --lhv-fraction.")
        if name == OPTIMAL and (noise is not None or fraction is not None):
            raise InputError("--adversary optimal follows from the plan; leave out --true-noise and --lhv-fraction.")
        return cls(true_noise=noise, adversary=name or (None if fraction is None else "lhv"), lhv_fraction=fraction)

    def apply(self, plan: Plan, own: Device | None = None) -> Device:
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
