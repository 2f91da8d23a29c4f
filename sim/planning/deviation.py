"""How the real device differs from the one that the plan was made for."""

from copy import copy
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np

from security.forecast.closed_forms import MAX_CHSH
from security.proofs.allowances import Allowances
from sim.basics import values
from sim.basics.errors import InputError
from sim.basics.options import parsed
from sim.devices.adversaries import ADVERSARIES, PartlyLocal
from sim.devices.base import Device
from sim.devices.drift import Drift, with_chsh, with_qber
from sim.devices.local_part import split
from sim.devices.models import werner
from sim.devices.optimal import OptimalAttack
from sim.devices.sources import source_of
from sim.devices.table import TableDevice
from sim.planning import option_values
from sim.planning.options import DeviationOptions
from sim.planning.plan import Plan

OPTIMAL = "optimal"
_FLAWS = {flaw.name for flaw in fields(Allowances)}
"""The figures of `--true` that describe the laboratory, and not its device."""
_STRETCHES = 32
"""A linear drift goes in so many steps."""


@dataclass(frozen=True, kw_only=True)
class Deviation:
    true_noise: float | None = None
    adversary: str | None = None
    lhv_fraction: float | None = None
    true: dict[str, list[Any]] | None = None
    """For each figure that differs, its value at the start of the run and at its end."""

    @classmethod
    def of(cls, **options: Any) -> "Deviation":
        """From the `DeviationOptions`. A local fraction alone means the `lhv` adversary."""
        given = parsed(DeviationOptions, options)
        name, fraction, true = given.get("adversary"), given.get("lhv_fraction"), given.get("true", {})
        if "true_noise" in given and "noise" in true:
            raise InputError("--true-noise is short for --true noise; give only one of them.")
        noise = given.get("true_noise")
        if "noise" in true and true["noise"][0] == true["noise"][1]:  # as the short form, so that stores know it
            noise = values.real("true noise", true.pop("noise")[0], 0, 0.5)
        if (name or fraction is not None) and any(start != end for start, end in true.values()):
            raise InputError("an adversary imitates a steady device; leave out FROM..TO in --true.")
        if fraction is not None and name == "memory":
            raise InputError("--adversary memory chooses its own local rounds; leave out --lhv-fraction.")
        if name == OPTIMAL and (noise is not None or fraction is not None or true.keys() - _FLAWS):
            raise InputError(
                "--adversary optimal follows from the plan; leave out --true-noise and --lhv-fraction, and give --true "
                "only for bias, crosstalk and leakage."
            )
        for flaw in true.keys() & _FLAWS:
            if true[flaw][0] != true[flaw][1]:
                raise InputError(f"--true {flaw} takes one value, and cannot drift.")
            if flaw in ("crosstalk", "leakage") and name != OPTIMAL:
                values.warn_of_no_effect(f"true {flaw}", "only --adversary optimal makes use of it")
        adversary = name or (None if fraction is None else "lhv")
        return cls(true_noise=noise, adversary=adversary, lhv_fraction=fraction, true=true or None)

    def to_dict(self) -> dict[str, Any]:
        """The fields, without `true` where it is not used, as a task's identity in a released store has none."""
        return {name: value for name, value in asdict(self).items() if value or name != "true"}

    @property
    def figures_text(self) -> str:
        """The figures that differ from the plan, as in "chsh 2.65..2.55, qber 0.03"."""
        steady = {} if self.true_noise is None else {"noise": [self.true_noise]}
        listed = (steady | (self.true or {})).items()
        return ", ".join(f"{name} {'..'.join(dict.fromkeys(map(values.number_text, ends)))}" for name, ends in listed)

    def describe(self, real: Device, own: bool) -> str | None:
        """The device that `apply` gave, in words; None if it is the planned one. `own` says that it is a user's."""
        if own:
            return f"your {type(real).__name__}"
        attack = self.adversary and f"Eve's attack {self.adversary}"
        if self.adversary in ("lhv", "burst") and isinstance(real, PartlyLocal):
            attack = f"{attack}, with {real.split.fraction:.1%} of the rounds local"
        return "; ".join(filter(None, [self.figures_text, attack])) or None

    def apply(self, plan: Plan, users_device: Device | None = None) -> Device:
        """The real device. A `users_device` takes the place of all the rest."""
        if users_device is not None:
            if not isinstance(users_device, Device) or self != Deviation():
                raise InputError(
                    "device must be a sim.Device, given without true, true_noise, adversary or lhv_fraction."
                )
            return users_device
        flaws = self._flaws(plan)
        if self.adversary == OPTIMAL:
            return OptimalAttack(plan, flaws)
        device = self._without_flaws(plan)
        if flaws.bias:  # with nobody to steer them, the coins keep to one corner
            device = copy(device)
            device.biased_inputs = plan.definition.input_corners(plan.gamma, flaws.bias)[0]
        return device

    def _flaws(self, plan: Plan) -> Allowances:
        """Those of the real laboratory. A leak has as many states as the plan allows for, or else one."""
        given = {name: ends[0] for name, ends in (self.true or {}).items() if name in _FLAWS}
        if "leakage" in given:
            given.setdefault("leak_states", plan.claim.allow.leak_states or 1)
        flaws: Allowances = option_values.allow("true", given)
        if flaws.bias and (plan.definition.fixed_tests or plan.definition.secret_inputs > 1):
            raise InputError(
                f"--true bias needs public inputs from independent coins, which this plan's {plan.protocol} protocol "
                "does not have."
            )
        return flaws

    def _without_flaws(self, plan: Plan) -> Device:
        if any(start != end for start, end in (self.true or {}).values()):
            for share in (0, 1):  # raises if either end of the drift is no valid device
                self._honest(plan, share)
            return Drift(self._honest(plan, (number + 0.5) / _STRETCHES) for number in range(_STRETCHES))
        honest = self._honest(plan, 0)
        if self.adversary is None:
            return honest
        found = split(honest)
        if self.lhv_fraction is not None:
            found = replace(found, fraction=self.lhv_fraction)
        return ADVERSARIES[self.adversary](found)

    def _honest(self, plan: Plan, share: float) -> TableDevice:
        """The real device after this share of the run. Its settings stay as planned."""
        of_device = {name: ends for name, ends in (self.true or {}).items() if name not in _FLAWS}
        figures = {name: _between(name, start, end, share) for name, (start, end) in of_device.items()}
        chsh, qber, noise = figures.pop("chsh", None), figures.pop("qber", None), figures.pop("noise", self.true_noise)
        if noise is not None and figures:
            raise InputError(
                f"--true noise makes the device a Werner state, which has no {min(figures)}; give one of them."
            )
        device = _with_parameters(plan.device, figures) if figures else plan.device
        if noise is not None:
            device = werner(values.real("true noise", noise, 0, 0.5))
        if chsh is None and qber is None:
            return device
        table = device.table if chsh is None else with_chsh(device.table, values.real("true chsh", chsh, 0, MAX_CHSH))
        if qber is not None:
            table = with_qber(table, values.real("true qber", qber, 0, 0.5), plan.definition.qber_weights)
        if table.min() < 0:
            raise InputError(
                f"the planned device cannot be improved to {self.figures_text} by less noise on Bob's outputs alone; "
                "change a parameter of its source with --true instead."
            )
        return TableDevice(table, self.figures_text)


def _between(name: str, start: Any, end: Any, share: float) -> Any:
    if np.size(start) != np.size(end) and min(np.size(start), np.size(end)) != 1:
        raise InputError(f"--true {name} takes one value at each end, or Alice's and Bob's.")
    if 0 < share < 1:
        return np.add(start, share * np.subtract(end, start)).tolist()
    return np.array(end if share else start).tolist()


def _with_parameters(planned: TableDevice, parameters: dict[str, Any]) -> TableDevice:
    source = source_of(planned)
    known = [
        name.replace("_", "-")
        for name in ("chsh", "qber", "noise", *sorted(_FLAWS), *(source.parameters() if source else ()))
    ]
    given = [name.replace("_", "-") for name in parameters]
    if unknown := [name for name in given if name not in known]:
        raise InputError(
            f"--true cannot change {values.quoted(unknown[0])} in this plan; {values.suggestion(unknown[0], known)}"
        )
    assert source and planned.settings
    return source.but(**parameters).device_with(source.settings_in(planned.settings))
