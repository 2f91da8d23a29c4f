"""A source: a physical model with parameters that the user gives, and settings that the planner tunes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import cache
from itertools import accumulate
from math import exp
from typing import Any, ClassVar, Self

import numpy as np

from security.proofs.arithmetic import Floats
from sim.basics import values
from sim.basics.errors import InputError
from sim.devices.base import widened
from sim.devices.parameter import SHORT_FORMS, Parameter
from sim.devices.quantum import Qubits
from sim.devices.table import Table, TableDevice

Settings = Mapping[str, Floats]

DIGITS = 4
"""The decimals of a setting, as it is printed and as it is used."""
_STRIDE = 3
"""A parameter that the planner chooses is its default times e^(this · coordinate)."""


class Source(ABC):
    """A physical model of the device. Subclass it, declare its parameters and settings, and write `table`.

    Give the class or an instance as `source=`, and its parameters as `set=`.

    >>> import sim
    >>> class Dephased(sim.Source):
    ...     name = "dephased"
    ...     dephasing = sim.Source.parameter(0.01, "The chance of a phase flip.", high=0.5)
    ...     settings = {"bob": [0.7, -0.7]}
    ...
    ...     def table(self, settings):
    ...         state = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2
    ...         state[0, 3] = state[3, 0] = 0.5 - self.dephasing
    ...         bob = [0, np.pi / 2, *settings["bob"]]
    ...         return sim.TableDevice.from_state(state, alice=[0, np.pi / 2], bob=bob).table
    >>> plan = sim.plan(source=Dephased, set={"dephasing": "5%"}, protocol="single-basis", flip=0)
    >>> plan.device.settings["bob"]  # the angles with the largest S, whose tangent is ±0.9
    [0.7328, -0.7328]
    """

    name: ClassVar[str]
    settings: ClassVar[Mapping[str, Sequence[float]]] = {}
    """What the planner may tune, each with the values from which a local search finds the largest CHSH value."""
    heralded: ClassVar[bool] = False
    """Whether a lost photon only delays the next round, so that no `efficiency` is needed for a violation."""

    @staticmethod
    def parameter(
        default: float | None,
        help: str,
        *,
        unit: str = "",
        low: float = 0,
        high: float = 1,
        pair: str = "",
        hint: str = "",
    ) -> Any:
        """Declare a parameter, as an attribute of the class. On an instance that attribute is its value.

        Args:
            default: None if the user must give a value.
            low, high: the values that are accepted.
            pair: if the value is two numbers, what they are, as in "Alice's and Bob's". One number stands for both.
            hint: advice for a value that is out of range.
        """
        return Parameter(default=default, help=help, unit=unit, low=low, high=high, pair=pair, hint=hint)

    @abstractmethod
    def table(self, settings: Settings) -> Table:
        """P(a, b | x, y) at these settings, in the form that `TableDevice` takes."""

    def event_rate(self, settings: Settings) -> float | None:
        """The rounds a second, if the model knows them."""
        return None

    def qubits(self, settings: Settings) -> Qubits | None:
        """The pair of qubits behind the table, before any loss. The adversaries build on it."""
        return None

    def description(self) -> str:
        listed = (f"{name.replace('_', ' ')} {values.number_text(value)}" for name, value in self.values.items())
        return ", ".join([self.name, *listed])

    @classmethod
    def settings_lines(cls, record: Mapping[str, Any], used: Sequence[int]) -> Iterator[str]:
        """What to dial in, from a plan's `device.settings`. Bob takes only the inputs in `used`."""
        listed = (f"{name} {values.number_text(value)}" for name, value in record.items() if name != "source")
        yield f"Settings   {'; '.join(listed)}"

    @classmethod
    @cache
    def parameters(cls) -> dict[str, Parameter]:
        attributes = {name: member for kind in reversed(cls.__mro__) for name, member in vars(kind).items()}
        return {name: member for name, member in attributes.items() if isinstance(member, Parameter)}

    def __init__(self, **given: object) -> None:
        parameters = self.parameters()
        if unknown := [name.replace("_", "-") for name in given if name not in parameters]:
            advice = values.suggestion(unknown[0], [name.replace("_", "-") for name in parameters])
            raise InputError(f"the source {self.name} has no parameter {values.quoted(unknown[0])}; {advice}")
        for name, parameter in parameters.items():
            if parameter.chosen and given.get(name) is None:
                setattr(self, name, None)
                continue
            if (value := given.get(name, parameter.default)) is None:
                option = values.flag(name) if name in SHORT_FORMS else f"{values.flag('set ' + name)}=VALUE"
                raise InputError(f"the source {self.name} is not complete; give its {option} too.")
            setattr(self, name, parameter.parse(name, value))

    @property
    def values(self) -> dict[str, Any]:
        """The value of each parameter; None if the planner is to choose it."""
        return {name: getattr(self, name) for name in self.parameters()}

    def but(self, **changes: object) -> Self:
        return type(self)(**self.values | changes)

    def alternatives(self) -> list[Self]:
        """The discrete choices that the planner tries in turn, such as the basis of the key."""
        return [self]

    def record(self, settings: Settings) -> dict[str, Any]:
        """A plan's `device.settings`. An infinite parameter is left out."""
        record = {"source": self.name}
        for name, value in (self.values | dict(settings)).items():
            if hasattr(value, "to_dict"):
                record[name] = value.to_dict()
            elif np.isfinite(value).all():
                record[name] = np.add(value, 0.0).tolist()  # no −0
        return record

    def device_with(self, settings: Settings) -> TableDevice:
        device = TableDevice(self.table(settings), self.description(), self.qubits(settings), self.record(settings))
        device.source = self
        return device

    def settings_in(self, record: Mapping[str, Any]) -> Settings:
        return {name: np.array(record[name], float) for name in self.settings}

    # The searches see one vector: the settings, and then the parameters that are left to the planner.

    @property
    def open_parameters(self) -> list[str]:
        return [name for name, value in self.values.items() if value is None]

    @property
    def start(self) -> Floats:
        settings = [value for setting in self.settings.values() for value in setting]
        return np.array(settings + [0] * len(self.open_parameters), float)

    def named(self, vector: Floats) -> dict[str, Floats]:
        ends = accumulate(map(len, self.settings.values()))
        return {
            name: vector[end - len(setting) : end]
            for (name, setting), end in zip(self.settings.items(), ends, strict=True)
        }

    def at(self, vector: Floats, *, rounded: bool = False) -> tuple[Self, Settings]:
        """This source with a value for each open parameter, and its settings; perhaps rounded as they are printed."""
        source, names = copy(self), self.open_parameters
        for name, coordinate in zip(names, vector[len(vector) - len(names) :].tolist(), strict=True):
            parameter = self.parameters()[name]
            scaled = (parameter.default or 0) * exp(min(_STRIDE * coordinate, 50))
            value = min(max(scaled, parameter.low), parameter.high)
            setattr(source, name, float(f"{value:.{DIGITS}g}") if rounded else value)
        return source, source.named(np.round(vector, DIGITS) if rounded else vector)

    def table_at(self, vector: Floats) -> Table:
        source, settings = self.at(vector)
        table = np.asarray(source.table(settings), float)
        return widened(table, 3) if table.shape == (2, 4, 2, 2) else table

    def event_rate_at(self, vector: Floats) -> float | None:
        source, settings = self.at(vector)
        return source.event_rate(settings)

    def device(self, vector: Floats) -> TableDevice:
        source, settings = self.at(vector, rounded=True)
        return source.device_with(settings)

    @property
    def is_lossy(self) -> bool:
        """Whether its `efficiency` decides if there is a violation."""
        return "efficiency" in self.values and not self.heralded

    @property
    def least_efficiency(self) -> float:
        """The lower of the two sides' efficiencies; 1 if the source is not lossy."""
        return float(np.min(self.values["efficiency"])) if self.is_lossy else 1.0

    def raised_to(self, efficiency: float) -> Self:
        """This source with at least this efficiency on both sides, if it is lossy."""
        if not self.is_lossy:
            return self
        return self.but(efficiency=np.maximum(self.values["efficiency"], efficiency).tolist())
