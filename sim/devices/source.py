"""A source: a physical model with parameters that the user gives, and settings that the planner tunes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, ClassVar, Self

import numpy as np

from security.proofs.arithmetic import Floats
from sim.basics import values
from sim.basics.errors import InputError
from sim.devices.base import widened
from sim.devices.quantum import Qubits
from sim.devices.table import Table, TableDevice

Settings = Mapping[str, Floats]

DIGITS = 4
"""The decimals of a setting, as it is printed and as it is used."""
SHORT_FORMS = ("efficiency", "dark_counts", "visibility")
"""The parameters that have an option of their own beside `--set`."""


@dataclass(frozen=True)
class Parameter:
    default: float | None
    help: str
    unit: str
    low: float
    high: float
    per_party: bool
    hint: str

    def parse(self, name: str, value: object) -> float | tuple[float, float]:
        option = name if name in SHORT_FORMS else f"set {name}"
        if not self.per_party:
            return values.real(option, value, self.low, self.high, hint=self.hint)
        sides = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
        if len(sides) not in (1, 2):
            raise InputError(
                f"{values.flag(option)} takes one value, or Alice's and Bob's as in 0.9,0.95; "
                f"got {values.quoted(value)}."
            )
        hint = "a comma parts Alice's from Bob's, so write a decimal point" if sides[1:] and sides[0] == "0" else ""
        alice, bob = (values.real(option, side, self.low, self.high, hint=hint) for side in (sides[0], sides[-1]))
        return alice, bob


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

    @staticmethod
    def parameter(
        default: float | None,
        help: str,
        *,
        unit: str = "",
        low: float = 0,
        high: float = 1,
        per_party: bool = False,
        hint: str = "",
    ) -> Any:
        """Declare a parameter, as an attribute of the class. On an instance that attribute is its value.

        Args:
            default: None if the user must give a value.
            low, high: the values that are accepted.
            per_party: the value is a pair, Alice's and Bob's. The user may give one number for both.
            hint: advice for a value that is out of range.
        """
        return Parameter(default, help, unit, low, high, per_party, hint)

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
        listed = (f"{name.replace('_', ' ')} {values.number_text(own)}" for name, own in self.values.items())
        return ", ".join([self.name, *listed])

    @classmethod
    def settings_lines(cls, record: Mapping[str, Any], used: Sequence[int]) -> Iterator[str]:
        """What to dial in, from a plan's `device.settings`. Bob takes only the inputs in `used`."""
        listed = (f"{name} {values.number_text(own)}" for name, own in record.items() if name != "source")
        yield f"Settings   {'; '.join(listed)}"

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        attributes = {name: own for kind in reversed(cls.__mro__) for name, own in vars(kind).items()}
        return {name: own for name, own in attributes.items() if isinstance(own, Parameter)}

    def __init__(self, **given: object) -> None:
        parameters = self.parameters()
        if unknown := [name.replace("_", "-") for name in given if name not in parameters]:
            advice = values.suggestion(unknown[0], [name.replace("_", "-") for name in parameters])
            raise InputError(f"the source {self.name} has no parameter {values.quoted(unknown[0])}; {advice}")
        for name, parameter in parameters.items():
            if (value := given.get(name, parameter.default)) is None:
                option = values.flag(name) if name in SHORT_FORMS else f"{values.flag('set ' + name)}=VALUE"
                raise InputError(f"the source {self.name} is not complete; give its {option} too.")
            setattr(self, name, parameter.parse(name, value))

    @property
    def values(self) -> dict[str, Any]:
        """The value of each parameter."""
        return {name: getattr(self, name) for name in self.parameters()}

    def but(self, **changes: object) -> Self:
        return type(self)(**self.values | changes)

    # The searches see all settings as one vector.

    @property
    def start(self) -> Floats:
        return np.array([value for own in self.settings.values() for value in own], float)

    def named(self, vector: Floats) -> dict[str, Floats]:
        ends = accumulate(map(len, self.settings.values()))
        return {
            name: vector[end - len(own) : end] for (name, own), end in zip(self.settings.items(), ends, strict=True)
        }

    def table_at(self, vector: Floats) -> Table:
        table = np.asarray(self.table(self.named(vector)), float)
        return widened(table, 3) if table.shape == (2, 4, 2, 2) else table

    def device(self, vector: Floats) -> TableDevice:
        """At these settings, rounded as they are printed."""
        settings = self.named(np.round(vector, DIGITS))
        record = {name: np.add(own, 0.0).tolist() for name, own in (self.values | settings).items()}  # no −0
        device = TableDevice(
            self.table(settings), self.description(), self.qubits(settings), {"source": self.name} | record
        )
        device.source = self
        return device

    @property
    def least_efficiency(self) -> float:
        """Of the two sides, if the source has a parameter `efficiency`."""
        return float(np.min(self.values.get("efficiency", 1)))

    def raised_to(self, efficiency: float) -> Self:
        """With at least this efficiency on both sides."""
        if "efficiency" not in self.values:
            return self
        return self.but(efficiency=np.maximum(self.values["efficiency"], efficiency).tolist())
